import struct

import pytest
from pydicom import uid

from orthanc_conformance.dicom.item import Item
from orthanc_conformance.rules.examples import coded, finding, report
from tests.support.verdicts import broken, findings
from tools.objects import image

COMPREHENSIVE = uid.ComprehensiveSRStorage
TEXT = finding("TEXT", TextValue="Mass")
UNITS = {"MeasurementUnitsCodeSequence": coded("mm", "UCUM", "mm")}
SOP = {"ReferencedSOPClassUID": uid.CTImageStorage, "ReferencedSOPInstanceUID": "2.25.1"}
NAMELESS = {"RelationshipType": "CONTAINS"}


def reference(*identifier, relationship="INFERRED FROM"):
    return {"RelationshipType": relationship, "ReferencedContentItemIdentifier": list(identifier)}


def parent(*children, item=TEXT):
    return item | {"ContentSequence": list(children)}


def section(*children, relationship="CONTAINS"):
    container = {"ValueType": "CONTAINER", "ContinuityOfContent": "CONTINUOUS"}
    return parent(*children, item=container | {"RelationshipType": relationship})


@pytest.mark.parametrize(
    "item",
    [
        finding("NUM", MeasuredValueSequence=[]),
        finding("NUM", MeasuredValueSequence=[{"NumericValue": "0", **UNITS}]),
        finding("TABLE", TabulatedValuesSequence=[{"NumberOfTableRows": 1}]),
        NAMELESS | {"ValueType": "SCOORD3D", "GraphicData": [0.0, 0.0, 0.0]},
        NAMELESS | {"ValueType": "IMAGE", "ReferencedSOPSequence": [SOP]},
        section(TEXT),
    ],
)
def test_well_formed_items(item):
    assert broken(report(uid.ExtensibleSRStorage, item)) == []


@pytest.mark.parametrize(
    ("item", "place"),
    [
        (TEXT | {"ValueType": "NUMERIC"}, "ValueType"),
        (NAMELESS, "ValueType"),
        (TEXT | {"RelationshipType": "HAS"}, "RelationshipType"),
        (reference(1, 1, relationship=""), "RelationshipType"),
        (TEXT | {"ConceptNameCodeSequence": []}, "ConceptNameCodeSequence"),
        (TEXT | {"TextValue": "  "}, "TextValue"),
        (finding("CODE", ConceptCodeSequence=[]), "ConceptCodeSequence"),
        (finding("NUM"), "MeasuredValueSequence"),
        (finding("NUM", MeasuredValueSequence=[UNITS]), "MeasuredValueSequence[0].NumericValue"),
        (finding("PNAME"), "PersonName"),
        (finding("CONTAINER"), "ContinuityOfContent"),
        (finding("CONTAINER", ContinuityOfContent="YES"), "ContinuityOfContent"),
        (
            finding("IMAGE", ReferencedSOPSequence=[SOP | {"ReferencedSOPInstanceUID": ""}]),
            "ReferencedSOPSequence[0].ReferencedSOPInstanceUID",
        ),
        (TEXT | reference(1, 1, relationship="CONTAINS"), "ReferencedContentItemIdentifier"),
    ],
)
def test_a_malformed_item_gives_one_finding_with_its_position(item, place):
    [found] = findings(report(COMPREHENSIVE, TEXT, section(TEXT, TEXT, item)))
    assert found.rule == "cp335-content-tree"
    assert found.path == f"ContentSequence[1].ContentSequence[2].{place}"
    assert "Content item 1.2.3." in found.message


@pytest.mark.parametrize("key", ["ValueType", "ConceptNameCodeSequence", "ContinuityOfContent"])
def test_the_root_is_a_titled_container(key):
    [found] = findings(report(uid.SpectaclePrescriptionReportStorage, TEXT) | {key: None})
    assert (found.rule, found.path) == ("cp335-content-tree", key)


@pytest.mark.parametrize("sop_class", [uid.EncapsulatedPDFStorage, "1.2.840.10008.5.1.4.1.1.88.1"])
def test_other_objects_with_content_are_not_checked(sop_class):
    assert broken(report(sop_class, {"ValueType": "ODD"})) == []


@pytest.mark.parametrize(
    ("identifier", "problem"),
    [
        ((), "no content item"),
        ((2, 1), "no content item"),
        ((1, 0), "no content item"),
        ((1, 3), "no content item"),
        ((1, 1, 1), "no content item"),
        ((1, 2, 1, 1), "no content item"),
        ((1,), "ancestor"),
        ((1, 2), "ancestor"),
        ((1, 2, 1), "ancestor"),
    ],
)
@pytest.mark.parametrize("delimited", [False, True])
def test_bad_references(identifier, problem, delimited):
    document = report(COMPREHENSIVE, TEXT, section(parent(reference(*identifier))))
    [found] = findings(image(document, delimited=delimited))
    assert found.rule == "cp335-reference"
    assert problem in found.message
    assert "Content item 1.2.1.1 refers to" in found.message


@pytest.mark.parametrize("syntax", [uid.ImplicitVRLittleEndian, uid.ExplicitVRBigEndian])
def test_siblings_may_refer_to_each_other(syntax):
    document = report(COMPREHENSIVE, parent(reference(1, 2)), parent(reference(1, 1)))
    assert broken(image(document, transfer_syntax=syntax)) == []


def test_an_iod_may_allow_by_value_only():
    [found] = findings(report(uid.EnhancedSRStorage, TEXT, parent(reference(1, 1))))
    assert "Enhanced SR allows relationships by-value only" in found.message


def test_a_reference_is_checked_by_the_type_of_its_target():
    region = parent(
        reference(1, 1, relationship="SELECTED FROM"),
        item=finding("SCOORD", GraphicData=[1.0, 1.0]),
    )
    assert (
        broken(report(COMPREHENSIVE, finding("IMAGE", ReferencedSOPSequence=[SOP]), region)) == []
    )
    [found] = findings(report(COMPREHENSIVE, TEXT, region))
    assert "does not allow SCOORD SELECTED FROM TEXT" in found.message


def test_relationships_that_recent_editions_added_are_allowed():
    born = finding("DATE", Date="20270105", RelationshipType="HAS PROPERTIES")
    person = parent(born, item=finding("PNAME", PersonName="Doe^Jane"))
    context = section(TEXT, relationship="HAS OBS CONTEXT")
    assert broken(report(uid.XRayRadiationDoseSRStorage, context, person)) == []


@pytest.mark.parametrize(
    "sop_class",
    [uid.RadiopharmaceuticalRadiationDoseSRStorage, uid.SpectaclePrescriptionReportStorage],
)
def test_any_container_may_name_a_person_as_its_context(sop_class):
    person = finding("PNAME", PersonName="Roe^Richard", RelationshipType="HAS OBS CONTEXT")
    assert broken(report(sop_class, section(person))) == []


def test_relationships_depend_on_the_iod():
    number = finding("NUM", MeasuredValueSequence=[])
    assert broken(report(uid.BasicTextSRStorage, number)) == ["cp335-relationship"]
    assert broken(report(uid.EnhancedSRStorage, number)) == []
    assert broken(report(uid.ExtensibleSRStorage, parent(TEXT))) == ["cp335-relationship"]


@pytest.mark.parametrize(
    "sop_class", [uid.EnhancedXRayRadiationDoseSRStorage, uid.WaveformAnnotationSRStorage]
)
def test_relationships_are_not_checked_without_a_table(sop_class):
    assert broken(report(sop_class, parent(TEXT))) == []


def element(tag, value):
    """Implicit VR. pydicom is too slow for large trees, and recurses."""
    return struct.pack("<HHI", tag >> 16, tag & 0xFFFF, len(value)) + value


def test_a_huge_deep_tree_is_walked_without_looking_up_from_every_item(monkeypatch):
    depth, width = 5_000, 100_000
    contains = element(0x0040A010, b"CONTAINS")
    container = contains + element(0x0040A040, b"CONTAINER ") + element(0x0040A050, b"SEPARATE")
    to_root = element(0xFFFEE000, contains + element(0x0040DB73, struct.pack("<I", 1)))
    empty = element(0xFFFEE000, contains + element(0x0040A040, b"IMAGE "))
    sequence, item = b"\x40\0\x30\xa7\xff\xff\xff\xff", b"\xfe\xff\0\xe0\xff\xff\xff\xff"
    item_end, sequence_end = element(0xFFFEE00D, b""), element(0xFFFEE0DD, b"")
    root = report(COMPREHENSIVE) | {"ContentSequence": None, "PixelData": None}
    data = (
        image(root, transfer_syntax=uid.ImplicitVRLittleEndian)
        + (sequence + item + container) * depth
        + (sequence + (to_root + empty) * (width // 2) + sequence_end)
        + (item_end + sequence_end) * depth
    )
    lineage, climbs = Item.lineage, []
    monkeypatch.setattr(Item, "lineage", lambda self: climbs.append(self) or lineage(self))

    found = findings(data)

    counts = [(each.rule, each.count) for each in found]
    assert counts == [("cp335-content-tree", width // 2), ("cp335-reference", width // 2)]
    assert len(climbs) < 10
    assert all("more levels" in each.message and len(each.message) < 400 for each in found)


def test_identical_items_are_each_counted_and_checked_by_their_own_source():
    empty = finding("TEXT")
    document = report(COMPREHENSIVE, TEXT, empty, TEXT, empty, parent(TEXT, TEXT), empty)
    counts = {each.rule: each.count for each in findings(document)}
    assert counts == {"cp335-content-tree": 3, "cp335-relationship": 2}
