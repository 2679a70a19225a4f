"""This test shows the backlog of large objects in a browser."""

import pytest

from tests.orthanc.test_large_objects import SCRIPT, large
from tests.support.browser import settled

pytestmark = pytest.mark.full


def test_the_status_view_shows_the_backlog(page, start_guarded, tmp_path):
    (pause := tmp_path / "pause").touch()
    try:
        orthanc = start_guarded(script=SCRIPT.format(pause=str(pause)))
        orthanc.post("/instances", large()).raise_for_status()
        page.goto(f"{orthanc.url}/conformance/app/#/status")
        assert "1 object" in settled(page).locator("main").inner_text()
    finally:
        pause.unlink()
