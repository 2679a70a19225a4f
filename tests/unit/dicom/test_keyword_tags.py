from io import BytesIO

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydicom import dcmread

from orthanc_conformance.dicom.keyword_tags import from_dataset, from_file, to_dataset, to_file
from tools import objects

SOP = {"SOPClassUID": "1.2", "SOPInstanceUID": "1.2.3"}
WORDS = st.text("aZ9é王ß", max_size=9)
FLAT = st.fixed_dictionaries(
    {"PatientID": WORDS},
    optional={
        "PatientName": WORDS,
        "PatientComments": st.sampled_from(["", "a\\b", "one\r\ntwo"]),
        "ScheduledStationAETitle": st.sampled_from(["", "A", "A\\BC"]),
        "StudyInstanceUID": st.sampled_from(["", "1.2", "1.22"]),
        "PatientWeight": st.sampled_from(["", "70", "70.5"]),
        "PregnancyStatus": st.sampled_from(["", "4"]),
        "FloatingPointValue": st.sampled_from(["", "0.5\\370000000.0"]),
    },
)
TAGS = st.recursive(
    FLAT,
    lambda inner: st.builds(
        lambda flat, items: flat | {"ContentItemModifierSequence": items},
        FLAT,
        st.lists(inner, max_size=2),
    ),
    max_leaves=4,
)


@given(TAGS)
def test_a_file_reads_back_the_same_here_and_in_pydicom(tags):
    assert from_file(to_file(tags)) == tags
    assert from_dataset(dcmread(BytesIO(to_file(tags)))) == tags


@given(TAGS)
def test_a_data_set_reads_back_the_same(tags):
    assert from_dataset(to_dataset(tags)) == tags


def test_private_and_binary_elements_are_left_out():
    dataset = to_dataset({"PatientID": "P1"})
    dataset.private_block(0x0009, "ACME", create=True).add_new(1, "LO", "x")
    dataset.EncapsulatedDocument = b"%PDF"
    assert from_dataset(dataset) == {"PatientID": "P1"}


@pytest.mark.parametrize(
    ("keyword", "given", "sent"),
    [
        ("PatientWeight", "71,25", "71.25"),
        ("PatientWeight", "1,370", ""),
        ("PatientWeight", "70 kg", ""),
        ("PatientWeight", "*", ""),
        ("NumericValue", "1,5\\2", "1.5\\2"),
        ("SeriesNumber", "one", ""),
        ("Modality", "P\u0422", "P?"),
    ],
)
def test_a_value_that_pydicom_cannot_encode_is_respelled_or_emptied(keyword, given, sent):
    assert from_file(objects.encode(to_dataset(SOP | {keyword: given})))[keyword] == sent


@given(st.sampled_from(["PatientWeight", "SeriesNumber"]), st.text("019.,e-\\ x", max_size=20))
def test_any_text_for_a_number_can_be_encoded(keyword, value):
    assert keyword in from_file(objects.encode(to_dataset(SOP | {keyword: value})))
