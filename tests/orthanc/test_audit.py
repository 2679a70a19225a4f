"""These tests audit an archive that was filled before the plugin was installed."""

import contextlib
import sqlite3
import subprocess

import pytest

from orthanc_conformance.records.database import Database
from tests.support.docs import code_blocks
from tests.support.faults import THERAPY, UNITY, UNITY_PATH
from tests.support.orthanc import wait_until
from tools.modality import store
from tools.objects import image

pytestmark = pytest.mark.full

# While the file "slow" is in Orthanc's folder, the audit takes its time.
SCRIPT = """
import os, threading, time
from orthanc_conformance import register, rule

@rule("site-slow", "note")
def slow(instance):
    if threading.current_thread().name == "Audit" and os.path.exists("slow"):
        time.sleep(0.6)
    if instance.root.text("StationName") == "RAISE":
        raise ValueError("Phantom^Water")
    return ()

register(rules=[slow])
"""
MANY = 60
ALL_OF_THEM = {"": (MANY, {"cp323-unity-meaning": MANY})}


def progress(orthanc):
    return orthanc.get("/conformance/audit").json()


def reaches(orthanc, state):
    return wait_until(lambda: (now := progress(orthanc))["State"] == state and now, message=state)


def audit(orthanc, route="/conformance/audit"):
    (orthanc.folder / "slow").unlink(missing_ok=True)
    assert orthanc.post(route).json()["State"] == "Running"
    return reaches(orthanc, "Finished")


def under_way(orthanc):
    (orthanc.folder / "slow").touch()
    assert orthanc.post("/conformance/audit").status_code == 200
    wait_until(lambda: progress(orthanc)["Checked"])


def devices(orthanc, source="audit"):
    found = orthanc.get("/conformance/devices", params={"source": source}).json()["Devices"]
    return {device["CallingAet"]: device for device in found}


def counts(orthanc, source="audit"):
    return {
        aet: (device["Objects"], {rule["Rule"]: rule["Objects"] for rule in device["Rules"]})
        for aet, device in devices(orthanc, source).items()
    }


def fill(orthanc):
    for number in range(MANY):
        orthanc.post("/instances", image(UNITY | {"StudyInstanceUID": f"2.25.{number % 7}"}))


class TestAnOldArchive:
    @pytest.fixture(scope="class")
    @classmethod
    def orthanc(cls, start_module_orthanc):
        # These limits are on searches, and must not cut the audit short.
        limits = {"LimitFindResults": 1, "LimitFindInstances": 1}
        orthanc = start_module_orthanc({"Enable": False}, config=limits)
        series = {"StudyInstanceUID": "2.25.1", "SeriesInstanceUID": "2.25.2"}
        store(orthanc.dicom_port, [image(series | each) for each in (UNITY, UNITY, {})], "OLD_CT")
        store(orthanc.dicom_port, [image(UNITY | THERAPY)], "FORGIVEN")
        orthanc.post("/instances", image())
        orthanc.stop()
        with contextlib.closing(sqlite3.connect(orthanc.storage_directory / "index")) as index:
            index.execute("UPDATE Metadata SET value = '20190304T101500' WHERE type = 2")
            index.commit()
        overrides = [{"Match": {"CallingAet": "FORGIVEN"}, "Ignore": ["cp323"]}]
        policy = {"Coerce": ["all"], "Reject": ["all"], "Overrides": overrides}
        orthanc.configure({"Enable": True, **policy})
        return orthanc.start()

    def test_each_sender_gets_its_faults_once_however_often_it_runs(self, orthanc):
        for _ in range(2):
            done = audit(orthanc)
            assert [done[key] for key in ("Total", "Checked", "WithFindings")] == [5, 5, 3]
            assert counts(orthanc) == {
                "OLD_CT": (3, {"cp323-unity-meaning": 2}),
                "FORGIVEN": (1, {"cp159-therapy-description": 1}),
                "": (1, {}),
            }
        assert counts(orthanc, "gate") == {}
        assert orthanc.metric("findings_total") == 0

    def test_nothing_in_the_archive_changes(self, orthanc):
        def state():
            return (
                [
                    orthanc.get(f"/instances/{id}/{part}").content
                    for id in sorted(orthanc.get("/instances").json())
                    for part in ("file", "metadata?expand")
                ],
                orthanc.get("/tools/labels").json(),
                orthanc.get("/conformance/quarantine").json(),
            )

        before = state()
        audit(orthanc)
        assert state() == before
        assert before[1:] == ([], [])

    def test_a_fault_dates_from_its_reception_and_its_example_can_be_checked(self, orthanc):
        audit(orthanc)
        id = devices(orthanc)["OLD_CT"]["ID"]
        (rule,) = orthanc.get(f"/conformance/devices/{id}?source=audit").json()["Rules"]
        assert rule["Trend"] == [{"Day": "2019-03-04", "Objects": 2}]
        route = f"/conformance/instances/{rule['Examples'][0]['Instance']}"
        assert orthanc.get(route).json() == {"Findings": []}
        (finding,) = orthanc.get(f"{route}/check").json()["Findings"]
        assert (finding["Path"], finding["Fixed"]) == (UNITY_PATH, False)

    def test_the_manuals_commands_work(self, orthanc):
        for block in code_blocks("guides/audit.md", "sh"):
            commands = block.replace("curl", "curl --fail").replace(
                "http://localhost:8042", orthanc.url
            )
            subprocess.run(["sh", "-ec", commands], check=True, timeout=60, capture_output=True)
        reaches(orthanc, "Finished")


def test_the_groups_of_the_whole_standard_are_counted_on_every_slice(start_orthanc):
    orthanc = start_orthanc()
    series = {"StudyInstanceUID": "2.25.1", "SeriesInstanceUID": "2.25.2", "PatientSex": None}
    for date in [b"20260101"] * 5 + [b"20261301"]:
        orthanc.post("/instances", image(series | {"ContentDate": date, "ContentTime": "10"}))
    audit(orthanc)
    ((_, by_rule),) = counts(orthanc).values()
    assert {rule.partition("-")[0]: n for rule, n in by_rule.items()} == {"iod": 6, "value": 1}
    assert counts(orthanc) == counts(orthanc, "gate")


# The file "asked" gets the routes of single instances that the audit calls.
ASKING = """
import threading, orthanc
from orthanc_conformance import register

def get(uri, real=orthanc.RestApiGet):
    if threading.current_thread().name == "Audit" and uri.startswith("/instances"):
        with open("asked", "a") as file:
            print(uri, file=file)
    return real(uri)

orthanc.RestApiGet = get
register()
"""


@pytest.mark.parametrize("compression", [False, True])
def test_it_asks_about_no_single_instance_unless_its_file_is_amiss(start_orthanc, compression):
    """For each such question, Orthanc's SQLite index goes through all instances."""
    orthanc = start_orthanc(script=ASKING, config={"StorageCompression": compression})
    series = {"StudyInstanceUID": "2.25.1", "SeriesInstanceUID": "2.25.2"}
    store(orthanc.dicom_port, [image(UNITY | series) for _ in range(4)], "CT")
    audit(orthanc)
    assert counts(orthanc) == {"CT": (4, {"cp323-unity-meaning": 4})}
    assert not (orthanc.folder / "asked").exists()

    cut = orthanc.get("/instances?expand").json()[0]
    file = next(orthanc.storage_directory.rglob(cut["FileUuid"]))
    file.write_bytes(file.read_bytes()[:-8])
    audit(orthanc)
    asked = (orthanc.folder / "asked").read_text().split()
    assert {uri.split("/")[2] for uri in asked} == {cut["ID"]}


class TestStopping:
    @pytest.fixture(scope="class")
    @classmethod
    def orthanc(cls, start_module_orthanc):
        orthanc = start_module_orthanc(script=SCRIPT)
        fill(orthanc)
        return orthanc

    def test_only_one_runs_and_a_cancelled_one_counts_no_further(self, orthanc):
        under_way(orthanc)
        assert orthanc.post("/conformance/audit").status_code == 409
        assert orthanc.post("/conformance/audit/resume").status_code == 409
        cancelled = orthanc.post("/conformance/audit/cancel").json()
        assert cancelled["State"] == "Cancelled"
        assert 0 < cancelled["Checked"] < cancelled["Total"] == MANY
        assert counts(orthanc)[""][0] == cancelled["Checked"]
        assert orthanc.post("/conformance/audit/cancel").status_code == 409
        audit(orthanc)  # While the cancelled worker may still be busy.
        assert counts(orthanc) == ALL_OF_THEM

    @pytest.mark.parametrize("how", ["restart", "reset", "kill"])
    def test_it_is_resumed_where_orthanc_stopped(self, orthanc, how):
        under_way(orthanc)
        getattr(orthanc, how)()
        if how == "kill":
            orthanc.start()
        stopped = progress(orthanc)
        assert stopped["State"] == "Interrupted"
        assert 0 < stopped["Checked"] < MANY
        done = audit(orthanc, "/conformance/audit/resume")
        assert (done["Checked"], done["Started"]) == (MANY, stopped["Started"])
        assert counts(orthanc) == ALL_OF_THEM

    def test_it_waits_for_locked_records_and_loses_no_count(self, orthanc):
        under_way(orthanc)
        with contextlib.closing(sqlite3.connect(orthanc.data_directory / "records.sqlite")) as lock:
            lock.execute("BEGIN IMMEDIATE")
            wait_until(lambda: "The audit waits" in orthanc.log)
        (orthanc.folder / "slow").unlink()
        reaches(orthanc, "Finished")
        assert counts(orthanc) == ALL_OF_THEM


def test_instances_that_come_and_go_cost_no_other_its_check(start_orthanc):
    orthanc = start_orthanc(script=SCRIPT)
    store(orthanc.dicom_port, [image() for _ in range(30)], "GOES")
    going = orthanc.get("/studies").json()
    store(orthanc.dicom_port, [image() for _ in range(30)], "STAYS")
    under_way(orthanc)
    for study in going:
        orthanc.delete(f"/studies/{study}")
    assert store(orthanc.dicom_port, [image()], "COMES") == [0]
    (orthanc.folder / "slow").unlink()
    done = reaches(orthanc, "Finished")
    assert (done["Unchecked"], done["Total"]) == (0, done["Checked"])
    assert counts(orthanc)["STAYS"] == (30, {})


def test_a_lost_file_and_a_rule_that_raises_do_not_end_it(start_orthanc):
    orthanc = start_orthanc(script=SCRIPT, config={"MaximumStorageCacheSize": 0})
    lost, raising, _ = (
        orthanc.post("/instances", image(UNITY | {"StationName": name})).json()["ID"]
        for name in ("LOST", "RAISE", "SOUND")
    )
    name = orthanc.get(f"/instances/{lost}").json()["FileUuid"]
    next(orthanc.storage_directory.rglob(name)).unlink()
    done = audit(orthanc.restart())
    assert [done[key] for key in ("Checked", "WithFindings", "Unchecked")] == [2, 2, 1]
    assert f"cannot read instance {lost}" in orthanc.log
    assert orthanc.metric("internal_errors_total", component="audit") == 1
    assert orthanc.get(f"/conformance/instances/{lost}/check").status_code == 502
    assert orthanc.get(f"/conformance/instances/{raising}/check").status_code == 500
    assert "Phantom" not in orthanc.log


def test_without_threads_it_is_refused_with_the_reason(start_orthanc):
    orthanc = start_orthanc(config={"Python": {"AllowThreads": False}})
    answer = orthanc.post("/conformance/audit")
    assert answer.status_code == 503
    assert "AllowThreads" in answer.json()["Message"]
    assert orthanc.metric("feature_active", feature="Audit") == 0


def test_it_fails_without_orthancs_index_and_is_resumed(start_orthanc, own_postgres):
    index = {"EnableIndex": True, "ConnectionUri": own_postgres.new_database(), "Lock": False}
    config = {"PostgreSQL": index | {"MaximumConnectionRetries": 1, "ConnectionRetryInterval": 1}}
    orthanc = start_orthanc(config=config, plugins=["postgresql-index"], script=SCRIPT)
    fill(orthanc)
    under_way(orthanc)
    own_postgres.stop()
    failed = reaches(orthanc, "Failed")
    assert failed["Reason"].startswith("Orthanc answered")
    own_postgres.start()
    assert audit(orthanc, "/conformance/audit/resume")["Unchecked"] == 0
    assert counts(orthanc) == ALL_OF_THEM


def test_two_nodes_share_one_audit(start_orthanc, postgres, tmp_path):
    url = postgres.new_database()
    index = {"EnableIndex": True, "ConnectionUri": url, "Lock": False}
    config = {"PostgreSQL": index, "StorageDirectory": str(tmp_path / "storage")}
    one, other = (
        start_orthanc({"Database": url}, config=config, plugins=["postgresql-index"], script=SCRIPT)
        for _ in range(2)
    )
    fill(one)
    under_way(one)
    assert other.post("/conformance/audit").status_code == 409
    assert other.post("/conformance/audit/cancel").json()["Checked"] > 0
    assert progress(one)["State"] == "Cancelled"

    under_way(one)
    one.kill()
    assert progress(other)["State"] == "Running"
    with contextlib.closing(Database(tmp_path, url)) as records, records.write("totals") as writing:
        writing.run("UPDATE audit SET updated = updated - 60")  # A minute passes.
    assert progress(other)["State"] == "Interrupted"
    audit(other, "/conformance/audit/resume")
    assert counts(other) == ALL_OF_THEM
