"""An object's row in the list of the quarantine: whose it is, and the words that find it."""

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

# The row follows the entry, so there is none for an object that has left meanwhile. One that was
# made before its bytes had moved to PostgreSQL is replaced.
ADD = """
    INSERT INTO quarantine_listing
    SELECT id, CAST(:study AS TEXT), received, size,
        CAST(:uid AS TEXT), CAST(:summary AS TEXT), CAST(:words AS TEXT)
    FROM quarantine WHERE id = :id
    ON CONFLICT (id) DO UPDATE SET summary = excluded.summary, words = excluded.words
    WHERE length(excluded.words) > length(quarantine_listing.words)"""

_KEYWORDS = ("PatientID", "PatientName", "AccessionNumber", "StudyDescription", "StudyDate")
_MAX_CHARACTERS = 200

is_uid = re.compile(r"[0-9][0-9A-Za-z.]*").fullmatch


def row(id: str, details: Mapping[str, Any], data: bytes | None) -> dict[str, SqlValue]:
    """The parameters of `ADD`."""
    summary: dict[str, Any] = dict.fromkeys(_KEYWORDS, "")
    with contextlib.suppress(UnreadableObject, LimitExceeded), ElementIndex(data or b"") as index:
        summary = {key: _printable(index.root.text(key)) for key in _KEYWORDS}
    sender, study_uid = details["Sender"], details["StudyInstanceUid"]
    summary |= {key: details[key] for key in ("StudyInstanceUid", "Modality", "StationName")}
    words = [*summary.values(), sender["CallingAet"], sender["Address"], *details["RefusedFor"]]
    summary |= {"Sender": sender, "RefusedFor": details["RefusedFor"]}
    return {
        "id": id,
        "study": _study(study_uid, summary["PatientID"]),
        "uid": details["SopInstanceUid"],
        "summary": json.dumps(summary),
        "words": " ".join(folded(" ".join(words))),
    }


def folded(text: str) -> list[str]:
    """Its words, without letter case, accents, or the marks between the parts of a name."""
    plain = unicodedata.normalize("NFKD", text.casefold())
    return re.findall(r"[^\s^,=\0]+", "".join(c for c in plain if not unicodedata.combining(c)))


def _printable(text: str) -> str:
    return "".join(c if c.isprintable() else " " for c in text[:_MAX_CHARACTERS])


def _study(uid: str, patient_id: str) -> str:
    if is_uid(uid):
        return uid
    return "no-uid-" + hashlib.sha256(ascii((uid, patient_id)).encode()).hexdigest()[:16]
