"""An Enhanced MR image of three frames, with only the groups that each test is about."""

import pytest
from pydicom import uid

from tests.support.verdicts import findings

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

SHARED = "SharedFunctionalGroupsSequence[0]"
ECHO = {"MREchoSequence": [{"EffectiveEchoTime": 5.0}]}
NO_ECHO_TIME = {"MREchoSequence": [{}]}


def frame(number):
    return f"PerFrameFunctionalGroupsSequence[{number}]"


def of_type(value):
    return {"MRImageFrameTypeSequence": [{"FrameType": [value, "PRIMARY", "T1", "NONE"]}]}


def about(keyword, shared, frames, image_type="ORIGINAL", **more):
    attributes = {
        "SOPClassUID": uid.EnhancedMRImageStorage,
        "ImageType": [image_type, "PRIMARY", "T1", "NONE"],
        "NumberOfFrames": "3",
        "SharedFunctionalGroupsSequence": [shared],
        "PerFrameFunctionalGroupsSequence": frames,
    }
    found = findings(attributes | more, "iod")
    return [(f.rule, f.path, f.count) for f in found if f.attribute == keyword]


@pytest.mark.parametrize(
    ("shared", "frames", "expected"),
    [
        (ECHO, [{}] * 3, []),
        ({}, [ECHO] * 3, []),
        ({}, [{}] * 3, [("iod-type1-missing", f"{SHARED}.MREchoSequence", 1)]),
        ({}, [ECHO, {}, {}], [("iod-type1-missing", f"{frame(1)}.MREchoSequence", 2)]),
        (ECHO, [{}, {}, ECHO], [("iod-constraint", f"{frame(2)}.MREchoSequence", 1)]),
        ({"MREchoSequence": []}, [{}] * 3, [("iod-type1-empty", f"{SHARED}.MREchoSequence", 1)]),
        ({"MREchoSequence": [{}] * 2}, [{}] * 3, [("iod-count", f"{SHARED}.MREchoSequence", 1)]),
    ],
)
def test_a_group_is_shared_or_in_every_frame(shared, frames, expected):
    assert about("MREchoSequence", shared, frames) == expected


def test_a_conditional_group_is_not_required_of_a_derived_image():
    assert about("MREchoSequence", {}, [{}] * 3, "DERIVED") == []


def test_frame_content_may_not_be_shared():
    assert about("FrameContentSequence", {"FrameContentSequence": [{}]}, [{}] * 3) == [
        ("iod-constraint", f"{SHARED}.FrameContentSequence", 1)
    ]


def test_the_same_bytes_are_checked_by_the_type_of_their_own_frame():
    frames = [NO_ECHO_TIME | of_type(each) for each in ("DERIVED", "ORIGINAL", "DERIVED")]
    assert about("EffectiveEchoTime", {}, frames, "MIXED") == [
        ("iod-type1-missing", f"{frame(1)}.MREchoSequence[0].EffectiveEchoTime", 1)
    ]


@pytest.mark.parametrize(
    ("types", "is_missing"),
    [
        (["ORIGINAL"] * 3, True),
        (["DERIVED"] * 3, False),
        (["ORIGINAL", "DERIVED", "DERIVED"], False),
    ],
)
def test_a_shared_group_goes_by_what_all_frames_agree_on(types, is_missing):
    frames = [of_type(each) for each in types]
    assert bool(about("EffectiveEchoTime", NO_ECHO_TIME, frames)) is is_missing


def test_a_frame_goes_by_a_shared_frame_type():
    assert about("EffectiveEchoTime", of_type("ORIGINAL"), [NO_ECHO_TIME] * 3) == [
        ("iod-type1-missing", f"{frame(0)}.MREchoSequence[0].EffectiveEchoTime", 3)
    ]


def test_there_is_an_item_for_each_frame():
    keyword = "PerFrameFunctionalGroupsSequence"
    assert about(keyword, {}, [{}] * 2) == [("iod-count", keyword, 1)]


def test_there_is_an_index_for_each_dimension():
    frames = [
        {"FrameContentSequence": [{"DimensionIndexValues": v}]} for v in ([1, 1], [1], [1, 3])
    ]
    assert about("DimensionIndexValues", {}, frames, DimensionIndexSequence=[{}, {}]) == [
        ("iod-count", f"{frame(1)}.FrameContentSequence[0].DimensionIndexValues", 1)
    ]
