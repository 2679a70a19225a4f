"""This module builds small reports for the examples of the `template` rules."""

from orthanc_conformance.dicom import uid
from orthanc_conformance.rules.examples import coded, finding, report
from orthanc_conformance.rules.rule import Example

_CONTEXT = "HAS OBS CONTEXT"


def _item(value_type: str, code: str, meaning: str, *children: Example, **more: object) -> Example:
    name = coded(code, "DCM" if len(code) == 6 else "SCT", meaning)
    content = {"ContentSequence": list(children)} if children else {}
    return finding(value_type, ConceptNameCodeSequence=name, **content, **more)


def _container(code: str, meaning: str, *children: Example) -> Example:
    return _item("CONTAINER", code, meaning, *children, ContinuityOfContent="SEPARATE")


def _number(code: str, meaning: str, value: str, unit: str) -> Example:
    measured = {"NumericValue": value, "MeasurementUnitsCodeSequence": coded(unit, "UCUM", unit)}
    return _item("NUM", code, meaning, MeasuredValueSequence=[measured])


def _report(sop_class: str, title: tuple[str, str], *content: Example) -> Example:
    name = coded(title[0], "DCM", title[1])
    whole = {**report(sop_class, *content), "ConceptNameCodeSequence": name}
    return {key: value for key, value in whole.items() if value}


def key_objects(*content: Example) -> Example:
    """Return a Key Object Selection document that has these content items."""
    return _report(uid.KeyObjectSelectionDocumentStorage, ("113000", "Of Interest"), *content)


DESCRIPTION = _item("TEXT", "113012", "Key Object Description", TextValue="For the conference")
IMAGE: Example = {
    "RelationshipType": "CONTAINS",
    "ValueType": "IMAGE",
    "ReferencedSOPSequence": [
        {"ReferencedSOPClassUID": uid.CTImageStorage, "ReferencedSOPInstanceUID": "2.25.1"}
    ],
}


def observer(code: str, scheme: str) -> list[Example]:
    """Return the content items of a person observer, with this code as the Observer Type."""
    kind = coded(code, scheme, "Person")
    return [
        _item(
            "CODE", "121005", "Observer Type", RelationshipType=_CONTEXT, ConceptCodeSequence=kind
        ),
        _item(
            "PNAME", "121008", "Person Observer Name", RelationshipType=_CONTEXT, PersonName="A^B"
        ),
    ]


def slice_thickness(unit: str) -> Example:
    """Return a measurement report whose image library states a Slice Thickness in `unit`."""
    thickness = {
        **_number("112225", "Slice Thickness", "5", unit),
        "RelationshipType": "HAS ACQ CONTEXT",
    }
    library = _container(
        "111028", "Image Library", _container("126200", "Image Library Group", thickness)
    )
    title = ("126000", "Imaging Measurement Report")
    return _report(
        uid.EnhancedSRStorage, title, library, _container("126010", "Imaging Measurements")
    )
