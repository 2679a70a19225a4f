"""This module encodes the N-EVENT-REPORT of Storage Commitment (PS3.4 J.3.3), and sends it."""

from collections.abc import Sequence
from io import BytesIO

from pydicom.uid import UID, ExplicitVRLittleEndian, ImplicitVRLittleEndian
from pynetdicom.dimse_messages import N_EVENT_REPORT_RQ
from pynetdicom.dimse_primitives import N_EVENT_REPORT

from orthanc_conformance.commitment.request import CommitmentRequest, CommitmentResult
from orthanc_conformance.dicom.syntax import EXPLICIT_LITTLE, IMPLICIT_LITTLE, ElementSyntax, padded
from orthanc_conformance.dicom.tags import TAGS
from orthanc_conformance.net.connection import TcpConnection
from orthanc_conformance.net.dicom_client import DicomClient, is_success_or_warning
from orthanc_conformance.net.errors import DeliveryDeclined

_SOP_CLASS = UID("1.2.840.10008.1.20.1")
_SOP_INSTANCE = UID("1.2.840.10008.1.20.1.1")
_SYNTAXES: dict[str, ElementSyntax] = {
    ExplicitVRLittleEndian: EXPLICIT_LITTLE,
    ImplicitVRLittleEndian: IMPLICIT_LITTLE,
}
_ALL_COMMITTED, _FAILURES_EXIST = 1, 2  # These are the Event Type IDs.
_PROCESSING_FAILURE = 0x0110
_FAILURE_REASONS = {CommitmentResult.UNKNOWN: 0x0112, CommitmentResult.WRONG_CLASS: 0x0119}


def associate(connection: TcpConnection, calling_aet: str, called_aet: str) -> DicomClient:
    """Request an association for a report. Raises `DeliveryFailed` or OSError."""
    return DicomClient(connection, calling_aet, called_aet, _SOP_CLASS, _SYNTAXES, as_scp=True)


def send(
    association: DicomClient, request: CommitmentRequest, results: Sequence[CommitmentResult]
) -> None:
    """Send a report, and return once it is accepted. Raises `DeliveryFailed` or OSError."""
    primitive, message = N_EVENT_REPORT(), N_EVENT_REPORT_RQ()
    primitive.MessageID = 1
    primitive.AffectedSOPClassUID, primitive.AffectedSOPInstanceUID = _SOP_CLASS, _SOP_INSTANCE
    all_committed = all(each is CommitmentResult.COMMITTED for each in results)
    primitive.EventTypeID = _ALL_COMMITTED if all_committed else _FAILURES_EXIST
    syntax = _SYNTAXES[association.transfer_syntax]
    primitive.EventInformation = BytesIO(_event_information(request, results, syntax))
    message.primitive_to_message(primitive)
    response = association.send(message)
    if not is_success_or_warning(status := int(response.Status)):
        comment = str(response.get("ErrorComment") or "")
        raise DeliveryDeclined(f"it answered 0x{status:04X}", comment)


def _event_information(
    request: CommitmentRequest, results: Sequence[CommitmentResult], syntax: ElementSyntax
) -> bytes:
    def element(keyword: str, vr: str, value: bytes) -> bytes:
        return syntax.element(TAGS[keyword], vr, padded(value, vr))

    committed, failed = [], []
    for (sop_class, sop_instance), result in zip(request.references, results, strict=True):
        item = element("ReferencedSOPClassUID", "UI", sop_class.encode())
        item += element("ReferencedSOPInstanceUID", "UI", sop_instance.encode())
        if result is CommitmentResult.COMMITTED:
            committed.append(syntax.item(item))
        else:
            reason = _FAILURE_REASONS.get(result, _PROCESSING_FAILURE).to_bytes(2, "little")
            failed.append(syntax.item(item + element("FailureReason", "US", reason)))
    information = element("TransactionUID", "UI", request.transaction_uid.encode())
    if failed:
        information += element("FailedSOPSequence", "SQ", b"".join(failed))
    if committed or not failed:
        information += element("ReferencedSOPSequence", "SQ", b"".join(committed))
    return information
