"""This module checks CP-331, which removed X-ray terms from the NM view codes of CID 26."""

from collections.abc import Iterator

from orthanc_conformance.dicom.codes import Code, read_code
from orthanc_conformance.dicom.item import Item
from orthanc_conformance.rules.corrections.nm import VIEWS, is_nm
from orthanc_conformance.rules.examples import coded, nm_image
from orthanc_conformance.rules.instance import Instance
from orthanc_conformance.rules.rule import Example, Fault, rule

_REFERENCE = "PS3.16 CID 26"
_RETIRED = frozenset(
    (f"G-{number}", "SRT")
    for number in (5200, 5201, 5203, 5204, 5205, 5211, 5213, 5214, 5226, 5227)
)
_FORMER_TRANSVERSE = ("R-11300", "SRT")
_TRANSVERSE = ("G-A117", "SRT")


def _viewed(value: str, meaning: str) -> Example:
    return nm_image("STATIC", {"ViewCodeSequence": coded(value, "SRT", meaning)})


@rule(
    "cp331-retired-view",
    "warning",
    needs=["ViewCodeSequence"],
    reference=_REFERENCE,
    repair="Replaces R-11300 with G-A117, which also means Transverse. Other retired codes are not "
    "changed, because only the technologist knows which side the detector was on.",
    bad=_viewed("R-11300", "Transverse"),
    good=_viewed("G-A117", "Transverse"),
)
def retired_view(instance: Instance) -> Iterator[Fault]:
    """An NM image has a retired view code.

    Terms such as antero-posterior describe the path of an X-ray beam. In NM the patient is the
    source of radiation, so vendors interpret these terms in opposite ways. An anterior view may
    then be displayed as a posterior view.
    """
    owners = instance.find("ViewCodeSequence")
    if not owners or not is_nm(instance):
        return
    for owner in owners:
        for item in owner.items("ViewCodeSequence"):
            code = read_code(item)
            if code.concept == _FORMER_TRANSVERSE:
                yield _transverse(item, code)
            elif code.concept in _RETIRED:
                message = (
                    f"The view code {code} is retired in NM; use one that names the side of the "
                    'detector, such as (399321004, SCT, "Anterior projection").'
                )
                yield Fault(item, "CodeValue", message)


def _transverse(item: Item, code: Code) -> Fault:
    message = f'The view code {code} is retired; use (G-A117, SRT, "Transverse").'
    certain = item.text("CodeValue") and not VIEWS.is_of_another(code.meaning, _TRANSVERSE)
    repair = [item.set("CodeValue", _TRANSVERSE[0])] if certain else []
    return Fault(item, "CodeValue", message, repair)


@rule(
    "cp331-view-meaning",
    "warning",
    needs=["CodingSchemeDesignator"],
    reference=_REFERENCE,
    bad=_viewed("G-A18A", "Horizontal Long Axis"),
    good=_viewed("G-A18A", "Vertical Long Axis"),
)
def view_meaning(instance: Instance) -> Iterator[Fault]:
    """A view code of CID 26 has the Code Meaning of a different view.

    Software uses the code and people read the meaning, so they see different views. The ballot text
    of CP-331 itself had the two long axes swapped.
    """
    return VIEWS.mixed_up(instance)
