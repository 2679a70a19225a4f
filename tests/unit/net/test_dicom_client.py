"""These tests run the DICOM client against pynetdicom's SCP and against scripted PDUs."""

import contextlib
import threading
from io import BytesIO

import pytest
from pydicom import Dataset
from pydicom.uid import ExplicitVRLittleEndian, ImplicitVRLittleEndian
from pynetdicom import AE, evt, pdu
from pynetdicom.dimse_messages import C_FIND_RSP, N_EVENT_REPORT_RQ
from pynetdicom.dimse_primitives import C_FIND, N_EVENT_REPORT
from pynetdicom.dsutils import encode
from pynetdicom.pdu_primitives import P_DATA

from orthanc_conformance.net import dicom_client
from orthanc_conformance.net.connection import TcpConnection
from orthanc_conformance.net.dicom_client import DicomClient
from orthanc_conformance.net.errors import DeliveryFailed

COMMITMENT = "1.2.840.10008.1.20.1"
WORKLIST = "1.2.840.10008.5.1.4.31"
SYNTAXES = [ExplicitVRLittleEndian, ImplicitVRLittleEndian]


@contextlib.contextmanager
def connected(sop_class, handlers=(), **roles):
    entity = AE("PEER")
    entity.maximum_pdu_size = 4097
    entity.add_supported_context(sop_class, ImplicitVRLittleEndian, **roles)
    server = entity.start_server(("127.0.0.1", 0), block=False, evt_handlers=list(handlers))
    try:
        with TcpConnection(60, lambda: None) as connection:
            connection.connect("127.0.0.1", server.server_address[1], None)
            yield connection
    finally:
        entity.shutdown()


def patient(id):
    data = Dataset()
    data.PatientID = id
    return data


def encoded(data):
    return encode(data, True, True)


def matches(count):
    return evt.EVT_C_FIND, lambda _: ((0xFF00, patient(f"P{n}")) for n in range(count))


def test_a_large_report_is_sent_in_the_scp_role_and_in_pdus_that_the_peer_can_take():
    report, received, lengths = Dataset(), [], []
    report.ReferencedSOPSequence = [Dataset() for _ in range(2000)]
    for number, reference in enumerate(report.ReferencedSOPSequence):
        reference.ReferencedSOPInstanceUID = f"1.2.3.{number}"
    primitive, request = N_EVENT_REPORT(), N_EVENT_REPORT_RQ()
    primitive.MessageID = primitive.EventTypeID = 1
    primitive.AffectedSOPClassUID, primitive.AffectedSOPInstanceUID = COMMITMENT, COMMITMENT + ".1"
    primitive.EventInformation = BytesIO(encoded(report))
    request.primitive_to_message(primitive)

    def on_report(event):
        [context] = event.assoc.accepted_contexts
        received.append((context.as_scu, context.as_scp, event.request.EventInformation.getvalue()))
        return 0x0000, None

    handlers = [
        (evt.EVT_N_EVENT_REPORT, on_report),
        (evt.EVT_PDU_RECV, lambda event: lengths.append(event.pdu.pdu_length)),
    ]
    with connected(COMMITMENT, handlers, scu_role=True, scp_role=True) as connection:
        client = DicomClient(connection, "US", "PEER", COMMITMENT, SYNTAXES, as_scp=True)
        assert client.transfer_syntax == ImplicitVRLittleEndian
        assert client.send(request).Status == 0x0000
        client.release()
    assert received == [(True, False, encoded(report))]
    assert max(lengths) == 4096


def test_a_peer_that_refuses_the_scp_role_is_a_failure():
    with (
        connected(COMMITMENT, scu_role=True, scp_role=False) as connection,
        pytest.raises(DeliveryFailed, match=r"does not accept .*Storage Commitment"),
    ):
        DicomClient(connection, "US", "PEER", COMMITMENT, SYNTAXES, as_scp=True)


def test_a_peer_that_ignores_the_role_selection_is_accepted():
    with connected(COMMITMENT) as connection:
        client = DicomClient(connection, "US", "PEER", COMMITMENT, SYNTAXES, as_scp=True)
        assert client.transfer_syntax == ImplicitVRLittleEndian
        client.release()


def test_the_size_limit_applies_to_each_response_and_not_to_their_sum(monkeypatch):
    monkeypatch.setattr(dicom_client, "_MAX_RESPONSE_BYTES", 1000)
    with connected(WORKLIST, [matches(50)]) as connection:
        client = DicomClient(connection, "US", "PEER", WORKLIST, SYNTAXES)
        answers = list(client.find(encoded(patient("")), limit=50))
        client.release()
    assert answers == [encoded(patient(f"P{n}")) for n in range(50)]


def test_a_query_fails_beyond_its_limit_and_the_peer_sees_the_abort():
    aborted = threading.Event()

    def on_pdu(event):
        if isinstance(event.pdu, pdu.A_ABORT_RQ):
            aborted.set()

    with connected(WORKLIST, [matches(3), (evt.EVT_PDU_RECV, on_pdu)]) as connection:
        client = DicomClient(connection, "US", "PEER", WORKLIST, SYNTAXES)
        with pytest.raises(DeliveryFailed, match="more than 2 answers"):
            list(client.find(encoded(patient("")), limit=2))
        client.abort()
        assert aborted.wait(30)


def test_responses_that_share_one_pdu_are_all_read():
    answers, packed = [encoded(patient("P1")), encoded(patient("P2"))], P_DATA()
    for answer in (*answers, None):
        primitive, response = C_FIND(), C_FIND_RSP()
        primitive.MessageIDBeingRespondedTo, primitive.Status = 1, 0xFF00 if answer else 0x0000
        primitive.Identifier = answer and BytesIO(answer)
        response.primitive_to_message(primitive)
        for fragment in response.encode_msg(3, 0):
            packed.presentation_data_value_list.extend(fragment.presentation_data_value_list)

    def on_find(event):
        event.assoc.dul.socket.socket.sendall(pdu.P_DATA_TF(packed).encode())
        yield from ()

    with connected(WORKLIST, [(evt.EVT_C_FIND, on_find)]) as connection:
        client = DicomClient(connection, "US", "PEER", WORKLIST, SYNTAXES)
        assert list(client.find(encoded(patient("")), limit=2)) == answers
