import pytest
from pydicom import uid

from orthanc_conformance.dicom.file import find_data_set
from orthanc_conformance.dicom.index import ElementIndex
from tests.support.data_sets import SYNTAXES
from tests.support.verdicts import findings, inspected
from tests.support.written import compressed, element, item, jpeg, with_bytes, with_value
from tools.objects import image

EXPLICIT = element("TransferSyntaxUID", b"1.2.840.10008.1.2.1\0")
ITEM_DELIMITER, SEQUENCE_DELIMITER = b"\xfe\xff\x0d\xe0", b"\xfe\xff\xdd\xe0"


def found(data):
    return [(f.rule.removeprefix("encoding-"), f.path) for f in findings(data, "encoding")]


def meta(old, new, data=None):
    """With these bytes of the File Meta Information replaced, and its length adjusted."""
    data = data or image()
    assert old in data
    length = int.from_bytes(data[140:144], "little") + len(new) - len(old)
    return data[:140] + length.to_bytes(4, "little") + data[144:].replace(old, new, 1)


@pytest.mark.parametrize("syntax", SYNTAXES)
@pytest.mark.parametrize("delimited", [False, True])
def test_every_right_encoding_is_no_finding(syntax, delimited):
    nested = {"ReferencedImageSequence": [{"PurposeOfReferenceCodeSequence": [{}]}, {}]}
    assert found(image(nested, transfer_syntax=syntax, delimited=delimited)) == []


@pytest.mark.parametrize(
    "data",
    [
        meta(EXPLICIT, element("TransferSyntaxUID", b"1.2.840.10008.1.2\0")),
        meta(EXPLICIT, b""),
        meta(
            element("TransferSyntaxUID", b"1.2.840.10008.1.2\0"),
            EXPLICIT,
            image(transfer_syntax=uid.ImplicitVRLittleEndian),
        ),
    ],
    ids=["explicit called implicit", "undeclared", "implicit called explicit"],
)
def test_a_data_set_must_be_in_its_declared_syntax(data):
    assert found(data) == [("syntax", "TransferSyntaxUID")]


def test_a_file_that_others_cannot_read_is_never_called_repaired():
    twice = EXPLICIT + b"\2\0\x10\0" + (20).to_bytes(4, "little") + EXPLICIT[8:]
    data = meta(EXPLICIT, twice, image({"StudyDate": b"2026.03.04"}))
    assert found(data) == [("order", "TransferSyntaxUID"), ("syntax", "TransferSyntaxUID")]
    result = inspected(data, "value", "encoding")
    assert result.repaired is None
    assert not any(finding.fixed for finding in result.findings)


def test_file_meta_information_must_be_there_complete_and_in_agreement():
    data = image()
    assert found(data[find_data_set(data)[0] :]) == found(data[132:]) == [("file-meta", "")]
    assert found(with_value("SOPInstanceUID", b"1.2.34")) == [
        ("file-meta", "MediaStorageSOPInstanceUID")
    ]
    version = element("FileMetaInformationVersion", b"\0\1")
    for other in b"", version[:-2] + b"\1\0":
        assert found(meta(version, other)) == [("file-meta", "FileMetaInformationVersion")]
    for other in data[:132] + data[144:], data[:140] + b"\7\0\0\0" + data[144:]:
        assert found(other) == [("file-meta", "FileMetaInformationGroupLength")]


def test_an_element_twice_or_out_of_order_at_any_depth():
    kvp, thickness = element("KVP", b"80"), element("SliceThickness", b"1 ")
    assert found(with_bytes("KVP", kvp + kvp)) == [("order", "KVP")]
    nested = item(thickness, kvp) + item(kvp, thickness) + item(kvp, kvp)
    assert found(with_value("ReferencedImageSequence", nested)) == [
        ("order", "ReferencedImageSequence[1].SliceThickness"),
        ("order", "ReferencedImageSequence[2].KVP"),
    ]


def test_an_odd_length_is_padded():
    data = with_value("StudyID", b"123")
    assert found(data) == [("length", "StudyID")]
    with ElementIndex(inspected(data, "encoding").repaired) as index:
        assert index.root.raw("StudyID") == b"123 "
    assert found(compressed([jpeg() + b"\0"])) == [("length", "PixelData")]


@pytest.mark.parametrize("delimiter", [ITEM_DELIMITER, SEQUENCE_DELIMITER])
def test_a_delimiter_has_no_length(delimiter):
    data = image({"ReferencedImageSequence": [{"KVP": "80"}]}, delimited=True)
    assert found(data) == []
    data = data.replace(delimiter + bytes(4), delimiter + b"\xff" * 4)
    assert found(data) == [("length", "ReferencedImageSequence")]


def test_the_delimiter_of_pixel_data_has_no_length():
    assert found(compressed([jpeg()])[:-4] + b"\xff" * 4) == [("length", "PixelData")]


@pytest.mark.parametrize(
    ("key", "vr", "value", "repairable"),
    [
        ("PixelSpacing", "UT", b"0.75\\0.75 ", True),
        ("PixelSpacing", "LO", b"unknown ", False),
        ("PixelSpacing", "FD", bytes(16), False),
        ("PatientSex", "SH", b"M ", True),
        ("ReferencedImageSequence", "LO", b"AB", False),
        ("ReferencedImageSequence", "UN", item(element("KVP", b"80")), False),
        ("StudyID", "SQ", item(), False),
        ("PixelData", "OB", bytes(128), False),
    ],
)
def test_a_wrong_vr_is_repaired_only_if_the_bytes_mean_the_same(key, vr, value, repairable):
    data = with_value(key, value, vr)
    assert found(data) == [("vr", key)]
    repaired = inspected(data, "encoding").repaired
    assert bool(repaired) == repairable
    assert not repaired or element(key, value) in repaired


def test_un_is_allowed_and_its_value_is_checked_by_the_dictionary():
    data = with_value("KVP", b"8,5 ", "UN")
    assert [f.rule for f in findings(data, "encoding", "value")] == ["value-number"]


@pytest.mark.parametrize(
    ("attributes", "path"),
    [
        ({0x00091001: ("LO", "a"), 0x00091002: ("LO", "b")}, "(0009,1001)"),
        ({0x00090010: ("LO", "ACME"), 0x00091101: ("LO", "a")}, "(0009,1101)"),
        ({0x00090010: ("LO", "")}, "(0009,0010)"),
        ({0x00090010: ("SH", "ACME")}, "(0009,0010)"),
        ({0x0009000D: ("LO", "a")}, "(0009,000D)"),
        ({0x00090100: ("LO", "a")}, "(0009,0100)"),
        ({0x12340001: ("LO", "a")}, "(1234,0001)"),
    ],
    ids=str,
)
def test_a_tag_must_be_the_standards_or_have_a_creator(attributes, path):
    assert found(image(attributes)) == [("tag", path)]
