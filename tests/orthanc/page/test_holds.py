"""This test shows the commitment holds with their causes in a browser."""

import pytest

from tests.orthanc.test_reused_uids import pair, pixels, uids
from tests.support.faults import UNKNOWN_STATUS
from tools.objects import image


@pytest.fixture(scope="module")
def orthanc(start_guarded):
    return start_guarded({"Reject": ["cp159"]}, config={"OverwriteInstances": True})


def test_each_hold_has_its_cause(show, orthanc):
    same = uids("SOP")
    for file in *pair(), image(same), image(same | pixels() | UNKNOWN_STATUS):
        orthanc.post("/instances", file)
    page = show("quarantine?show=reused")
    assert page.locator("tbody td:nth-child(2)").all_inner_texts() == ["Refused", "Overwritten"]
