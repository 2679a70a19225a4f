"""These tests match an image to the worklist items that it has performed."""

import pytest

from orthanc_conformance.dicom.index import ElementIndex
from orthanc_conformance.dicom.keyword_tags import STEPS, to_file
from orthanc_conformance.patients.matcher import PatientMatcher
from orthanc_conformance.worklist import order_matching
from orthanc_conformance.worklist.item import ItemSource, WorklistItem

PATIENT = {"PatientID": "P1", "PatientName": "Tarn^Ilse"}
RIGHT_SIDE = [
    {"Laterality": "R"},
    {"ImageLaterality": "R"},
    {"SharedFunctionalGroupsSequence": [{"FrameAnatomySequence": [{"FrameLaterality": "R"}]}]},
]


def performed(database, image, *procedures, modality="MR"):
    step = {STEPS: [{"Modality": modality}]}
    items = [
        WorklistItem(
            each, ItemSource.REST, PATIENT | step | {"RequestedProcedureDescription": each}
        )
        for each in procedures
    ]
    image = PATIENT | {"Modality": modality, "Rows": "2"} | image
    with database.read() as transaction:
        steps = order_matching.performed_steps(image, items, PatientMatcher(transaction))
    return [item.id for item in steps]


@pytest.mark.parametrize("side", RIGHT_SIDE)
def test_an_image_performs_only_the_order_of_its_own_side(database, side):
    assert performed(database, side, "Knee left") == []
    assert performed(database, side, "Knee left", "Knee right") == ["Knee right"]


@pytest.mark.parametrize("side", RIGHT_SIDE)
def test_the_side_is_read_from_an_indexed_object_too(side):
    with ElementIndex(to_file(side)) as index:
        assert order_matching.stated_side(index.root) == "R"


@pytest.mark.parametrize(
    ("sop_class", "modality", "done"),
    [("7", "MR", False), ("7.4", "MR", False), ("7", "ES", True), ("77.1.4", "MR", True)],
)
def test_secondary_capture_performs_only_the_exam_of_a_camera(database, sop_class, modality, done):
    image = {"SOPClassUID": f"1.2.840.10008.5.1.4.1.1.{sop_class}"}
    assert performed(database, image, "Exam", modality=modality) == ["Exam"] * done
