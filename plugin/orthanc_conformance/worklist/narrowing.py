"""This module turns a query into a filter by which the database can rule out most items.

The filter may let too many items through. `WorklistQuery` then decides which of them match.
"""

import re

from orthanc_conformance.dicom.keyword_tags import (
    START_DATE,
    STATIONS,
    STEPS,
    Tags,
    first,
    text,
    vr_of,
)
from orthanc_conformance.worklist.matching import fold_name, span
from orthanc_conformance.worklist.store import ItemFilter

_MAX_TEXTS = 4


def narrow(keys: Tags) -> ItemFilter:
    """Return a filter that passes at least every item that matches these keys."""
    step = first(keys, STEPS)
    day = _exact(step, START_DATE)
    texts = (
        _longest_literal(text(level, keyword), "*?")
        for level in (keys, step)
        for keyword in level
        if vr_of(keyword) in ("LO", "SH") and keyword != "TimezoneOffsetFromUTC"
    )
    return ItemFilter(
        accession=_exact(keys, "AccessionNumber"),
        patient_id=_exact(keys, "PatientID"),
        study_uid=_exact(keys, "StudyInstanceUID"),
        modality=_exact(step, "Modality"),
        station=_exact(step, STATIONS),
        name_part=_longest_literal(fold_name(text(keys, "PatientName")), "*?^= "),
        texts=[each for each in texts if each][:_MAX_TEXTS],
        days=span(START_DATE, day) if day else None,
    )


def _exact(keys: Tags, keyword: str) -> str | None:
    """Return the value of a key, or None if it is empty, a list, or has a wildcard."""
    key = text(keys, keyword)
    return key if key and not re.search(r"[*?\\\0]", key) else None


def _longest_literal(key: str, separators: str) -> str:
    """Return a text that every match of the key contains. It is empty if the key is a list."""
    return "" if "\\" in key else max(re.split(f"[\0{separators}]", key), key=len)[:64]
