"""This module simulates a modality that asks Orthanc for Storage Commitment."""

import contextlib

from tests.support.orthanc import free_port
from tools.modality import CommitmentRequester, reference

COMMITTED, FAILURE, UNKNOWN, WRONG_CLASS = 0, 0x0110, 0x0112, 0x0119


class Modality(CommitmentRequester):
    """A `Modality` requests Storage Commitment. Its `config` makes it known to Orthanc."""

    @property
    def config(self):
        return {"DicomModalities": {"CT": ["CT", "127.0.0.1", self.port]}}

    def commit(self, orthanc, *wanted):
        """Return the Failure Reason for each file or reference, which is 0 if it is committed."""
        references = [reference(w) if isinstance(w, bytes) else w for w in wanted]
        report = self.request(orthanc.dicom_port, references)
        assert len(report) == len(references)
        return [dict(report)[uid] for _, uid in references]


@contextlib.contextmanager
def modality():
    with Modality("CT", free_port()) as requester:
        yield requester
