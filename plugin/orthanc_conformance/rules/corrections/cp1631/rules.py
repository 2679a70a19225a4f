"""This module checks CP-1631, which says which codes a context group allows.

That depends on whether the group is Baseline or Defined, and on whether it is extensible.
"""

from collections.abc import Iterator

from orthanc_conformance.dicom import uid
from orthanc_conformance.dicom.tags import name_of
from orthanc_conformance.rules.corrections.cp1631.context_groups import codes_outside_value_sets
from orthanc_conformance.rules.examples import coded
from orthanc_conformance.rules.instance import Instance
from orthanc_conformance.rules.rule import Example, Fault, rule

_REFERENCE = "PS3.3 5.6"


def _mammogram(value: str, scheme: str) -> Example:
    return {
        "SOPClassUID": uid.DigitalMammographyXRayImageStorageForPresentation,
        "Modality": "MG",
        "ImageType": ["ORIGINAL", "PRIMARY", ""],
        "ViewCodeSequence": coded(value, scheme, "cranio-caudal"),
    }


@rule(
    "cp1631-code-not-allowed",
    "error",
    needs=["CodingSchemeDesignator"],
    reference=_REFERENCE,
    bad=_mammogram("CC", "99ACME"),
    good=_mammogram("399162004", "SCT"),
)
def code_not_allowed(instance: Instance) -> Iterator[Fault]:
    """A code is outside a Defined context group that may not be extended.

    Receivers rely on the group being complete. For example, a hanging protocol cannot place a
    mammogram with an unknown view. The rule checks breast views, intra-oral regions and teeth, the
    units of 3D models, the units of hemodynamic resistance, and the laterality of segments, RT
    regions and track sets. Codes from earlier editions of a group are accepted.
    """
    return _faults(instance, False, "which may not be extended")


@rule(
    "cp1631-extended-group",
    "note",
    needs=["CodingSchemeDesignator"],
    reference=_REFERENCE,
    bad={"CTDIPhantomTypeCodeSequence": coded("P16", "99ACME", "Small phantom")},
    good={"CTDIPhantomTypeCodeSequence": coded("113690", "DCM", "IEC Head Dosimetry Phantom")},
)
def extended_group(instance: Instance) -> Iterator[Fault]:
    """A code is outside a Defined context group that may be extended.

    The standard allows this if the group has no code for the concept, but other systems may not
    know the code. Baseline groups allow any code, and are not checked.
    """
    return _faults(instance, True, "which may be extended, but only by concepts that it lacks")


def _faults(instance: Instance, extensible: bool, extensibility: str) -> Iterator[Fault]:
    for item, code, value_set in instance.shared(codes_outside_value_sets):
        if value_set.extensible is extensible:
            # The meaning is left out, because it is free text and may be about the patient.
            message = (
                f"The code ({code.value[:64]}, {code.scheme[:16]}) in {name_of(item.tag)} is not "
                f"in {value_set.name}, {extensibility}."
            )
            yield Fault(item, None, message)
