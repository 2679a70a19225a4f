"""This module simulates a modality that asks Orthanc for Storage Commitment."""

import contextlib

from orthanc_conformance.archive import attachment_path
from tests.support.orthanc import free_port
from tests.support.senders import instance_id
from tools.modality import CommitmentRequester, reference
from tools.objects import image

COMMITTED, FAILURE, UNKNOWN, WRONG_CLASS = 0, 0x0110, 0x0112, 0x0119


class Modality(CommitmentRequester):
    """A `Modality` requests Storage Commitment. Its `config` makes it known to Orthanc."""

    def __init__(self, ae_title="CT", port=None, tls=None):
        super().__init__(ae_title, port or free_port(), tls)
        self.events = []  # Every report that has arrived, whether or not it was accepted.
        self.statuses = []  # The answers to the next reports. After these, the answer is Success.

    @property
    def config(self):
        return {"DicomModalities": {self.ae_title: [self.ae_title, "127.0.0.1", self.port]}}

    def reasons(self, transaction, *files):
        """Wait for a report, and return the Failure Reason of each of these files."""
        report = dict(self.report(transaction))
        return [report[reference(file)[1]] for file in files]

    def _on_report(self, event):
        self.events.append(event)
        return (self.statuses.pop(0), None) if self.statuses else super()._on_report(event)

    def commit(self, orthanc, *wanted):
        """Return the Failure Reason for each file or reference, which is 0 if it is committed."""
        references = [reference(w) if isinstance(w, bytes) else w for w in wanted]
        report = self.request(orthanc.dicom_port, references)
        assert len(report) == len(references)
        return [dict(report)[uid] for _, uid in references]


def store_images(orthanc, count):
    """Store new images, and return their files."""
    files = [image(size=64) for _ in range(count)]
    for file in files:
        orthanc.post("/instances", file).raise_for_status()
    return files


def stored_path(orthanc, file):
    """Return the path of the file in which Orthanc keeps an image."""
    info = orthanc.get(f"/instances/{instance_id(orthanc, file)}/attachments/dicom/info").json()
    return attachment_path(orthanc.storage_directory, info)


def damage(path):
    """Change one bit of the pixel data, which Orthanc's own look-up does not notice."""
    content = path.read_bytes()
    path.write_bytes(content[:-1] + bytes([content[-1] ^ 1]))


def reports_waiting(orthanc):
    return orthanc.metric("commitment_reports_waiting")


@contextlib.contextmanager
def modality():
    with Modality() as requester:
        yield requester
