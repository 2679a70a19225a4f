"""These tests send large objects, whose inspection and comparison end in the background.

A rule of the site holds up the background work for as long as a file exists. Run the tests on every
version of Orthanc that has AllowThreads.
"""

import contextlib
import io
import shutil
import time
from concurrent.futures import ThreadPoolExecutor

import pydicom
import pytest
from pydicom import uid

from orthanc_conformance.engine.extent import LARGE_SIZE
from tests.orthanc.test_reused_uids import RULE, pixels, uids
from tests.support import commitment, outages
from tests.support.commitment import COMMITTED, FAILURE
from tests.support.faults import THERAPY, UNKNOWN_STATUS
from tests.support.orthanc import wait_until
from tests.support.postgres import USER, Postgres
from tests.support.senders import (
    by_dcmtk,
    by_rest,
    findings,
    instance_id,
    quarantined,
    stored_bytes,
)
from tools.objects import encode, image

pytestmark = pytest.mark.full

SCRIPT = """
import os, threading, time
import orthanc_conformance
from orthanc_conformance import Fault, rule
from orthanc_conformance.gate import deferred

def pause():
    while threading.current_thread().name == "Checking large objects" and os.path.exists({pause!r}):
        time.sleep(0.02)

@rule("site-marked", "warning")
def marked(instance):
    "The object has a comment."
    if "ImageComments" in instance.root:
        yield Fault(instance.root, "ImageComments", "It has a comment.")

work_on = deferred.DeferredWork._work_on
deferred.DeferredWork._work_on = lambda *arguments: pause() or work_on(*arguments)
orthanc_conformance.register(rules=[marked])
"""
POLICY = {"Coerce": ["cp159-therapy-description"], "Reject": ["cp159-intervention-item"]}
REFERENCE = {"ReferencedSOPClassUID": uid.CTImageStorage, "ReferencedSOPInstanceUID": "2.25.7"}
MANY = {"ReferencedImageSequence": [REFERENCE] * (LARGE_SIZE // 3)}
REPORTED = {"PatientSex": "U", "ImageComments": "Test"}
SIDE = 2048  # Such an image has 8 MiB of pixel data.


def large(*attributes):
    return image({key: value for each in (MANY, *attributes) for key, value in each.items()})


def changed(file, transfer_syntax=uid.ExplicitVRLittleEndian, **attributes):
    data_set = pydicom.dcmread(io.BytesIO(file))
    data_set.update(attributes)
    return encode(data_set, transfer_syntax)


def with_other_pixels(file):
    return changed(file, PixelData=bytes(2 * SIDE * SIDE))


@pytest.fixture(scope="module")
def device():
    with commitment.modality() as requester:
        yield requester


@pytest.fixture(scope="module")
def pause_file(tmp_path_factory):
    return tmp_path_factory.mktemp("large") / "pause"


@pytest.fixture(scope="module")
def options(pause_file, device):
    def with_config(**config):
        return {"script": SCRIPT.format(pause=str(pause_file)), "config": device.config | config}

    return with_config


@pytest.fixture
def paused(pause_file):
    @contextlib.contextmanager
    def pausing():
        pause_file.touch()
        try:
            yield
        finally:
            pause_file.unlink()

    return pausing


@pytest.fixture(scope="module")
def orthanc(start_module_orthanc, options):
    return start_module_orthanc(POLICY, **options(CheckRevisions=True))


def settled(orthanc):
    wait_until(lambda: orthanc.metric("pending_objects") == 0)
    assert not list(orthanc.data_directory.glob("pending-objects/*"))


def waits_for_the_work(paused, send, ask):
    """Call `send` and then `ask` while the work is held up. Return the answer that comes later."""
    with ThreadPoolExecutor(1) as pool:
        with paused():
            send()
            answer = pool.submit(ask)
            time.sleep(0.7)
            assert not answer.done()
        return answer.result()


def totals(orthanc, station):
    """Return the reports of the devices with this Station Name, of which each sender has one."""
    devices = orthanc.get("/conformance/devices").json()["Devices"]
    ids = sorted(device["ID"] for device in devices if station in device.values())
    return [orthanc.get(f"/conformance/devices/{id}").json() for id in ids]


def test_the_results_equal_those_of_a_check_in_the_callback(start_orthanc, options):
    def results(orthanc):
        assert [by_dcmtk(orthanc, file) for file in files] == [True, True, False, True, True]
        (entry,) = quarantined(orthanc, refused)
        ids = [instance_id(orthanc, file) for file in files[:2]]
        answers = [orthanc.get(f"/conformance/instances/{id}").json() for id in ids]
        labels = [orthanc.get(f"/instances/{id}/study").json()["Labels"] for id in ids]
        (reused,) = quarantined(orthanc, plain)
        device = totals(orthanc, "CT1")
        counted = {
            line
            for line in orthanc.get("/conformance/metrics").text.splitlines()
            if "_total{" in line and not line.endswith(" 0.0")
        }
        entries = [(each["RefusedFor"], each["Findings"]) for each in (entry, reused)]
        return answers, labels, entries, counted, without_times(device)

    def without_times(value):
        if isinstance(value, dict):
            return {k: without_times(v) for k, v in value.items() if "Seen" not in k}
        return list(map(without_times, value)) if isinstance(value, list) else value

    plain, refused = large(REPORTED), large(REPORTED, UNKNOWN_STATUS)
    files = [plain, large(REPORTED, THERAPY), refused, plain, changed(plain, PixelData=bytes(128))]
    later = results(start_orthanc(POLICY, **options()))
    assert later == results(start_orthanc(POLICY, **options(Python={"AllowThreads": False})))
    assert {"site-marked", "iod-enumerated-value"} <= {f["Rule"] for f in later[0][1]["Findings"]}


def test_the_routes_wait_and_the_backlog_shows(orthanc, paused):
    file = large(REPORTED, THERAPY)

    def send():
        assert by_rest(orthanc, file)
        assert b"STENT" in stored_bytes(orthanc, file)
        assert orthanc.metric("pending_objects") == 1
        assert orthanc.get("/conformance/status").json()["Pending"]["Objects"] == 1
        assert by_rest(orthanc, small := image(REPORTED))
        assert "site-marked" in findings(orthanc, small)

    found = waits_for_the_work(paused, send, lambda: findings(orthanc, file))
    assert (found["site-marked"], found["cp159-therapy-description"]) == (False, True)
    file = large(REPORTED)

    def of_study():
        study = orthanc.get(f"/instances/{instance_id(orthanc, file)}/study").json()["ID"]
        return orthanc.get(f"/conformance/studies/{study}").text

    assert "site-marked" in waits_for_the_work(paused, lambda: by_rest(orthanc, file), of_study)
    file = large(REPORTED, UNKNOWN_STATUS)
    (entry,) = waits_for_the_work(
        paused, lambda: by_rest(orthanc, file), lambda: quarantined(orthanc, file)
    )
    assert "site-marked" in str(entry["Findings"])
    settled(orthanc)


def test_an_instance_that_is_deleted_before_its_turn_is_counted(orthanc, paused):
    file = large(REPORTED, {"StationName": "DELETED"})
    with paused():
        assert by_rest(orthanc, file)
        orthanc.delete(f"/instances/{instance_id(orthanc, file)}")
        assert by_rest(orthanc, changed(file, ReferencedImageSequence=[], PatientSex="F"))
    assert "iod-enumerated-value" not in findings(orthanc, file)
    assert "iod-enumerated-value" in str(totals(orthanc, "DELETED"))
    assert orthanc.metric("internal_errors_total") == 0


def test_a_copy_inherits_the_repairs_of_a_pending_instance(orthanc, paused):
    file = large(THERAPY)
    with paused():
        study = orthanc.post("/instances", file).json()["ParentStudy"]
        keep = {"Keep": ["SOPInstanceUID"], "Force": True, "Replace": {"StudyID": "2"}}
        copy = orthanc.post(f"/studies/{study}/modify", json=keep).json()["ID"]
    assert "cp159-therapy-description" in orthanc.get(f"/conformance/studies/{copy}").text


def test_a_resent_image_is_recognised_without_background_work(orthanc, device, paused):
    file = image(THERAPY, size=SIDE)
    with paused():
        assert by_rest(orthanc, file)
        assert by_dcmtk(orthanc, file)
        assert by_rest(orthanc, changed(file, uid.ImplicitVRLittleEndian))
        assert orthanc.metric("pending_objects") == 0
        assert device.commit(orthanc, file) == [COMMITTED]


def test_commitment_waits_for_the_comparison(orthanc, device, paused):
    file = image(size=SIDE)
    assert by_rest(orthanc, file)
    same, other = changed(file, StudyID="7"), with_other_pixels(file)
    for again, result in (same, COMMITTED), (other, FAILURE):
        answer = waits_for_the_work(
            paused,
            lambda again=again: by_dcmtk(orthanc, again),
            lambda: device.commit(orthanc, file),
        )
        assert answer == [result]
    assert [entry["RefusedFor"] for entry in quarantined(orthanc, file)] == [[RULE]]


def test_an_object_is_kept_if_the_instance_goes_before_the_comparison(orthanc, paused):
    file = image(size=SIDE)
    with paused():
        assert by_rest(orthanc, file)
        assert by_rest(orthanc, other := with_other_pixels(file))
        orthanc.delete(f"/instances/{instance_id(orthanc, file)}")
    (entry,) = quarantined(orthanc, file)
    assert orthanc.get(f"/conformance/quarantine/{entry['ID']}/file").content == other


def test_the_work_survives_a_kill_and_an_outage(start_orthanc, options, device, paused):
    orthanc = start_orthanc(POLICY, **options())
    report, file = large(REPORTED, {"StationName": "KILLED"}), image(size=SIDE)
    with paused():
        assert all(by_rest(orthanc, each) for each in (file, with_other_pixels(file), report))
        orthanc.kill()
        orthanc.start()
        assert orthanc.metric("pending_objects") == 2
        outage = contextlib.ExitStack()
        outage.enter_context(outages.locked(orthanc))
    with outage:
        assert "site-marked" in findings(orthanc, report)
        assert device.commit(orthanc, file) == [FAILURE]
    wait_until(lambda: quarantined(orthanc, file))
    assert device.commit(orthanc, file) == [FAILURE]
    assert totals(orthanc, "KILLED")[0]["Objects"] == 1
    settled(orthanc)


def test_everything_is_done_at_once_if_the_object_cannot_be_kept(start_orthanc, options, paused):
    orthanc, file, report = start_orthanc(**options()), image(size=SIDE), large(REPORTED)
    shutil.rmtree(folder := orthanc.data_directory / "pending-objects", ignore_errors=True)
    orthanc.data_directory.mkdir(exist_ok=True)
    folder.touch()
    with paused():
        assert all(by_rest(orthanc, each) for each in (file, with_other_pixels(file), report))
        assert len(quarantined(orthanc, file)) == 1
        assert "site-marked" in findings(orthanc, report)


def test_an_overwritten_object_leaves_no_findings_behind(start_orthanc, options, paused):
    orthanc = start_orthanc(**options(OverwriteInstances=True))
    same = uids("Study", "Series", "SOP")
    first, second = large(same, REPORTED, pixels()), large(same, THERAPY, pixels())
    with paused():
        assert (by_rest(orthanc, first), by_rest(orthanc, second)) == (True, True)
    assert findings(orthanc, second).keys() == {"cp159-therapy-description", RULE}
    (entry,) = quarantined(orthanc, first)
    assert orthanc.get(f"/conformance/quarantine/{entry['ID']}/file").content == first
    assert orthanc.metric("findings_total", rule="site-marked") == 1


def test_the_other_node_waits_too(start_orthanc, options, device, paused):
    with Postgres() as server, contextlib.ExitStack() as stack:
        url = server.new_database()
        index = {"Host": "127.0.0.1", "Port": server.port, "Username": USER, "Lock": False}
        index |= {"EnableIndex": True, "EnableStorage": True, "Database": url.rpartition("/")[2]}
        shared = options(PostgreSQL=index) | {"plugins": ["postgresql-index", "postgresql-storage"]}
        one, other = nodes = [start_orthanc({"Database": url}, **shared) for _ in range(2)]
        for node in nodes:
            stack.callback(node.stop)  # Orthanc does not stop once its database is gone.
        report, file = large(REPORTED, {"StationName": "SHARED"}), image(size=SIDE)
        assert by_rest(one, file)
        found = waits_for_the_work(
            paused, lambda: by_rest(one, report), lambda: findings(other, report)
        )
        assert ("site-marked" in found, totals(other, "SHARED")[0]["Objects"]) == (True, 1)
        answer = waits_for_the_work(
            paused,
            lambda: by_rest(one, with_other_pixels(file)),
            lambda: device.commit(other, file),
        )
        assert answer == [FAILURE]
        assert [node.metric("internal_errors_total") for node in nodes] == [0, 0]


def test_the_duration_includes_the_comparison(orthanc):
    def seconds_for(file):
        count, before = (
            orthanc.metric(f"inspection_duration_seconds_{n}") for n in ("count", "sum")
        )
        assert by_rest(orthanc, file)
        wait_until(lambda: orthanc.metric("inspection_duration_seconds_count") == count + 1)
        return orthanc.metric("inspection_duration_seconds_sum") - before

    # Both objects are too small to wait for their comparison.
    file = image(size=SIDE - 100)
    assert seconds_for(file) < seconds_for(changed(file, PixelData=bytes(2 * (SIDE - 100) ** 2)))
