"""This module builds the parts that the examples of several rules share."""

from orthanc_conformance.dicom import uid
from orthanc_conformance.dicom.tags import Key
from orthanc_conformance.rules.rule import Example


def coded(value: str, scheme: str, meaning: str) -> list[Example]:
    """Return a code sequence with one item."""
    return [{"CodeValue": value, "CodingSchemeDesignator": scheme, "CodeMeaning": meaning}]


def nm_image(kind: str, detector: Example) -> Example:
    """Return an NM image with one detector. `kind` is value 3 of its Image Type."""
    return {
        "SOPClassUID": uid.NuclearMedicineImageStorage,
        "Modality": "NM",
        "ImageType": ["ORIGINAL", "PRIMARY", kind, "EMISSION"],
        "DetectorInformationSequence": [detector],
    }


def report(sop_class_uid: str, *content: Example) -> Example:
    """Return a Structured Report whose root contains these content items."""
    return {
        "SOPClassUID": sop_class_uid,
        "Modality": "SR",
        "ValueType": "CONTAINER",
        "ConceptNameCodeSequence": coded("18748-4", "LN", "Diagnostic Imaging Report"),
        "ContinuityOfContent": "SEPARATE",
        "ContentSequence": list(content),
    }


def finding(value_type: str, **more: object) -> Example:
    """Return a content item whose concept name is "Finding", with `more` as further attributes."""
    item: dict[Key, object] = {
        "RelationshipType": "CONTAINS",
        "ValueType": value_type,
        "ConceptNameCodeSequence": coded("121071", "DCM", "Finding"),
    }
    item.update(more.items())
    return item
