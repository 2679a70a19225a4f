"""This module matches a series to its order, by patient, step, modality and side of the body.

The identity check, the dose check and the completion of worklist items all use it. It leaves the
question whether two records describe the same patient to `PatientMatcher`.
"""

import re
from collections.abc import Callable, Container, Iterable, Sequence
from typing import TypeVar

from orthanc_conformance.dicom import item as dicom
from orthanc_conformance.dicom.keyword_tags import STEP_ID, Tags, sequence, text
from orthanc_conformance.patients.demographics import DemographicMatch
from orthanc_conformance.patients.matcher import PatientMatcher
from orthanc_conformance.patients.patient import Patient
from orthanc_conformance.worklist.item import WorklistItem

_DataSet = TypeVar("_DataSet")

_SECONDARY_CAPTURE = "1.2.840.10008.5.1.4.1.1.7"
# An exam of these modalities may consist of Secondary Capture images alone.
_CAMERAS = ("ES", "GM", "OP", "XC")
# A RIS and a scanner may use different modalities of one group for the same exam. CT is not in the
# group of PT, because the CT of a PET/CT does not show that the PET was done.
_INTERCHANGEABLE = ({"CR", "DX", "MG", "RF", "XA"}, {"NM", "PT"})
# Each ordered modality may produce series of these modalities. Other modalities are not checked.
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
# The description of a hybrid or guided exam names its second modality by one of these words.
_NAMED = {"pet": "PT", "spect": "NM", "mr": "MR", "mri": "MR", "ct": "CT", "us": "US"}
_SIDES = {
    "L": re.compile(r"\b(left|lt|links|linke[nrs]?|gauche|izquierd[oa]|sinistr[oa])\b"),
    "R": re.compile(
        r"\b(right|rt(?!.?(plan|sim))|rechts|rechte[nrs]?|droite?|derech[oa]|destr[oa])\b"
    ),
    "B": re.compile(r"\b(both|bilat\w*|beidseit\w*|bds|compar\w+)\b"),
}
# These abbreviations count only if no side is spelled out. L-spine, T/L and R/O name no side.
_SHORT_SIDES = {
    side: re.compile(rf"(?<![\w/'’-])({letters})(?![\w/'’-]| ?(spine|s)\b)")
    for side, letters in (("L", "l|li"), ("R", "r|re"))
}


def of_patient(
    items: Iterable[WorklistItem], patient: Patient, patients: PatientMatcher
) -> list[WorklistItem]:
    """Return the items that are known to be for this patient. Use these to pass a value on."""
    return [item for item in items if patients.same_in_id_and_demographics(patient, item.patient)]


def possibly_of_patient(
    items: Iterable[WorklistItem], patient: Patient, patients: PatientMatcher
) -> list[WorklistItem]:
    """Return the items that are not known to be for another patient. Use these for an alarm."""
    return [i for i in items if not patients.differ_in_id_or_demographics(patient, i.patient)]


def named_steps(items: Iterable[WorklistItem], step_ids: Container[str]) -> list[WorklistItem]:
    """Return the items whose Scheduled Procedure Step ID is among those that an image names."""
    return [item for item in items if item.step_id and item.step_id in step_ids]


def agrees_with(
    item: WorklistItem, patient: Patient, modality: str, side: str, patients: PatientMatcher
) -> bool:
    """Return whether a series agrees with its patient's order in demographics, modality and side.

    A different given name, birth date or sex is a disagreement, because it may be a twin's.
    """
    return (
        patients.demographic_match(patient, item.patient) < DemographicMatch.DOUBTFUL
        and allows_modality(item, modality)
        and allows_side(item, side)
    )


def performed_steps(
    image: Tags, items: Iterable[WorklistItem], patients: PatientMatcher
) -> list[WorklistItem]:
    """Return the open items that an image shows to be done.

    A completed item leaves the worklist, so this function never guesses. If the image names no
    step, exactly one step must fit it.
    """
    modality = text(image, "Modality")
    captured = is_secondary_capture(text(image, "SOPClassUID"))
    if not text(image, "Rows") or (captured and modality not in _CAMERAS):
        return []
    own = of_patient(items, Patient.of(image), patients)
    requests = sequence(image, "RequestAttributesSequence")
    named = named_steps(own, {text(request, STEP_ID) for request in requests})
    candidates = named or [item for item in own if not item.withdrawn]
    side = stated_side(image)
    steps = _performed_by(modality, [item for item in candidates if allows_side(item, side)])
    if not named and len(steps) > 1:
        return []
    return [item for item in steps if item.is_open]


def is_secondary_capture(sop_class_uid: str) -> bool:
    """Return whether a SOP Class is Secondary Capture, or one of its multi-frame forms.

    Such an object is often a scanned form or a screen shot. Its modality and side are whatever its
    maker put in, so they say nothing about the exam.
    """
    return f"{sop_class_uid}.".startswith(f"{_SECONDARY_CAPTURE}.")


def allows_modality(item: WorklistItem, modality: str) -> bool:
    """Return whether the ordered exam may produce a series of this modality."""
    ordered = text(item.step, "Modality")
    if ordered not in _PRODUCES or modality not in _PRODUCES or modality in _PRODUCES[ordered]:
        return True
    return modality in map(_NAMED.get, re.findall(r"[a-z]+", _wording(item)))


def ordered_side(item: WorklistItem) -> str:
    """Return "L" or "R" if the order names exactly that side, and otherwise an empty string."""
    wording = _wording(item)
    for patterns in _SIDES, _SHORT_SIDES:
        if named := "".join(side for side, pattern in patterns.items() if pattern.search(wording)):
            return named if named in ("L", "R") else ""
    return ""


def allows_side(item: WorklistItem, side: str) -> bool:
    """Return False only if `side` is the opposite of the side that the order names."""
    return {side, ordered_side(item)} != {"L", "R"}


def stated_side(image: dicom.Item | Tags) -> str:
    """Return the side that an image states, or an empty string.

    The side is the first value among Image Laterality, Laterality, and the Frame Laterality in the
    Shared Functional Groups Sequence.
    """
    if isinstance(image, dict):
        return _read_side(image, text, sequence)
    return _read_side(image, dicom.Item.text, dicom.Item.items)


def _read_side(
    image: _DataSet,
    text_of: Callable[[_DataSet, str], str],
    items_of: Callable[[_DataSet, str], Sequence[_DataSet]],
) -> str:
    groups = items_of(image, "SharedFunctionalGroupsSequence")[:1]
    frames = [each for group in groups for each in items_of(group, "FrameAnatomySequence")[:1]]
    sides = (text_of(image, "ImageLaterality"), text_of(image, "Laterality"))
    return next(filter(None, (*sides, *(text_of(each, "FrameLaterality") for each in frames))), "")


def _performed_by(modality: str, items: Sequence[WorklistItem]) -> list[WorklistItem]:
    """Return the items ordered for this modality, or else those for an interchangeable one."""
    ordered = [(text(item.step, "Modality"), item) for item in items]
    return [item for wanted, item in ordered if wanted == modality] or [
        item
        for wanted, item in ordered
        if any({wanted, modality} <= group for group in _INTERCHANGEABLE)
        and allows_modality(item, modality)
    ]


def _wording(item: WorklistItem) -> str:
    """Return the descriptions and code meanings of the procedure as one text in lower case.

    The reason for the exam is left out, because weakness on the left calls for a look at the right
    side of the brain.
    """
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
