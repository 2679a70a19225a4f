import gc
import io
import sys
import zlib

import pydicom
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydicom import uid

from orthanc_conformance.dicom import file, scan
from orthanc_conformance.dicom.errors import LimitExceeded, NotDicom, UnreadableObject
from orthanc_conformance.dicom.index import ElementIndex
from tests.support import data_sets
from tests.support.data_sets import UNDEFINED, Style, header, marker, tree
from tests.support.files import pydicom_files, sample_files
from tools.objects import image

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

SMALL = tree(SOPClassUID=("UI", "1.23"), StudyDescription=("LO", "HEAD"))
REPEATED_SEQUENCE = header(0x0040A730, "SQ", 16) + marker(0xE000, 8) + header(0x00100010, "PN", 0)


def assert_agrees(item, dataset):
    assert sorted(item.elements) == sorted(dataset.keys()), item.path()
    for tag in dataset.keys():  # noqa: SIM118
        stored = dataset.get_item(tag, keep_deferred=True)
        hidden = tag.is_private or tag == 0x04000561
        if stored.VR == "SQ" or (not hidden and item.vr(tag) == "SQ"):
            ours = item.index.hidden_items(item, tag) if hidden else item.items(tag)
            for our_item, theirs in zip(ours, dataset[tag].value, strict=True):
                assert_agrees(our_item, theirs)
        elif stored.is_raw:
            assert item.raw(tag) == (stored.value or b""), item.path(tag)


def assert_reads_like_pydicom(data):
    with ElementIndex(data) as index:
        assert_agrees(index.root, pydicom.dcmread(io.BytesIO(data), force=True))
        assert not index.repeats_a_tag


@given(data_sets.objects())
def test_agrees_with_pydicom_in_every_encoding(example):
    style, content = example
    assert_reads_like_pydicom(style.file(content))


@pytest.mark.slow
def test_agrees_with_pydicom_on_real_files(samples):
    for path in sample_files(samples):
        assert_reads_like_pydicom(path.read_bytes())


def test_agrees_with_pydicom_on_its_own_files_or_names_the_damage():
    unreadable = set()
    for path in pydicom_files():
        try:
            # pydicom reads this one by the transfer syntax that it wrongly declares.
            if path.name != "SC_rgb_jpeg.dcm":
                assert_reads_like_pydicom(path.read_bytes())
        except UnreadableObject:
            unreadable.add(path.name)
    assert unreadable == {"MR_truncated.dcm", "rtplan_truncated.dcm", "no_meta.dcm"}


@given(data_sets.objects(), st.data())
def test_damage_is_reported_and_never_crashes(example, data):
    style, content = example
    damaged = bytearray(style.file(content))
    position = data.draw(st.integers(132, len(damaged) - 1))
    damaged[position : position + data.draw(st.integers(1, 9))] = data.draw(st.binary(max_size=4))
    try:
        index = ElementIndex(bytes(damaged))
    except UnreadableObject as error:
        message = str(error)
    else:
        message = "readable"
        for item in index.items:
            assert all(item.element(tag).end <= len(index.data) for tag in item.elements)
    assert message


@pytest.mark.parametrize("delimited", [False, True])
@pytest.mark.parametrize("syntax", data_sets.SYNTAXES)
def test_sequences_that_only_begin_alike_are_each_read(syntax, delimited):
    start = {"CodeValue": "1234567890123456", "CodingSchemeDesignator": "99TWINS"}
    ends = [
        {"CodeMeaning": "ab"},
        {"CodeMeaning": "cd"},
        {"CodeMeaning": "é"},
        {"URNCodeValue": "a"},
    ]
    items = [{"ConceptCodeSequence": [start | end]} for end in ends for _ in range(3)]
    attributes = {"SpecificCharacterSet": "ISO_IR 100", "ContentSequence": items * 2}
    data = image(attributes, transfer_syntax=syntax, delimited=delimited)
    assert_reads_like_pydicom(data)
    assert len(ElementIndex(data).extended_text) == 6


def test_find_skips_private_sequences_and_earlier_values():
    wanted = tree(TherapyDescription=("CS", "X"))
    content = SMALL | tree(InterventionSequence=[{}, wanted], OriginalAttributesSequence=[wanted])
    content[data_sets.PRIVATE_SEQUENCE] = ("SQ", [wanted])
    for delimited in (False, True):
        index = ElementIndex(Style(delimited=(delimited,)).file(content))
        paths = [item.path("TherapyDescription") for item in index.find("TherapyDescription")]
        assert paths == ["InterventionSequence[1].TherapyDescription"]


@pytest.mark.parametrize("syntax", data_sets.SYNTAXES)
def test_values_are_decoded_on_demand(syntax):
    attributes = {
        "SpecificCharacterSet": "ISO_IR 100",
        "PatientName": "Müller",
        "PixelSpacing": ["0.5", "2"],
        "ContentSequence": [{"TextValue": "é"}],
    }
    index = ElementIndex(image(attributes, transfer_syntax=syntax, size=300))
    root = index.root
    assert root.text("PatientName") == "Müller"
    assert root.values("ImageType") == ["ORIGINAL", "PRIMARY", "AXIAL"]
    assert (root.numbers("Rows"), root.numbers("PixelSpacing")) == ([300], [0.5, 2])
    assert root.items("ContentSequence")[0].text("TextValue") == "é"
    assert (root.text("StudyID"), root.numbers("PatientName"), root.items("Rows")) == ("", [], ())
    assert [item.path(tag) for item, tag in index.extended_text] == [
        "PatientName",
        "ContentSequence[0].TextValue",
    ]


@pytest.mark.parametrize("syntax", data_sets.SYNTAXES[:3])
@pytest.mark.parametrize("keep", ["meta", "data set"])
def test_reads_a_file_without_preamble(syntax, keep):
    data = Style(syntax).file(SMALL)
    start = 132 if keep == "meta" else ElementIndex(data).root.start
    assert ElementIndex(data[start:]).root.text("StudyDescription") == "HEAD"


@pytest.mark.parametrize("syntax", data_sets.SYNTAXES[:3])
@pytest.mark.parametrize("zeros", [1, 8, 512])
def test_zeros_after_the_last_element_are_padding(syntax, zeros):
    assert len(ElementIndex(Style(syntax).file(SMALL) + bytes(zeros)).root.elements) == 2


@pytest.mark.parametrize("data", [b"", b"plain text, long enough", b"%PDF-1.7" * 40, bytes(500)])
def test_other_files_are_not_dicom(data):
    with pytest.raises(NotDicom):
        ElementIndex(data)


@pytest.mark.parametrize(
    ("tail", "cause"),
    [
        (header(0x00100010, "PN", 20) + b"Doe ", "PatientName is longer than the data"),
        (b"\x10\0\x10", "the data set is cut short"),
        (b"\x10\0\x10\0??\0\0", "PatientName at byte .* VR is unknown"),
        (header(0x0040A730, "SQ", 8) + marker(0xE000, 2), r"ContentSequence\[0\] is longer"),
        (header(0x0040A730, "SQ", 8) + b"12345678", r"ContentSequence\[0\] has no Item tag"),
        (header(0x0040A730, "SQ", UNDEFINED) + marker(0xE000, UNDEFINED), "is cut short"),
        (header(0x7FE00010, "OB", UNDEFINED) + marker(0xE000, 4), "fragments of PixelData"),
    ],
)
def test_damage_is_named(tail, cause):
    with pytest.raises(UnreadableObject, match=cause):
        ElementIndex(Style().file(SMALL) + tail)


def nested(depth):
    opening = header(0x0040A730, "SQ", UNDEFINED) + marker(0xE000, UNDEFINED)
    return Style().file(SMALL) + opening * depth + (marker(0xE00D, 0) + marker(0xE0DD, 0)) * depth


def test_nesting_is_limited_but_not_by_recursion():
    with ElementIndex(nested(scan.MAX_DEPTH)) as index:
        assert "(9968 more levels)" in index.items[-1].path()
    with pytest.raises(LimitExceeded, match="nested more than 10,000 deep"):
        ElementIndex(nested(scan.MAX_DEPTH + 1))


@pytest.mark.parametrize(
    ("limit", "tail"),
    [
        ("MAX_ELEMENTS", header(0x00100010, "PN", 0) * 100),
        ("MAX_ELEMENTS", header(0x00420011, "OB", 0) * 100),
        ("MAX_ELEMENTS", header(0x7FE00010, "OB", UNDEFINED) + marker(0xE000, 0) * 100),
        ("MAX_ITEMS", header(0x0040A730, "SQ", 800) + marker(0xE000, 0) * 100),
        ("MAX_ITEMS", REPEATED_SEQUENCE * 100),
        ("MAX_ELEMENTS", REPEATED_SEQUENCE * 100),
    ],
    ids=["short", "long", "fragments", "items", "repeated items", "repeated elements"],
)
def test_counts_are_limited(monkeypatch, limit, tail):
    monkeypatch.setattr(scan, limit, 50)
    with pytest.raises(LimitExceeded, match="more than 50"):
        ElementIndex(Style().file(SMALL) + tail)


def test_inflation_is_limited(monkeypatch):
    monkeypatch.setattr(file, "MAX_INFLATED_BYTES", 2**20)
    data = Style(uid.DeflatedExplicitVRLittleEndian).file(SMALL)
    bomb = data[: ElementIndex(data).root.start] + zlib.compress(bytes(2**21), wbits=-15)
    with pytest.raises(LimitExceeded, match="more than 1 MiB"):
        ElementIndex(bomb)


def test_a_repeated_tag_is_noticed():
    assert ElementIndex(Style().file(SMALL) + header(0x00081030, "LO", 0)).repeats_a_tag


def test_closing_lets_go_of_the_bytes_without_the_collector():
    data = image({"ContentSequence": [{"ContentSequence": [{"TextValue": "x"}]}]})
    gc.disable()
    try:
        references = sys.getrefcount(data)
        with ElementIndex(data):
            assert sys.getrefcount(data) > references
        assert sys.getrefcount(data) == references
    finally:
        gc.enable()


def test_a_marker_whose_length_reads_like_a_vr_is_no_element():
    data = image() + b"\xfe\xff\x15\x00CS\x02\x00AB"
    with pytest.raises(UnreadableObject, match="is no data element"):
        ElementIndex(data)


def test_the_stump_of_a_file_meta_element_is_no_data_set():
    data = image()
    with pytest.raises(UnreadableObject, match="File Meta Information is damaged or cut short"):
        ElementIndex(data[: file.find_data_set(data)[0]] + b"\x02\0\x2e\0" + bytes(6))
