"""This module is the plugin's DICOM client. It sends DIMSE requests over a `TcpConnection`.

The client uses pynetdicom only to encode and decode PDUs and command sets. pynetdicom's own
association would decode and encode each data set again, and has threads that a peer can keep alive.
"""

import collections
import contextlib
import struct
from collections.abc import Iterable, Iterator
from io import BytesIO

from pydicom import Dataset
from pydicom.uid import UID
from pynetdicom import PYNETDICOM_IMPLEMENTATION_UID, build_context, build_role, pdu, pdu_primitives
from pynetdicom.dimse_messages import C_FIND_RQ, DIMSEMessage
from pynetdicom.dimse_primitives import C_FIND

from orthanc_conformance.net.connection import TcpConnection
from orthanc_conformance.net.errors import DeliveryFailed

_APPLICATION_CONTEXT = UID("1.2.840.10008.3.1.1.1")
_HEADER = struct.Struct(">BxI")
_ASSOCIATE_AC, _ASSOCIATE_RJ, _DATA_TF, _RELEASE_RP, _ABORT = 2, 3, 4, 6, 7
_ABORT_BY_USER = _HEADER.pack(_ABORT, 4) + bytes(4)
_PDU_BYTES = 16382
_MAX_RESPONSE_BYTES = 32 * 1024 * 1024  # A response may repeat the request's whole data set.
_SECONDS_TO_END = 2
_SUCCESS = 0x0000
_WARNINGS = (0x0001, 0x0107, 0x0116)  # 0xBxxx is a warning too (PS3.7 C).
_PENDING = (0xFF00, 0xFF01)


def is_success_or_warning(status: int) -> bool:
    """Return whether a DIMSE status says that the peer has carried the request out."""
    return status == _SUCCESS or status in _WARNINGS or status >> 12 == 0xB


class DicomClient:
    """A `DicomClient` is an association that the plugin has requested for one SOP Class.

    Data sets go in and out as bytes in `transfer_syntax`, and are split into as many PDUs as they
    need. The constructor, `send` and `find` raise `DeliveryFailed` or OSError.
    """

    def __init__(
        self,
        connection: TcpConnection,
        calling_aet: str,
        called_aet: str,
        sop_class: str,
        transfer_syntaxes: Iterable[str],
        *,
        as_scp: bool = False,
    ) -> None:
        """Request the association, and choose the first of `transfer_syntaxes` that is accepted.

        With `as_scp`, the client proposes the SCP role for itself (PS3.7 D.3.3.4), as the sender
        of an N-EVENT-REPORT must. Like Orthanc, it continues whenever the peer accepts the SOP
        Class, whatever the peer answers to that proposal.
        """
        self._connection = connection
        self._sop_class = UID(sop_class)
        self._bytes_left = _MAX_RESPONSE_BYTES
        self._fragments: collections.deque[tuple[int, bytes]] = collections.deque()
        offered = {2 * number + 1: syntax for number, syntax in enumerate(transfer_syntaxes)}
        connection.send(_associate_request(calling_aet, called_aet, sop_class, offered, as_scp))
        answer = pdu.A_ASSOCIATE_AC()
        answer.decode(self._receive_pdu(_ASSOCIATE_AC))
        acceptance = answer.to_primitive()
        accepted = {
            context.context_id or 0: str(context.transfer_syntax[0])
            for context in acceptance.presentation_context_definition_results_list
            if context.result == 0 and context.transfer_syntax[0] in offered.values()
        }
        if not accepted:
            self.release()
            name = self._sop_class.name
            raise DeliveryFailed(f"it does not accept {name} in any offered transfer syntax")
        self._context_id, self.transfer_syntax = min(accepted.items())
        # Fragments must be of even length (PS3.8 E.1), and pynetdicom does not ensure that.
        self._pdu_bytes = min(acceptance.maximum_length_received or _PDU_BYTES, _PDU_BYTES) & ~1

    def send(self, request: DIMSEMessage) -> Dataset:
        """Send a request that has a single response, and return the response's command set."""
        self._send_message(request)
        return self._receive_message().command_set

    def find(self, identifier: bytes, limit: int) -> Iterator[bytes]:
        """Send a C-FIND, and yield the identifier of each match, undecoded.

        Raises `DeliveryFailed` if the final status is not Success, or if there are more than
        `limit` matches. The peer may then still be sending, so the caller should call `abort`.
        """
        primitive, request = C_FIND(), C_FIND_RQ()
        primitive.MessageID = 1
        primitive.AffectedSOPClassUID = self._sop_class
        primitive.Identifier = BytesIO(identifier)
        request.primitive_to_message(primitive)
        self._send_message(request)
        count = 0
        while (status := (response := self._receive_message()).command_set.Status) in _PENDING:
            if (count := count + 1) > limit:
                raise DeliveryFailed(f"it has more than {limit} answers")
            yield response.data_set.getvalue() if response.data_set else b""
        if status != _SUCCESS:
            raise DeliveryFailed(f"it answered with status 0x{status:04X}")

    def restart_deadline(self) -> None:
        """Give the peer its whole time again, after the caller has kept the association idle."""
        self._connection.restart_deadline()

    def release(self) -> None:
        """Release the association. This never raises, because the responses so far stay valid."""
        self._connection.shorten_deadline(_SECONDS_TO_END)
        with contextlib.suppress(Exception):
            self._connection.send(pdu.A_RELEASE_RQ().encode())
            self._receive_pdu(_RELEASE_RP)

    def abort(self) -> None:
        """Abort the association, which also cancels a running request. This never raises."""
        self._connection.shorten_deadline(_SECONDS_TO_END)
        with contextlib.suppress(Exception):
            self._connection.send(_ABORT_BY_USER)

    def _send_message(self, message: DIMSEMessage) -> None:
        for fragment in message.encode_msg(self._context_id, self._pdu_bytes):
            self._connection.send(pdu.P_DATA_TF(fragment).encode())

    def _receive_message(self) -> DIMSEMessage:
        self._bytes_left = _MAX_RESPONSE_BYTES
        message = DIMSEMessage()
        while True:
            while not self._fragments:
                data = pdu.P_DATA_TF()
                data.decode(self._receive_pdu(_DATA_TF))
                self._fragments.extend(data.to_primitive().presentation_data_value_list)
            # One PDU may hold several messages. Given all of it, pynetdicom reads only the first.
            fragment = pdu_primitives.P_DATA()
            fragment.presentation_data_value_list.append(self._fragments.popleft())
            if message.decode_msg(fragment):
                return message

    def _receive_pdu(self, expected_type: int) -> bytes:
        header = self._connection.receive_exactly(_HEADER.size)
        pdu_type, length = _HEADER.unpack(header)
        self._bytes_left -= length
        if pdu_type == _ABORT:
            raise DeliveryFailed("it aborted the association")
        if pdu_type not in (expected_type, _ASSOCIATE_RJ) or self._bytes_left < 0:
            raise DeliveryFailed("its answer is not DICOM; check the port, and whether it uses TLS")
        content = header + self._connection.receive_exactly(length)
        if pdu_type == _ASSOCIATE_RJ:
            rejection = pdu.A_ASSOCIATE_RJ()
            rejection.decode(content)
            raise DeliveryFailed(f"it rejected the association: {rejection.reason_str}")
        return content


def _associate_request(
    calling_aet: str, called_aet: str, sop_class: str, offered: dict[int, str], as_scp: bool
) -> bytes:
    request = pdu_primitives.A_ASSOCIATE()
    request.application_context_name = _APPLICATION_CONTEXT
    request.calling_ae_title, request.called_ae_title = calling_aet, called_aet
    request.maximum_length_received = _PDU_BYTES
    request.implementation_class_uid = PYNETDICOM_IMPLEMENTATION_UID
    if as_scp:
        request.user_information.append(build_role(sop_class, scu_role=False, scp_role=True))
    # Each transfer syntax has its own presentation context, so that the client can choose.
    for id, syntax in offered.items():
        context = build_context(sop_class, syntax)
        context.context_id = id
        request.presentation_context_definition_list.append(context)
    return pdu.A_ASSOCIATE_RQ(request).encode()
