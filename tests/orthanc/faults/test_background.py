"""These tests cause failures during series checks, commitment holds, tasks and journal work."""

import contextlib

import pytest
from pydicom.uid import generate_uid

from tests.support import commitment, hl7, identity
from tests.support.commitment import COMMITTED, FAILURE
from tests.support.faults import IMAGE_TYPE
from tests.support.orthanc import wait_until
from tests.support.outages import locked, small_disk, stopped
from tests.support.senders import uid_of
from tests.support.traffic import REFUSED, quarantined, records, start_site, stored
from tools import modality
from tools.objects import image

pytestmark = pytest.mark.full

# A task does nothing after its third object for as long as the file `slow` is there.
SLOW_TASKS = """
import itertools, json, pathlib, time, orthanc, orthanc_conformance
from orthanc_conformance.quarantine.tasks import QuarantineTasks
step, steps = QuarantineTasks._step, itertools.count()
here = pathlib.Path(json.loads(orthanc.GetConfiguration())["PythonScript"]).parent

def slow(*arguments):
    if next(steps) == 3:
        (here / "halfway").touch()
        while (here / "slow").exists():
            time.sleep(0.05)
    return step(*arguments)

QuarantineTasks._step = slow
orthanc_conformance.register()
"""


@pytest.fixture(scope="module")
def device():
    with commitment.modality() as requester:
        yield requester


@pytest.fixture(params=["locked", "full", "postgresql down"])
def site(request, start_orthanc, device, tmp_path):
    """Provide an Orthanc, and a context within which its records cannot be written."""
    options = {"config": device.config, "script": SLOW_TASKS}
    with contextlib.ExitStack() as stack:
        if request.param == "locked":
            orthanc = start_site(start_orthanc, **options)
            outage = locked(orthanc)
        elif request.param == "full":
            disk = stack.enter_context(small_disk(tmp_path))
            orthanc, outage = disk.start_site(start_orthanc, **options), disk.full()
        else:
            postgres = request.getfixturevalue("own_postgres")
            orthanc = start_site(start_orthanc, {"Database": postgres.new_database()}, **options)
            outage = stopped(postgres)
        yield orthanc, outage


class Work:
    """A `Work` object leaves a refused message in the journal, and a study half released."""

    def __init__(self, orthanc):
        self.orthanc = orthanc
        self.first_exam = identity.exam()
        identity.upload(orthanc, self.first_exam)
        assert hl7.send(orthanc.hl7_port, hl7.fdg_order("BAD", start="never")).code == "AE"
        study = generate_uid()
        self.refused = [image(IMAGE_TYPE | {"StudyInstanceUID": study}) for _ in range(12)]
        assert modality.store(orthanc.dicom_port, self.refused) == [REFUSED] * 12
        (orthanc.folder / "slow").touch()
        self.task = orthanc.post(f"/conformance/quarantine/studies/{study}/release").json()["ID"]
        wait_until((orthanc.folder / "halfway").exists)

    def go_on(self):
        """With the release; and a second person and a second image come under known IDs."""
        (self.orthanc.folder / "slow").unlink()
        other = identity.exam(identity.BRAM, PatientID=self.first_exam["PatientID"])
        self.conflict = identity.upload(self.orthanc, other)
        same = identity.exam(SOPInstanceUID=generate_uid())
        self.kept, self.dropped = image(same), image(same | {"PixelData": ("OW", bytes(128))})
        assert modality.store(self.orthanc.dicom_port, [self.kept, self.dropped]) == [0, 0]

    def assert_done(self, device):
        orthanc = self.orthanc
        wait_until(lambda: records(orthanc)["Available"])
        identity.expect(orthanc, self.conflict, "id-two-people")
        task = f"/conformance/quarantine/tasks/{self.task}"
        wait_until(lambda: orthanc.get(task).json()["Finished"])
        assert (orthanc.get(task).json()["Done"], orthanc.get(task).json()["Failed"]) == (12, 0)
        assert set(map(uid_of, self.refused)) <= stored(orthanc).keys()
        assert quarantined(orthanc).keys() <= {uid_of(self.dropped)}
        assert device.commit(orthanc, self.kept, self.refused[0]) == [FAILURE, COMMITTED]
        wait_until(lambda: orthanc.metric("reused_uids_waiting") == 1)
        assert "BAD" in orthanc.get("/conformance/hl7/messages").text


def test_work_outlasts_records_that_cannot_be_written(site, device):
    orthanc, outage = site
    work = Work(orthanc)
    with outage:
        work.go_on()
        assert device.commit(orthanc, work.kept) == [FAILURE]
        assert hl7.send(orthanc.hl7_port, hl7.fdg_order("NO ROOM")).code == "AR"
    work.assert_done(device)


def test_work_outlasts_a_kill_during_an_outage(start_orthanc, device):
    orthanc = start_site(start_orthanc, config=device.config, script=SLOW_TASKS)
    work = Work(orthanc)
    with locked(orthanc):
        work.go_on()
        orthanc.kill()
        orthanc.start()
    work.assert_done(device)


@pytest.mark.parametrize("interruption", ["restart", "reset"])
def test_work_outlasts_a_stop(start_orthanc, device, interruption):
    orthanc = start_site(start_orthanc, config=device.config, script=SLOW_TASKS)
    work = Work(orthanc)
    work.go_on()
    getattr(orthanc, interruption)()
    work.assert_done(device)
    assert uid_of(work.dropped) in quarantined(orthanc)
    assert orthanc.metric("internal_errors_total") == 0
