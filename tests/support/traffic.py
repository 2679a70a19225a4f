"""This module simulates a hospital's traffic, and checks that nothing acknowledged is lost."""

import contextlib
import itertools
import threading

from pydicom.uid import generate_uid

from tests.support import hl7, mpps, worklist
from tests.support.faults import IMAGE_TYPE, THERAPY
from tests.support.orthanc import wait_until
from tests.support.senders import uid_of
from tools import modality
from tools.objects import image

REFUSED = 0xA900
SITE = {
    "Coerce": ["cp159"],
    "Reject": ["cp333"],
    "Worklist": {"Enable": True},
    "Hl7": {"Enable": True},
    "Mpps": {"Enable": True},
}

_numbers = itertools.count()


def start_site(start_orthanc, conformance=None, *, config=None, **options):
    """Start an Orthanc with every feature of the plugin on."""
    config = worklist.OPEN_TO_QUERIES | (config or {})
    return start_orthanc(SITE | (conformance or {}), config=config, **options)


def records(orthanc):
    return orthanc.get("/conformance/status").json()["Records"]


def quarantined(orthanc):
    """Return the quarantine's id of each refused object, by its UID."""
    response = orthanc.get("/conformance/quarantine")
    assert response.ok, response.text
    return {entry["SopInstanceUid"]: entry["ID"] for entry in response.json()}


def stored(orthanc):
    """Return Orthanc's id of each instance, by its UID."""
    instances = orthanc.get("/instances?expand").json()
    return {each["MainDicomTags"]["SOPInstanceUID"]: each["ID"] for each in instances}


class Traffic:
    """A `Traffic` object sends messages to an Orthanc, and remembers what was acknowledged.

    Each action is one exchange with that Orthanc, and fails unless the answer is the expected one.
    """

    def __init__(self, orthanc):
        self.orthanc = orthanc
        self.images = []
        self.refused = {}  # This maps a UID to its file.
        self.releasing = []  # After an interrupted release, each is stored or in the quarantine.
        self.orders = []
        self.steps = {}  # This maps a performed step's UID to the statuses that it may have.

    def store(self):
        files = [image(), image(THERAPY)]
        statuses = modality.store(self.orthanc.dicom_port, files)
        self.images += [uid_of(f) for f, status in zip(files, statuses, strict=True) if status == 0]
        assert statuses == [0, 0]

    def upload(self):
        file = image(THERAPY)
        assert self.orthanc.post("/instances", file).json()["Status"] == "Success"
        self.images.append(uid_of(file))

    def refuse(self, size=64):
        file = image(IMAGE_TYPE, size=size)
        assert modality.store(self.orthanc.dicom_port, [file]) == [REFUSED]
        self.refused[uid_of(file)] = file

    def refuse_upload(self):
        file = image(IMAGE_TYPE)
        assert self.orthanc.post("/instances", file).status_code == 400
        self.refused[uid_of(file)] = file

    def release(self):
        file = image(IMAGE_TYPE)
        assert self.orthanc.post("/instances", file).status_code == 400
        self.releasing.append(uid := uid_of(file))
        route = f"/conformance/quarantine/{quarantined(self.orthanc)[uid]}/release"
        assert self.orthanc.post(route).ok
        self.images.append(uid)

    def order(self):
        accession = f"A{next(_numbers)}"
        ack = hl7.send(self.orthanc.hl7_port, hl7.fdg_order(accession))
        assert ack.code == "AA", ack.problem
        self.orders.append(accession)

    def order_over_rest(self):
        accession = f"R{next(_numbers)}"
        tags = worklist.item(AccessionNumber=accession, StudyInstanceUID=generate_uid(None))
        assert self.orthanc.post("/conformance/worklist", json={"Tags": tags}).ok
        self.orders.append(accession)

    def perform(self):
        scanner = mpps.Scanner(self.orthanc.mpps_port)
        uid = scanner.begin()
        self.steps[uid] = {"IN PROGRESS", "COMPLETED"}
        assert scanner.set(uid, mpps.finished()).Status == 0
        self.steps[uid] = {"COMPLETED"}

    def query(self):
        ordered = set(self.orders)
        assert ordered <= set(worklist.find(self.orthanc.dicom_port).accessions)

    def scrape(self):
        assert self.orthanc.metric("records_up") == 1
        assert self.orthanc.get("/conformance/devices").ok

    def fill_records(self):
        for action in (self.refuse, self.order, self.order_over_rest, self.perform):
            action()

    @contextlib.contextmanager
    def flowing(self, actions, *, rounds, ends_badly=False):
        """Repeat each action on its own thread while the block runs.

        The block begins when each action has run `rounds` times. With `ends_badly`, an action may
        fail from then on.
        """
        done, errors = dict.fromkeys(range(len(actions)), 0), []
        begun, over = threading.Event(), threading.Event()

        def repeat(number):
            try:
                while not over.is_set():
                    actions[number]()
                    done[number] += 1
            except BaseException as error:
                if not (ends_badly and begun.is_set()):
                    errors.append(error)

        # These are daemons, because pynetdicom may wait its whole time-out when a server dies.
        loops = [threading.Thread(target=repeat, args=[each], daemon=True) for each in done]
        for loop in loops:
            loop.start()
        try:
            wait_until(lambda: errors or min(done.values()) >= rounds, 120, "all to get through")
            begun.set()
            yield
        finally:
            over.set()
        for loop in loops:
            loop.join(1 if ends_badly else None)
        if errors:
            raise errors[0]

    def assert_nothing_lost(self, orthanc=None):
        orthanc = orthanc or self.orthanc
        instances, kept = stored(orthanc), quarantined(orthanc)
        assert set(self.images) <= instances.keys()
        assert not self.refused.keys() & instances.keys()
        assert set(self.releasing) <= instances.keys() | kept.keys()
        for uid, file in self.refused.items():
            copy = orthanc.get(f"/conformance/quarantine/{kept[uid]}/file").content
            assert _data_set(copy) == _data_set(file)
        assert orthanc.metric("quarantine_objects") == len(kept)
        assert set(self.orders) <= set(worklist.find(orthanc.dicom_port).accessions)
        for uid, statuses in self.steps.items():
            _, step = mpps.Scanner(orthanc.mpps_port).get(uid)
            assert step.PerformedProcedureStepStatus in statuses


def _data_set(file):
    return file[144 + int.from_bytes(file[140:144], "little") :]
