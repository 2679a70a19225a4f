"""This module runs series checks on real records, with an archive in memory instead of Orthanc."""

import io

import pydicom

from orthanc_conformance.archive import NotInArchive, orthanc_id
from orthanc_conformance.devices.totals import DeviceTotals
from orthanc_conformance.engine.instance_info import InstanceInfo, Origin, Sender
from orthanc_conformance.engine.policy import Policy
from orthanc_conformance.engine.policy_provider import PolicyProvider
from orthanc_conformance.engine.settings import PolicySettings
from orthanc_conformance.findings.recorder import FindingRecorder
from orthanc_conformance.health.metrics import Metrics
from orthanc_conformance.series_checks import queries
from orthanc_conformance.series_checks.runner import SeriesCheckRunner
from tests.support.verdicts import CATALOGUE


class InMemoryArchive:
    """An `InMemoryArchive` answers the few routes of Orthanc that the series checks use."""

    def __init__(self):
        self.files = {}  # This maps an instance's id to its study, its series and its bytes.
        self.labels = set()

    def get(self, uri):
        _, level, id, *_ = uri.split("/")
        if level == "instances":
            self.get_bytes(uri)
            return {}
        if instances := [each for each, (_, series, _) in self.files.items() if series == id]:
            return {"Instances": instances}
        raise NotInArchive(uri, 17)

    def get_bytes(self, uri):
        if (id := uri.split("/")[2]) not in self.files:
            raise NotInArchive(uri, 17)
        return self.files[id][2]

    def put(self, uri, _):
        self.labels.add(tuple(uri.split("/")[2::2]))

    def delete(self, uri):
        if uri.startswith("/instances/"):
            self.get_bytes(uri)  # Raises if it is gone, as Orthanc does.
        self.labels.discard(tuple(uri.split("/")[2::2]))


class SeriesCheckNode:
    """A `SeriesCheckNode` is one node that runs a series check. `work` replaces its thread."""

    def __init__(self, database, folder, check, archive=None, node="node"):
        self.archive, self.database, self.metrics = (
            archive or InMemoryArchive(),
            database,
            Metrics(),
        )
        policy = Policy(PolicySettings(), CATALOGUE)
        finding_recorder = FindingRecorder(
            self.archive,
            DeviceTotals(database),
            self.metrics,
            PolicyProvider(policy),
            labels=True,
            user_metadata={},
        )
        self.series_checks = SeriesCheckRunner(
            *(self.archive, database, finding_recorder, PolicyProvider(policy), self.metrics),
            folder=folder / "waiting",
            node=node,
            threads=True,
        )
        self.series_checks.start()  # With no check yet, it starts no thread.
        self.series_checks.register(check)

    def store(self, file, origin=Origin.CSTORE):
        tags = pydicom.dcmread(io.BytesIO(file))
        keys = tags.get("PatientID", ""), tags.StudyInstanceUID, tags.SeriesInstanceUID
        id = orthanc_id(*keys, tags.SOPInstanceUID)
        self.archive.files[id] = orthanc_id(*keys[:2]), orthanc_id(*keys), file
        instance_info = InstanceInfo(tags.SOPInstanceUID, "", keys[2], keys[1])
        patient = hash(str(tags.group_dataset(0x10)))
        self.series_checks.observe(id, instance_info, Sender(origin), patient, lambda: file)
        return id

    def delete(self, id):
        _, series, _ = self.archive.files.pop(id)
        self.series_checks.deleted(id, series=False)
        if all(series != other for _, other, _ in self.archive.files.values()):
            self.series_checks.deleted(series, series=True)

    def work(self):
        while self.series_checks.advance():
            pass

    def findings(self, id):
        self.work()
        with self.database.read() as transaction:
            found = queries.select(transaction, "instance = :id", id=id)
        return [each.finding for series in found for each in series.findings]

    def counted(self, rule):
        start = f'orthanc_conformance_findings_total{{rule="{rule}"'.encode()
        lines = self.metrics.exposition().splitlines()
        return sum(float(line.split()[-1]) for line in lines if line.startswith(start))
