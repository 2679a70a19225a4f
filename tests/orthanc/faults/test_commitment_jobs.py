"""These tests kill Orthanc at each step of its commitment job, and check the later report."""

import functools
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.commitment import (
    COMMITTED,
    FAILURE,
    Modality,
    damage,
    reports_waiting,
    store_images,
    stored_path,
)
from tests.support.orthanc import wait_until
from tools.modality import reference
from tools.runtime.orthanc import find_orthanc
from tools.runtime.server import merged

pytestmark = pytest.mark.full

PLUGIN = "import orthanc_conformance\northanc_conformance.register()\n"
# With an index plugin, the plugin cannot reach the jobs before Orthanc runs them.
AS_WITH_AN_INDEX_PLUGIN = f"""
from orthanc_conformance.commitment.restored_jobs import RestoredJobs
RestoredJobs.rewind = lambda *_: {{}}
{PLUGIN}"""
# Like version 1.1.0, this script answers each look-up in Orthanc's job. It hangs in one step.
EARLIER_VERSION = """
import itertools, time, orthanc
steps = itertools.count()

def step(*_):
    if next(steps) == {position}:
        orthanc.LogWarning("The job hangs")
        time.sleep(600)
    return orthanc.StorageCommitmentFailureReason.SUCCESS

orthanc.RegisterStorageCommitmentScpCallback(step, step)
"""
HANGS_BEFORE_CANCELLING = f"""
import time, orthanc
from orthanc_conformance.host.rest_api import OrthancRestApi
post = OrthancRestApi.post

def hang(self, uri, body):
    if uri.endswith("/cancel"):
        orthanc.LogWarning("The job hangs")
        time.sleep(600)
    return post(self, uri, body)

OrthancRestApi.post = hang
{PLUGIN}"""


@pytest.fixture
def device():
    return Modality()


def kill_with_the_job_saved(orthanc):
    wait_until(lambda: "The job hangs" in orthanc.log)
    # Another job makes Orthanc save all jobs, which it otherwise does every ten seconds.
    job = orthanc.post("/tools/create-archive", json={"Resources": [], "Asynchronous": True})
    wait_until(lambda: orthanc.get(job.json()["Path"]).json()["State"] == "Success")
    log = orthanc.storage_directory / "index-wal"
    wait_until(lambda: b"StorageCommitmentScp" in log.read_bytes())
    time.sleep(0.5)  # Orthanc looks for changed jobs every 0.1 s.
    orthanc.kill()


def start_with(orthanc, script):
    (orthanc.folder / "site_script.py").write_text(script)
    orthanc.restart()


def wait_until_idle(orthanc):
    """Wait until no job and no report is left that could still reach the device."""
    unfinished = {"Pending", "Running"}
    wait_until(lambda: not unfinished & {j["State"] for j in orthanc.get("/jobs?expand").json()})
    wait_until(lambda: not reports_waiting(orthanc))


@pytest.mark.parametrize(
    ("position", "script", "padding"),
    [
        pytest.param(0, PLUGIN, 0, id="set-up"),
        pytest.param(1, PLUGIN, 0, id="first look-up"),
        pytest.param(2, PLUGIN, 0, id="second look-up"),
        pytest.param(1, AS_WITH_AN_INDEX_PLUGIN, 1000, id="first look-up, index plugin"),
        pytest.param(2, AS_WITH_AN_INDEX_PLUGIN, 0, id="second look-up, index plugin"),
    ],
)
def test_an_interrupted_job_is_answered_by_the_plugin(
    start_orthanc, device, position, script, padding
):
    if script == AS_WITH_AN_INDEX_PLUGIN and find_orthanc().version >= (1, 13):
        pytest.skip("this Orthanc does not restore commitment jobs")
    orthanc = start_orthanc(config=device.config, script=EARLIER_VERSION.format(position=position))
    files = store_images(orthanc, 2)
    damage(stored_path(orthanc, files[0]))
    references = [*map(reference, files), *(("2.25.1", f"2.25.{n}") for n in range(padding))]
    with device:
        transaction = device.ask(orthanc.dicom_port, references)
        kill_with_the_job_saved(orthanc)
        start_with(orthanc, script)
        assert device.reasons(transaction, *files) == [FAILURE, COMMITTED]
        wait_until_idle(orthanc)
    assert len(device.events) == 1


def test_a_set_up_that_runs_again_is_the_same_request(start_orthanc, device):
    orthanc = start_orthanc(config=device.config, script=HANGS_BEFORE_CANCELLING)
    with device:
        assert device.commit(orthanc, *store_images(orthanc, 1)) == [COMMITTED]
        wait_until(lambda: not reports_waiting(orthanc))
        kill_with_the_job_saved(orthanc)
        start_with(orthanc, PLUGIN)
        wait_until_idle(orthanc)
    assert orthanc.version >= (1, 13) or "StorageCommitmentScp" in orthanc.get("/jobs?expand").text
    assert len(device.events) == 1


def test_a_job_that_cannot_be_cancelled_sends_no_report_of_its_own(start_orthanc, device):
    script = HANGS_BEFORE_CANCELLING.replace("time.sleep(600)", "raise RuntimeError")
    orthanc = start_orthanc(config=device.config, script=script)
    with device:
        assert device.commit(orthanc, *store_images(orthanc, 1)) == [COMMITTED]
        wait_until_idle(orthanc)
    assert len(device.events) == 1


def test_without_threads_jobs_that_leave_the_history_cause_no_deadlock(start_orthanc):
    devices = [Modality(f"CT{number}") for number in range(3)]
    config = functools.reduce(merged, (device.config for device in devices))
    orthanc = start_orthanc(
        config=config | {"Python": {"AllowThreads": False}, "JobsHistorySize": 1}
    )
    files = store_images(orthanc, 1)

    def commit_often(device):
        with device:
            return [device.commit(orthanc, *files) for _ in range(20)]

    with ThreadPoolExecutor(len(devices)) as pool:
        assert list(pool.map(commit_often, devices)) == [[[COMMITTED]] * 20] * len(devices)
    assert [len(device.events) for device in devices] == [20] * len(devices)
    assert orthanc.metric("internal_errors_total") == 0


def test_a_report_that_an_earlier_version_could_not_deliver_is_sent(start_orthanc, device):
    orthanc = start_orthanc(config=device.config, script=EARLIER_VERSION.format(position=None))
    files = store_images(orthanc, 1)
    transaction = device.ask(orthanc.dicom_port, list(map(reference, files)))
    wait_until(lambda: "Failure" in orthanc.get("/jobs?expand").text)
    with device:
        start_with(orthanc, PLUGIN)
        assert device.reasons(transaction, *files) == [COMMITTED]
