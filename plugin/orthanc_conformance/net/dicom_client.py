"""An association for one request, in pynetdicom's PDUs but on a `TcpConnection`.

pynetdicom's own would encode the data set anew, and has threads that a peer can keep alive.
"""

import contextlib
import struct
from collections.abc import Iterable

from pydicom import Dataset
from pydicom.uid import UID
from pynetdicom import (
    PYNETDICOM_IMPLEMENTATION_UID,
    build_context,
    pdu,
    pdu_primitives,
)
from pynetdicom.dimse_messages import DIMSEMessage

from orthanc_conformance.net.connection import TcpConnection
from orthanc_conformance.net.errors import DeliveryFailed

_APPLICATION_CONTEXT = UID("1.2.840.10008.3.1.1.1")
_HEADER = struct.Struct(">BxI")
_ACCEPT, _REJECT, _DATA, _RELEASED, _ABORT = 2, 3, 4, 6, 7
_PDU_BYTES = 16382
_MAX_BYTES = 32 * 1024 * 1024  # A response may repeat the whole data set.
_SECONDS_TO_RELEASE = 2


class DicomClient:
    """Raises `DeliveryFailed` or OSError."""

    def __init__(
        self,
        line: TcpConnection,
        calling_aet: str,
        called_aet: str,
        sop_class: str,
        syntaxes: Iterable[str],
    ) -> None:
        """`syntax` becomes the first of `syntaxes` that the peer accepts."""
        self._line = line
        self._allowance = _MAX_BYTES
        offered = {2 * number + 1: syntax for number, syntax in enumerate(syntaxes)}
        line.send(_request(calling_aet, called_aet, sop_class, offered))
        acceptance = pdu.A_ASSOCIATE_AC()
        acceptance.decode(self._receive(_ACCEPT))
        terms = acceptance.to_primitive()
        accepted = {
            context.context_id or 0: str(context.transfer_syntax[0])
            for context in terms.presentation_context_definition_results_list
            if context.result == 0 and context.transfer_syntax[0] in offered.values()
        }
        if not accepted:
            self.release()
            raise DeliveryFailed("it does not accept MPPS in any transfer syntax that we offer")
        self._context, self.syntax = min(accepted.items())
        # Fragments must be of even length (PS3.8 E.1), which pynetdicom leaves to us.
        self._pdu_bytes = min(terms.maximum_length_received or _PDU_BYTES, _PDU_BYTES) & ~1

    def ask(self, request: DIMSEMessage) -> Dataset:
        """Returns the command set of the response."""
        for fragment in request.encode_msg(self._context, self._pdu_bytes):
            self._line.send(pdu.P_DATA_TF(fragment).encode())
        response, complete = DIMSEMessage(), False
        while not complete:
            data = pdu.P_DATA_TF()
            data.decode(self._receive(_DATA))
            complete = response.decode_msg(data.to_primitive())
        return response.command_set

    def release(self) -> None:
        self._line.hurry(_SECONDS_TO_RELEASE)
        with contextlib.suppress(Exception):  # The answer that we have stands, come what may.
            self._line.send(pdu.A_RELEASE_RQ().encode())
            self._receive(_RELEASED)

    def _receive(self, expected: int) -> bytes:
        header = self._line.receive_exactly(_HEADER.size)
        kind, length = _HEADER.unpack(header)
        self._allowance -= length
        if kind == _ABORT:
            raise DeliveryFailed("it aborted the association")
        if kind not in (expected, _REJECT) or self._allowance < 0:
            raise DeliveryFailed("its answer is not DICOM; check the port and Tls")
        content = header + self._line.receive_exactly(length)
        if kind == _REJECT:
            rejection = pdu.A_ASSOCIATE_RJ()
            rejection.decode(content)
            raise DeliveryFailed(f"it rejected the association: {rejection.reason_str}")
        return content


def _request(calling_aet: str, called_aet: str, sop_class: str, offered: dict[int, str]) -> bytes:
    request = pdu_primitives.A_ASSOCIATE()
    request.application_context_name = _APPLICATION_CONTEXT
    request.calling_ae_title, request.called_ae_title = calling_aet, called_aet
    request.maximum_length_received = _PDU_BYTES
    request.implementation_class_uid = PYNETDICOM_IMPLEMENTATION_UID
    # A context for each, so that the choice among them is ours.
    for id, syntax in offered.items():
        context = build_context(sop_class, syntax)
        context.context_id = id
        request.presentation_context_definition_list.append(context)
    return pdu.A_ASSOCIATE_RQ(request).encode()
