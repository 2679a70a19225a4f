"""These fixtures give a test a gate with real records, in front of an archive in memory."""

import io
import time

import pydicom
import pytest

from orthanc_conformance.archive import NotInArchive, orthanc_id, reception_date
from orthanc_conformance.devices.totals import DeviceTotals
from orthanc_conformance.engine.instance_info import Origin, Sender
from orthanc_conformance.engine.policy import Policy
from orthanc_conformance.engine.policy_provider import PolicyProvider
from orthanc_conformance.engine.settings import PolicySettings
from orthanc_conformance.findings.recorder import FindingRecorder
from orthanc_conformance.gate.deferred import DeferredWork
from orthanc_conformance.gate.gate import Gate
from orthanc_conformance.gate.incoming import StoredInstance
from orthanc_conformance.gate.rejections import RejectionRecorder
from orthanc_conformance.gate.reused_uids import ReusedUidHandler, StoreBehaviour
from orthanc_conformance.health.metrics import Metrics
from orthanc_conformance.pending.queue import PendingQueue
from orthanc_conformance.quarantine.holds import CommitmentHolds
from orthanc_conformance.quarantine.quarantine import Quarantine
from orthanc_conformance.quarantine.settings import QuarantineSettings
from orthanc_conformance.records.database import Database
from tests.support.verdicts import CATALOGUE


class StoringArchive:
    """This class answers the calls that the gate makes to Orthanc."""

    def __init__(self, overwrites):
        self.overwrites = overwrites
        self.files, self.keys, self.metadata = {}, {}, {}

    def add(self, data):
        """Store a file as Orthanc does, and return its id."""
        tags = pydicom.dcmread(io.BytesIO(data))
        keys = tags.PatientID, tags.StudyInstanceUID, tags.SeriesInstanceUID, tags.SOPInstanceUID
        id = orthanc_id(*keys)
        if self.overwrites:
            self.files.pop(id, None)
            self.metadata.pop(id, None)
        self.files.setdefault(id, data)
        self.keys[id] = keys
        return id

    def get(self, uri):
        _, level, id, *rest = uri.split("/")
        if level == "instances" and id not in self.files:
            raise NotInArchive(uri, 17)
        if rest == ["study"]:
            return {"PatientMainDicomTags": {"PatientID": self.keys[id][0]}}
        return self.metadata.get(id, {})

    def get_bytes(self, uri):
        _, _, id, *rest = uri.split("/")
        found = self.files.get(id) if rest == ["file"] else self.get(uri).get(rest[-1], "").encode()
        if not found:
            raise NotInArchive(uri, 17)
        return found

    def put(self, uri, body):
        _, _, id, _, name = uri.split("/")
        self.metadata.setdefault(id, {})[name] = body.decode()

    def post(self, uri, body):
        assert uri == "/tools/count-resources"
        uids = body["Query"]["SOPInstanceUID"].split("\\")
        return {"Count": sum(keys[3] in uids for keys in self.keys.values())}

    def transcode(self, data, transfer_syntax):
        return None

    def instances_with_uid(self, uid):
        return [id for id, keys in self.keys.items() if keys[3] == uid]

    def find_instance(self, uid):
        found = self.instances_with_uid(uid)
        return found[0] if len(found) == 1 else None

    def find_series(self, uid):
        return next((orthanc_id(*k[:3]) for k in self.keys.values() if k[2] == uid), None)


class GateUnderTest:
    """This class calls a gate in the order in which Orthanc's callbacks do."""

    def __init__(
        self,
        database,
        folder,
        *,
        drops_early=False,
        overwrites=False,
        nodes=False,
        quarantine_mb=10,
        **policy,
    ):
        self.archive, self.metrics = StoringArchive(overwrites), Metrics()
        self.policies = PolicyProvider(Policy(PolicySettings(**policy), CATALOGUE))
        self.quarantine = Quarantine(database, folder, QuarantineSettings(quarantine_mb))
        self.holds = CommitmentHolds(database, self.archive, self.quarantine)
        totals = DeviceTotals(database)
        self.recorder = FindingRecorder(
            self.archive, totals, self.metrics, self.policies, labels=False, user_metadata={}
        )
        rejections = RejectionRecorder(self.quarantine, self.recorder, totals, self.metrics)
        behaviour = StoreBehaviour(True, overwrites, drops_early, nodes)
        parts = self.archive, rejections, self.holds, self.recorder
        reused_uids = ReusedUidHandler(behaviour, self.policies, *parts)
        self.pending = PendingQueue(
            folder / "pending", database, self.metrics, node="", threads=True
        )
        parts = self.policies, rejections, reused_uids, self.recorder
        deferred = DeferredWork(self.pending, *parts, totals, self.archive, self.metrics)
        self.gate = Gate(*parts, self.archive, self.metrics, deferred)

    def set_policy(self, **policy):
        self.policies.replace(Policy(PolicySettings(**policy), CATALOGUE))

    def receive(self, data, aet="CT"):
        incoming, replacement = self.gate.receive(data, Sender(Origin.CSTORE))
        incoming.sender = Sender(Origin.CSTORE, aet)
        return incoming, replacement or data

    def store(self, incoming, data):
        return self.call_back(incoming, data, self.archive.add(data))

    def call_back(self, incoming, data, id):
        info = incoming.inspection.instance_info
        date = reception_date(int(time.time()))
        self.gate.stored(
            incoming, StoredInstance(id, info, incoming.sender, lambda: data, lambda: date)
        )
        return id

    def send(self, data, aet="CT"):
        incoming, outgoing = self.receive(data, aet)
        if not self.gate.refuses(incoming):
            self.gate.accept(incoming)
            self.store(incoming, outgoing)
        return incoming

    def quarantined(self):
        return [self.quarantine.content(entry["ID"]) for entry in self.quarantine.entries(0, 10)]


@pytest.fixture
def make_gate(tmp_path):
    database = Database(tmp_path, None)
    yield lambda **settings: GateUnderTest(database, tmp_path, **settings)
    database.close()
