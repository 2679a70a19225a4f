"""What the database can rule out for a query. The matcher has the last word."""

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
    key = text(keys, keyword)
    return key if key and not re.search(r"[*?\\\0]", key) else None


def _longest_literal(key: str, separators: str) -> str:
    """Text that every match contains; none if the key is a list."""
    return "" if "\\" in key else max(re.split(f"[\0{separators}]", key), key=len)[:64]
