"""This module finds the series in Orthanc that a Related Series Sequence names (CP-987)."""

import re
from collections.abc import Iterator
from typing import Any

from orthanc_conformance.archive import Archive, NotInArchive
from orthanc_conformance.web.findings import orthanc_id
from orthanc_conformance.web.messages import HttpError, HttpRequest
from orthanc_conformance.web.router import Router

MAX_REFERENCES = 1000

# Orthanc's `?short` format writes tags like this, and does not depend on Orthanc's dictionary.
_RELATED_SERIES = "0008,1250"
_STUDY_UID = "0020,000d"
_SERIES_UID = "0020,000e"
_PURPOSE = "0040,a170"
_CODE_VALUES = ("0008,0100", "0008,0119", "0008,0120")
_SCHEME = "0008,0102"
_MEANING = "0008,0104"

# The pattern is loose because devices send invalid UIDs. Orthanc refuses to look up a wildcard.
_UID = re.compile(r"[^*?\\]+")

_Tags = dict[str, Any]


def add_routes(router: Router, archive: Archive) -> None:
    @router.route("GET", "/instances/{id}/related-series")
    def related_series(_: HttpRequest, id: str) -> object:
        items = _items(archive.get(f"/instances/{orthanc_id(id)}/tags?short"), _RELATED_SERIES)
        if len(items) > MAX_REFERENCES:
            raise HttpError(422, f"The instance names more than {MAX_REFERENCES} related series")
        patient = archive.get(f"/instances/{id}/patient")["ID"]
        return {"RelatedSeries": [_resolve(archive, item, patient) for item in items]}


def _resolve(archive: Archive, item: _Tags, patient: str) -> dict[str, object]:
    study_uid, series_uid = _text(item, _STUDY_UID), _text(item, _SERIES_UID)
    found = (
        list(_find(archive, study_uid, series_uid, patient)) if _UID.fullmatch(series_uid) else []
    )
    return {
        "StudyInstanceUID": study_uid,
        "SeriesInstanceUID": series_uid,
        "Purposes": [_code(purpose) for purpose in _items(item, _PURPOSE)],
        "Arrived": bool(found),
        **max(found, key=lambda series: series["SamePatient"], default={}),
    }


def _find(
    archive: Archive, study_uid: str, series_uid: str, patient: str
) -> Iterator[dict[str, Any]]:
    """Yield each series in Orthanc that has these UIDs.

    There can be several, because Orthanc keeps a series once for each Patient ID and study.
    """
    for match in archive.post("/tools/lookup", series_uid.encode()):
        if match["Type"] != "Series":
            continue
        try:
            series = archive.get(f"/series/{match['ID']}")
            study = archive.get(f"/studies/{series['ParentStudy']}")
        except NotInArchive:
            continue  # The series was deleted after the lookup.
        if study_uid in ("", study["MainDicomTags"].get("StudyInstanceUID")):
            yield {
                "ID": series["ID"],
                "ParentStudy": study["ID"],
                "SamePatient": study["ParentPatient"] == patient,
                "Modality": series["MainDicomTags"].get("Modality", ""),
                "InstanceCount": len(series["Instances"]),
            }


def _code(item: _Tags) -> dict[str, str]:
    return {
        "CodeValue": next(filter(None, (_text(item, tag) for tag in _CODE_VALUES)), ""),
        "CodingSchemeDesignator": _text(item, _SCHEME),
        "CodeMeaning": _text(item, _MEANING),
    }


def _items(tags: _Tags, tag: str) -> list[_Tags]:
    value = tags.get(tag)
    return value if isinstance(value, list) else []


def _text(tags: _Tags, tag: str) -> str:
    value = tags.get(tag)
    return value.strip(" \0") if isinstance(value, str) else ""
