"""This module forwards an N-CREATE or an N-SET, and reads the destination's response."""

from io import BytesIO

from pydicom import Dataset
from pydicom.uid import UID, ExplicitVRLittleEndian, ImplicitVRLittleEndian
from pynetdicom.dimse_messages import N_CREATE_RQ, N_SET_RQ, DIMSEMessage
from pynetdicom.dimse_primitives import N_CREATE, N_SET
from pynetdicom.status import PROCEDURE_STEP_STATUS

from orthanc_conformance.dicom.errors import LimitExceeded, UnreadableObject
from orthanc_conformance.mpps.forwarding import CREATE, SYNTAXES
from orthanc_conformance.mpps.requirements import SOP_CLASS, DimseFailure
from orthanc_conformance.mpps.transcode import transcode
from orthanc_conformance.net.connection import TcpConnection
from orthanc_conformance.net.dicom_client import DicomClient, is_success_or_warning
from orthanc_conformance.net.errors import DeliveryDeclined, DeliveryFailed, DeliveryRefused
from orthanc_conformance.outbox.message import OutboxMessage

_MESSAGE_ID = 1
_RESPONSE = 0x8000
_NO_LONGER_UPDATED = 0xA710
# 0xA7xx is temporary too.
_TEMPORARY = (DimseFailure.PROCESSING_FAILURE, DimseFailure.RESOURCE_LIMITATION)


def send(
    calling_aet: str, called_aet: str, connection: TcpConnection, message: OutboxMessage
) -> None:
    """Send a request, and return once it is accepted. Raises `DeliveryFailed` or OSError."""
    syntaxes = dict.fromkeys((message.encoding, ExplicitVRLittleEndian, ImplicitVRLittleEndian))
    association = DicomClient(connection, calling_aet, called_aet, SOP_CLASS, syntaxes)
    request = _request(message, _content(message, association.transfer_syntax))
    response = association.send(request)
    association.release()
    if (
        response.CommandField != request.command_set.CommandField | _RESPONSE
        or response.get("MessageIDBeingRespondedTo") != _MESSAGE_ID
        or (response.get("AffectedSOPInstanceUID") or message.subject) != message.subject
    ):
        raise DeliveryFailed("it answered for another message")
    _check_status(response, creating=message.kind == CREATE)


def _content(message: OutboxMessage, syntax: str) -> bytes:
    if syntax == message.encoding:
        return message.content
    try:
        return transcode(message.content, SYNTAXES[UID(message.encoding)], SYNTAXES[UID(syntax)])
    except (UnreadableObject, LimitExceeded) as error:
        raise DeliveryRefused(f"it cannot be written in {UID(syntax).name}", str(error)) from None


def _request(message: OutboxMessage, content: bytes) -> DIMSEMessage:
    request: DIMSEMessage
    primitive: N_CREATE | N_SET
    if message.kind == CREATE:
        request, primitive = N_CREATE_RQ(), N_CREATE()
        primitive.AffectedSOPClassUID = UID(SOP_CLASS)
        primitive.AffectedSOPInstanceUID = UID(message.subject)
        primitive.AttributeList = BytesIO(content)
    else:
        request, primitive = N_SET_RQ(), N_SET()
        primitive.RequestedSOPClassUID = UID(SOP_CLASS)
        primitive.RequestedSOPInstanceUID = UID(message.subject)
        primitive.ModificationList = BytesIO(content)
    primitive.MessageID = _MESSAGE_ID
    request.primitive_to_message(primitive)
    return request


def _check_status(response: Dataset, *, creating: bool) -> None:
    """Raise `DeliveryDeclined` or `DeliveryRefused`, unless the destination has the request."""
    status, comment = int(response.Status), str(response.get("ErrorComment") or "")
    if is_success_or_warning(status):
        return
    # If the destination already has the step, or has it as finished, an earlier response was lost.
    finished = _NO_LONGER_UPDATED in (status, response.get("ErrorID")) or (
        status == DimseFailure.PROCESSING_FAILURE and "no longer be updated" in comment.lower()
    )
    if status == DimseFailure.DUPLICATE_INSTANCE if creating else finished:
        return
    kind = DeliveryDeclined if status in _TEMPORARY or status >> 8 == 0xA7 else DeliveryRefused
    _, meaning = PROCEDURE_STEP_STATUS.get(status, ("", ""))
    raise kind(f"it answered 0x{status:04X} {meaning}".strip(), comment)
