"""This module simulates a modality on the network, for the demo, the benchmarks and the tests."""

import io
import queue
import ssl
from collections.abc import Iterable, Sequence
from typing import Any, Self

import pydicom
from pydicom.dataset import Dataset
from pydicom.uid import generate_uid
from pynetdicom import AE, evt
from pynetdicom.association import Association
from pynetdicom.sop_class import (  # type: ignore[attr-defined]
    StorageCommitmentPushModel,
    StorageCommitmentPushModelInstance,
)

from tools.objects import dataset

Reference = tuple[str, str]  # SOP Class UID and SOP Instance UID.

_LOOPBACK = "127.0.0.1"


def _reserve_responses(event: evt.Event) -> None:
    """Prevent a race in pynetdicom that loses a response. The peer must send no requests.

    The association's own thread polls for requests, and should pause while the caller waits for
    responses. On a busy machine it may pause too late, take a response and drop it.
    """
    dimse: Any = event.assoc.dimse
    take = dimse.get_msg
    dimse.get_msg = lambda block=False: take(block=True) if block else (None, None)


HANDLERS: Any = [(evt.EVT_CONN_OPEN, _reserve_responses)]  # For associations that a tool requests.


def associate(entity: AE, port: int) -> Association:
    """Open an association to a port on loopback. Raise `ConnectionError` if it is rejected."""
    association = entity.associate(_LOOPBACK, port, ae_title="ORTHANC", evt_handlers=HANDLERS)
    if not association.is_established:
        raise ConnectionError(f"Port {port} did not accept the association")
    return association


def store(port: int, files: Iterable[bytes], calling_aet: str = "MODALITY") -> list[int | None]:
    """Send the files by C-STORE on one association, and return the status of each.

    A status is None if no answer came.
    """
    data_sets = [pydicom.dcmread(io.BytesIO(file)) for file in files]
    entity = AE(calling_aet)
    entity.dimse_timeout = 120
    for context in {(d.SOPClassUID, d.file_meta.TransferSyntaxUID) for d in data_sets}:
        entity.add_requested_context(*context)
    association = associate(entity, port)
    try:
        return [
            association.send_c_store(each).get("Status") if association.is_established else None
            for each in data_sets
        ]
    finally:
        association.release()


def reference(file: bytes) -> Reference:
    """Return the SOP Class UID and the SOP Instance UID of a file."""
    data = pydicom.dcmread(io.BytesIO(file), stop_before_pixels=True)
    return data.SOPClassUID, data.SOPInstanceUID


class CommitmentRequester:
    """A `CommitmentRequester` asks for Storage Commitment, and listens on `port` for
    the reports.
    """

    def __init__(self, ae_title: str, port: int, tls: ssl.SSLContext | None = None) -> None:
        self.ae_title = ae_title
        self.port = port
        self._tls = tls
        self._reports: queue.Queue[Dataset] = queue.Queue()

    def __enter__(self) -> Self:
        listener = AE(self.ae_title)
        listener.add_supported_context(StorageCommitmentPushModel, scu_role=True, scp_role=True)
        handlers: Any = [(evt.EVT_N_EVENT_REPORT, self._on_report)]
        address = _LOOPBACK, self.port
        listener.start_server(address, block=False, ssl_context=self._tls, evt_handlers=handlers)
        self._listener = listener
        return self

    def __exit__(self, *_: object) -> None:
        # A shutdown aborts open associations, which could cut off the answer to the last report.
        for association in self._listener.active_associations:
            association.join(timeout=10)
        self._listener.shutdown()

    def ask(self, port: int, references: Sequence[Reference], transaction: str = "") -> str:
        """Send a request, and return its Transaction UID, which is new unless it is given."""
        transaction = transaction or generate_uid()
        items = [{"ReferencedSOPClassUID": c, "ReferencedSOPInstanceUID": i} for c, i in references]
        action = dataset({"TransactionUID": transaction, "ReferencedSOPSequence": items})
        entity = AE(self.ae_title)
        entity.add_requested_context(StorageCommitmentPushModel)
        association = associate(entity, port)
        association.send_n_action(
            action, 1, StorageCommitmentPushModel, StorageCommitmentPushModelInstance
        )
        association.release()
        return transaction

    def request(self, port: int, references: Sequence[Reference]) -> list[tuple[str, int]]:
        """Send a request, and return what `report` returns for it."""
        return self.report(self.ask(port, references))

    def report(self, transaction: str) -> list[tuple[str, int]]:
        """Wait for a report, and return each instance's UID and Failure Reason.

        The Failure Reason is 0 for an instance that is committed.
        """
        while (report := self._reports.get(timeout=240)).TransactionUID != transaction:
            continue
        judged = [*report.get("ReferencedSOPSequence", []), *report.get("FailedSOPSequence", [])]
        return [(item.ReferencedSOPInstanceUID, item.get("FailureReason", 0)) for item in judged]

    def _on_report(self, event: Any) -> tuple[int, None]:
        self._reports.put(event.event_information)
        return 0x0000, None
