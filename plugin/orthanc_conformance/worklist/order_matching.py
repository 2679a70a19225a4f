"""Whether an image is of the patient, the modality and the side that an item orders."""

import re
from collections.abc import Iterable

from orthanc_conformance.dicom import item as dicom
from orthanc_conformance.dicom.keyword_tags import sequence, text
from orthanc_conformance.patients.demographics import DemographicMatch, compare
from orthanc_conformance.patients.matcher import PatientMatcher
from orthanc_conformance.patients.patient import Patient
from orthanc_conformance.worklist.item import WorklistItem

# What an exam that is ordered as the key may produce. Other modalities are not judged.
_PRODUCES = {
    "CT": {"CT"},
    "MR": {"MR"},
    "US": {"US"},
    "PT": {"PT", "NM", "CT"},
    "NM": {"NM", "PT", "CT"},
    "MG": {"MG", "CR", "DX"},
    "CR": {"CR", "DX", "RF"},
    "DX": {"DX", "CR", "RF"},
    "RF": {"RF", "XA", "CR", "DX"},
    "XA": {"XA", "RF", "CT", "US"},
}
# A hybrid or guided exam names its second modality.
_NAMED = {"pet": "PT", "spect": "NM", "mr": "MR", "mri": "MR", "ct": "CT", "us": "US"}
_SIDES = {
    "L": re.compile(r"\b(left|lt|links|linke[nrs]?|gauche|izquierd[oa]|sinistr[oa])\b"),
    "R": re.compile(
        r"\b(right|rt(?!.?(plan|sim))|rechts|rechte[nrs]?|droite?|derech[oa]|destr[oa])\b"
    ),
    "B": re.compile(r"\b(both|bilat\w*|beidseit\w*|bds|compar\w+)\b"),
}
# These count where no side is spelled out. L-spine, T/L and R/O name none.
_SHORT_SIDES = {
    side: re.compile(rf"(?<![\w/'’-])({letters})(?![\w/'’-]| ?(spine|s)\b)")
    for side, letters in (("L", "l|li"), ("R", "r|re"))
}


def is_for_another(item: WorklistItem, patient: Patient, patients: PatientMatcher) -> bool:
    """Whether the order is known to be another patient's, also under the same Patient ID."""
    return (
        patients.differ(patient, item.patient)
        or resemblance(item, patient) is DemographicMatch.TWO_PEOPLE
    )


def of_patient(
    items: Iterable[WorklistItem], patient: Patient, patients: PatientMatcher
) -> list[WorklistItem]:
    """Those that are known to be this patient's."""
    same = (item for item in items if patients.same(patient, item.patient))
    return [item for item in same if not is_for_another(item, patient, patients)]


def resemblance(item: WorklistItem, patient: Patient) -> DemographicMatch:
    """Of a patient whose identifiers do not differ from the order's."""
    ordered = item.patient
    if patient.ids and ordered.ids and not patient.is_same(ordered):
        return (
            DemographicMatch.SAME
        )  # Merged, and the two records may well have had different names.
    return compare(patient, ordered).match_level


def allows_modality(item: WorklistItem, modality: str) -> bool:
    ordered = text(item.step, "Modality")
    if ordered not in _PRODUCES or modality not in _PRODUCES or modality in _PRODUCES[ordered]:
        return True
    return modality in map(_NAMED.get, re.findall(r"[a-z]+", _wording(item)))


def ordered_side(item: WorklistItem) -> str:
    """L or R; empty unless the procedure names exactly one."""
    wording = _wording(item)
    for patterns in _SIDES, _SHORT_SIDES:
        if named := "".join(side for side, pattern in patterns.items() if pattern.search(wording)):
            return named if named in ("L", "R") else ""
    return ""


def allows_side(item: WorklistItem, side: str) -> bool:
    return {side, ordered_side(item)} != {"L", "R"}


def stated_side(image: dicom.Item) -> str:
    groups = image.items("SharedFunctionalGroupsSequence")[:1]
    frames = [anatomy for group in groups for anatomy in group.items("FrameAnatomySequence")[:1]]
    sides = (image.text("ImageLaterality"), image.text("Laterality"))
    return next(filter(None, (*sides, *(each.text("FrameLaterality") for each in frames))), "")


def _wording(item: WorklistItem) -> str:
    """Not the reason for the exam: left-sided weakness calls for a look at the right side."""
    codes = (
        *sequence(item.tags, "RequestedProcedureCodeSequence"),
        *sequence(item.tags, "RequestedLateralityCodeSequence"),
        *sequence(item.step, "ScheduledProtocolCodeSequence"),
    )
    texts = (
        text(item.tags, "RequestedProcedureDescription"),
        text(item.step, "ScheduledProcedureStepDescription"),
        *(text(code, "CodeMeaning") for code in codes),
    )
    return " | ".join(texts).replace("_", " ").casefold()
