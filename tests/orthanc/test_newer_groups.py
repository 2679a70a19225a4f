"""These tests check that `encoding`, `value` and `pixel` repair and refuse only when named."""

import pytest

from tests.support.senders import (
    SENDERS,
    by_dcmtk,
    findings,
    stored_bytes,
    stored_dataset,
    storescu,
)
from tools.objects import image

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

FAULTY = {"StudyDate": b"2026.03.04", "PixelSpacing": b"0,25\\0,25", "KVP": b"80/90"}
NAMED = {
    "Match": {"StationName": "NAMED"},
    "Coerce": ["value"],
    "Reject": ["value-number:KVP", "pixel"],
    "Ignore": ["value:StudyID"],
}


@pytest.fixture(scope="module")
def orthanc(start_module_orthanc):
    return start_module_orthanc({"Coerce": ["all"], "Reject": ["all"], "Overrides": [NAMED]})


def named(attributes):
    return image({"StationName": "NAMED"} | attributes)


@pytest.mark.parametrize("send", SENDERS)
def test_a_policy_of_1_0_0_reports_them_and_does_no_more(orthanc, send):
    file = image(FAULTY | {"Rows": 9})
    assert send(orthanc, file)
    rules = "value-date-separators", "value-number", "pixel-too-short"
    assert findings(orthanc, file) == dict.fromkeys(rules, False)
    assert b"CORRECT" not in stored_bytes(orthanc, file)


def test_an_object_is_refused_for_the_named_attribute_or_group(orthanc):
    assert not by_dcmtk(orthanc, named({"KVP": b"80/90"}))
    assert not by_dcmtk(orthanc, named({"Rows": 9}))
    assert by_dcmtk(orthanc, named({"SliceThickness": b"80/90"}))


def test_each_slice_of_a_series_is_repaired_and_judged_by_its_own_values(orthanc):
    series = {"StudyInstanceUID": "2.25.1", "SeriesInstanceUID": "2.25.2", "StudyID": "1" * 20}
    locations = [b"1.5", b"2.5", b"3.5", b"4.5", b"5,5", b"6.5"]
    slices = [named(series | FAULTY | {"KVP": "80", "SliceLocation": at}) for at in locations]
    storescu(orthanc, slices)
    for number, file in enumerate(slices, 1):
        assert findings(orthanc, file) == {"value-date-separators": True, "value-number": True}
        stored = stored_dataset(orthanc, file)
        assert (stored.StudyDate, stored.PixelSpacing) == ("20260304", [0.25, 0.25])
        assert stored.SliceLocation == number + 0.5
    assert orthanc.metric("internal_errors_total") == 0
