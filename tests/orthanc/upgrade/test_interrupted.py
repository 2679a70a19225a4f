"""These tests cover an upgrade that is slow, is killed halfway, or leaves one node on 1.0.0."""

import pytest

from tests.support import hl7, release, senders, worklist
from tests.support.faults import IMAGE_TYPE, UNITY
from tests.support.orthanc import wait_until
from tests.support.traffic import REFUSED, Traffic, records, start_site
from tools import modality
from tools.objects import image

# While the file `stall` is there, the migration stands still just after it has dropped a table.
STALLING = """
import pathlib, time, orthanc_conformance
from orthanc_conformance.records import postgresql, sqlite

def stalling(run):
    def wrapped(self, sql, /, **parameters):
        rows = run(self, sql, **parameters)
        while "DROP TABLE worklist_hot_lab" in sql and pathlib.Path("stall").exists():
            pathlib.Path("stalled").touch()
            time.sleep(0.1)
        return rows
    return wrapped

for kind in (sqlite.SqliteConnection, postgresql.PostgresqlConnection):
    kind.run = stalling(kind.run)
orthanc_conformance.register()
"""


@pytest.fixture(params=["sqlite", "postgresql"])
def settings(request):
    if request.param == "sqlite":
        return {}
    return {"Database": request.getfixturevalue("postgres").new_database()}


def test_images_flow_meanwhile_and_a_kill_leaves_the_records_to_either_release(
    start_orthanc, earlier, settings
):
    orthanc = start_site(start_orthanc, settings, script=STALLING, started=False)
    traffic = Traffic(release.switch(orthanc, earlier))
    traffic.fill_records()
    (orthanc.folder / "stall").touch()
    release.switch(orthanc, release.TODAY)
    wait_until((orthanc.folder / "stalled").exists)

    traffic.store()
    assert modality.store(orthanc.dicom_port, [image(IMAGE_TYPE)]) == [REFUSED]
    assert hl7.send(orthanc.hl7_port, hl7.fdg_order("EARLY")).code == "AR"
    assert worklist.find(orthanc.dicom_port) == (0xC000, [])
    assert "being upgraded" in records(orthanc)["Reason"]
    wait_until(lambda: "Saving device totals failed" in orthanc.log)
    # Only the refused object that has no copy.
    assert orthanc.metric("internal_errors_total") == 1
    assert orthanc.metric("internal_errors_total", component="quarantine") == 1
    orthanc.kill()

    (orthanc.folder / "stall").unlink()
    for package in (earlier, release.TODAY):
        release.switch(orthanc, package)
        traffic.fill_records()
        traffic.assert_nothing_lost()
    assert "The records are upgraded" in orthanc.log


def test_a_node_that_is_left_behind_stores_images_and_serves_no_worklist(
    start_orthanc, earlier, postgres
):
    shared = {"Database": postgres.new_database()}
    behind = release.switch(start_site(start_orthanc, shared, started=False), earlier)
    traffic = Traffic(behind)
    traffic.fill_records()
    ahead = start_site(start_orthanc, shared)
    assert records(ahead)["Available"]

    traffic.refuse()  # It has not yet noticed.
    assert worklist.find(behind.dicom_port) == (0xC000, [])
    assert "a later release" in records(behind)["Reason"]
    assert hl7.send(behind.hl7_port, hl7.fdg_order("LATE")).code == "AR"
    traffic.store()
    assert ahead.get("/conformance/quarantine/studies").json()["Total"] == 2
    release.switch(behind, release.TODAY)
    traffic.assert_nothing_lost()


def test_after_going_back_only_findings_that_a_series_shares_cannot_be_read(start_orthanc, earlier):
    orthanc = start_orthanc()
    series = {"StudyInstanceUID": "2.25.1", "SeriesInstanceUID": "2.25.2"}
    files = [image(series | UNITY) for _ in range(12)]
    assert modality.store(orthanc.dicom_port, files) == [0] * 12
    first = senders.findings(orthanc, files[0])
    release.switch(orthanc, earlier)
    assert senders.findings(orthanc, files[0]) == first
    last = f"/conformance/instances/{senders.instance_id(orthanc, files[-1])}"
    assert orthanc.get(last).status_code == 500
    assert senders.by_rest(orthanc, image(series | UNITY))
    release.switch(orthanc, release.TODAY)
    assert senders.findings(orthanc, files[-1]) == first
