"""This module builds an object's row in the table `quarantine_listing`.

The row names the object's patient and study, and has the words by which a search finds it.
"""

import contextlib
import hashlib
import json
import re
import unicodedata
from collections.abc import Mapping
from typing import Any

from orthanc_conformance.dicom.errors import LimitExceeded, UnreadableObject
from orthanc_conformance.dicom.index import ElementIndex
from orthanc_conformance.records.connection import SqlValue
from orthanc_conformance.records.versions import version_of

# The row is selected from the object's entry, so an object that has left meanwhile gets no row.
# A row that was made before the object's bytes had moved to PostgreSQL has a shorter summary, and
# is replaced.
ADD = """
    INSERT INTO quarantine_listing
    SELECT id, CAST(:study AS TEXT), received, size,
        CAST(:uid AS TEXT), CAST(:summary AS TEXT), CAST(:words AS TEXT), CAST(:patient AS TEXT)
    FROM quarantine WHERE id = :id
    ON CONFLICT (id) DO UPDATE
    SET summary = excluded.summary, words = excluded.words, patient = excluded.patient
    WHERE length(excluded.summary) > length(quarantine_listing.summary)"""
COMPLETE = """
    UPDATE quarantine_listing SET summary = :summary, patient = :patient
    WHERE id = :id AND patient = ''"""

# These keywords are in the order of the arguments of `Patient.stated`.
PATIENT_KEYWORDS = (
    *("PatientID", "IssuerOfPatientID", "UniversalEntityID"),
    *("PatientName", "PatientBirthDate", "PatientSex"),
)
_SEARCHED = ("PatientID", "PatientName", "AccessionNumber", "StudyDescription", "StudyDate")
_MAX_CHARACTERS = 200

is_uid = re.compile(r"[0-9][0-9A-Za-z.]*").fullmatch


def row(id: str, details: Mapping[str, Any], data: bytes | None) -> dict[str, SqlValue]:
    """Return the parameters of the SQL statement `ADD` for one quarantined object."""
    attributes = _attributes(data)
    summary: dict[str, Any] = {keyword: attributes[keyword] for keyword in _SEARCHED}
    sender, study_uid = details["Sender"], details["StudyInstanceUid"]
    summary |= {key: details[key] for key in ("StudyInstanceUid", "Modality", "StationName")}
    words = [*summary.values(), sender["CallingAet"], sender["Address"], *details["RefusedFor"]]
    summary |= {"Sender": sender, "RefusedFor": details["RefusedFor"]}
    return {
        "id": id,
        "study": _study(study_uid, summary["PatientID"]),
        "uid": details["SopInstanceUid"],
        "summary": json.dumps(attributes | summary),
        "words": " ".join(folded(" ".join(words))),
        "patient": _patient(attributes),
    }


def completed(id: str, summary: str, data: bytes | None) -> dict[str, SqlValue]:
    """Return the parameters of the SQL statement `COMPLETE` for a row that version 1.1.0 wrote."""
    values = _attributes(data) | json.loads(summary)
    return {"id": id, "summary": json.dumps(values), "patient": _patient(values)}


def folded(text: str) -> list[str]:
    """Split a text into words for searching, without letter case, accents or name separators."""
    plain = unicodedata.normalize("NFKD", text.casefold())
    return re.findall(r"[^\s^,=\0]+", "".join(c for c in plain if not unicodedata.combining(c)))


def _attributes(data: bytes | None) -> dict[str, str]:
    """Read the attributes for an object's summary. They are empty if the object is unreadable."""
    values = dict.fromkeys((*_SEARCHED, *PATIENT_KEYWORDS), "")
    with contextlib.suppress(UnreadableObject, LimitExceeded), ElementIndex(data or b"") as index:
        values = {keyword: _printable(index.root.text(keyword)) for keyword in values}
        for item in index.root.items("IssuerOfPatientIDQualifiersSequence")[:1]:
            values["UniversalEntityID"] = _printable(item.text("UniversalEntityID"))
    return values


def _patient(values: Mapping[str, str]) -> str:
    return version_of((keyword, values[keyword]) for keyword in PATIENT_KEYWORDS)


def _printable(text: str) -> str:
    return "".join(c if c.isprintable() else " " for c in text[:_MAX_CHARACTERS])


def _study(uid: str, patient_id: str) -> str:
    if is_uid(uid):
        return uid
    return "no-uid-" + hashlib.sha256(ascii((uid, patient_id)).encode()).hexdigest()[:16]
