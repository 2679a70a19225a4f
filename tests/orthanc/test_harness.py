"""These tests check the helper class `Orthanc`, with a small script in place of the plugin."""

import pytest

SCRIPT = """
import json, sqlite3, ssl, sys
import orthanc, pydicom, pynetdicom

def answer(output, uri, **request):
    output.AnswerBuffer(json.dumps(sys.path), "application/json")

orthanc.RegisterRestCallback("/path", answer)
"""


def test_orthanc_comes_back_from_reset_restart_and_kill(start_orthanc):
    orthanc = start_orthanc(script=SCRIPT)
    for interrupt in (orthanc.reset, orthanc.restart, orthanc.kill):
        interrupt()
        if not orthanc.running:
            orthanc.restart()
        assert orthanc.get("/path").ok
    assert orthanc.log.count("Orthanc has started") == 4
    assert orthanc.stop() == 0


def test_a_script_that_raises_stops_the_start(start_orthanc):
    orthanc = start_orthanc(script="raise ValueError('no good')", started=False)
    assert "no good" in orthanc.failed_start()


@pytest.mark.full
def test_full_orthanc_has_labels(start_orthanc):
    assert start_orthanc(stock=True).get("/system").json()["HasLabels"]
