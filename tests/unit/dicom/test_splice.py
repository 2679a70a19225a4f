import dataclasses

import pytest
from hypothesis import given
from hypothesis import strategies as st

from orthanc_conformance.dicom.errors import ValueTooLong
from orthanc_conformance.dicom.index import ElementIndex
from orthanc_conformance.dicom.splice import splice
from tests.support import data_sets
from tests.support.data_sets import Style, even, header, tree
from tools.objects import image

# One tag before all others of an item, two among them and one after them.
EDITABLE = {0x00080050: "SH", 0x00180015: "CS", 0x00181030: "LO", 0x40080042: "LO"}


def visible(content):
    yield content
    for tag, (vr, value) in sorted(content.items()):
        if vr == "SQ" and tag != data_sets.PRIVATE_SEQUENCE:
            for item in value:
                yield from visible(item)


def inflated(data):
    return ElementIndex(data).data


@given(data_sets.objects(), st.data())
def test_edits_give_the_bytes_of_an_object_that_was_written_so(example, data):
    style, content = example
    trees = list(visible(content))
    if style.group_lengths:
        # An edit adds or removes no group length, so each group must be there to stay.
        for each in trees:
            each.update({tag & 0xFFFF0000 | 0x0FFF: ("LO", b"") for tag in EDITABLE})
    index = ElementIndex(style.file(content))
    edits = []
    for item, each in zip(index.items, trees, strict=True):
        values = st.none() | data_sets.words
        for tag, text in data.draw(
            st.dictionaries(st.sampled_from(list(EDITABLE)), values)
        ).items():
            if text is None:
                edits.append(item.remove(tag))
                each.pop(tag, None)
            else:
                edits.append(item.set(tag, text))
                each[tag] = (EDITABLE[tag], even(text))
    assert inflated(splice(index, edits)) == inflated(style.file(content))


def test_a_deflated_object_stays_deflated_and_even():
    style = Style(data_sets.SYNTAXES[3])
    for text in ("A", "ABCD", "ABCDEFG"):
        index = ElementIndex(style.file(tree(SOPClassUID=("UI", "1.23"))))
        edited = splice(index, [index.root.set("StudyID", text)])
        assert len(edited) % 2 == 0
        assert ElementIndex(edited).deflated
        assert ElementIndex(edited).root.text("StudyID") == text


def test_an_element_after_encapsulated_pixel_data_can_be_edited():
    content = tree(SOPClassUID=("UI", "1.23")) | {0x7FE00010: ("fragments", [b"", b"\xff\xd8"])}
    style = dataclasses.replace(Style(), group_lengths=True)
    index = ElementIndex(style.file(content | {0xFFFCFFFC: ("OB", b"")}))
    edited = splice(index, [index.root.set(0xFFFCFFFC, b"1234")])
    assert edited == style.file(content | {0xFFFCFFFC: ("OB", b"1234")})


def test_an_element_keeps_the_vr_that_it_was_written_with():
    start = Style().file(tree(SOPClassUID=("UI", "1.23")))
    index = ElementIndex(start + header(0x00081030, "UN", 2) + b"AB")
    edited = splice(index, [index.root.set("StudyDescription", "ABC")])
    assert edited == start + header(0x00081030, "UN", 4) + b"ABC "


def test_a_value_beyond_its_length_field_is_refused():
    index = ElementIndex(image())
    with pytest.raises(ValueTooLong, match="ImageComments"):
        splice(index, [index.root.set("ImageComments", "x" * 70_000)])


def test_edits_that_overlap_are_refused():
    index = ElementIndex(image({"ContentSequence": [{"TextValue": "a"}]}))
    edits = [index.root.remove("ContentSequence"), index.items[1].set("TextValue", "abcd")]
    with pytest.raises(ValueError, match="overlap"):
        splice(index, edits)
