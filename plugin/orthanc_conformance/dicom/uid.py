"""This module provides the standard's UIDs by keyword, as in `uid.CTImageStorage`."""

from orthanc_conformance.dicom.dictionary import UIDS

_BY_KEYWORD = {entry[4]: uid for uid, entry in UIDS.items()}


def __getattr__(keyword: str) -> str:
    if keyword not in _BY_KEYWORD:
        raise AttributeError(f"{keyword!r} is the keyword of no UID")
    globals()[keyword] = _BY_KEYWORD[keyword]  # Rules look UIDs up for every object.
    return _BY_KEYWORD[keyword]
