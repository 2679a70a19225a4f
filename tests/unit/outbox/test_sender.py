"""These tests show what each answer of a peer does to a message, over real sockets."""

import functools
import time
from pathlib import Path

import pytest
from pydicom import uid
from pynetdicom import evt
from pynetdicom.dsutils import encode

from orthanc_conformance import schema
from orthanc_conformance.health.metrics import Metrics
from orthanc_conformance.hl7 import sending as hl7_sending
from orthanc_conformance.hl7.settings import Hl7Settings
from orthanc_conformance.mpps import sending as mpps_sending
from orthanc_conformance.mpps.settings import MppsSettings
from orthanc_conformance.outbox import sender as outbox_sender
from orthanc_conformance.outbox.message import OutboxMessage
from orthanc_conformance.outbox.outbox import Outbox
from orthanc_conformance.outbox.settings import PeerSettings
from orthanc_conformance.outbox.store import TOPIC, OutboxFilter
from orthanc_conformance.records.database import Database
from tests.support import mpps
from tests.support.hl7 import fdg_order
from tests.support.ris import Hl7Ris, MppsRis

HL7 = hl7_sending.send, "IP", "utf-8", fdg_order(control_id="M1").encode()
STEP = encode(mpps.started(), True, True)
TO_RIS = functools.partial(mpps_sending.send, "ORTHANC", "RIS")
CREATE, SET = ((TO_RIS, kind, uid.ImplicitVRLittleEndian, STEP) for kind in ("N-CREATE", "N-SET"))


@pytest.fixture
def sending(tmp_path):
    """Yield a function that posts a message. It returns a function that sends what is due."""
    database = Database(tmp_path)
    box = Outbox(database, Metrics())

    def post(ris, send, kind, encoding, content):
        peer = PeerSettings(host="127.0.0.1", port=ris.port, timeout_seconds=60)
        sender = outbox_sender.OutboxSender(box, "RIS", peer, send, Path, Metrics())
        fields = {"kind": kind, "encoding": encoding, "content": content}
        message = OutboxMessage(id="M1", subject="2.25.1", accession="", patient_id="", **fields)
        with database.write(TOPIC) as transaction:
            box.post(transaction, "RIS", message)

        def deliver():
            sender.deliver()
            with box.read() as store:
                return "".join(
                    f"{e['State']}: {e['Problem']}" for e in store.page(OutboxFilter())[0]
                )

        return deliver

    yield post
    database.close()


@pytest.mark.parametrize(
    ("answer", "left"),
    [
        ("CA", ""),
        ("AE|a \\T\\ b", "set-aside: it answered AE: a & b"),
        ("CR", "set-aside: it answered CR"),
        ("AR|\rERR|||203^Version^HL70357|E", "set-aside: it answered AR: Version"),
        ("AR|\rERR|MSH^1^9^200&Type", "set-aside: it answered AR: Type"),
        ("AE|\rERR|||206|E||||Locked", "waiting: it answered AE: Locked"),
        ("CE", "waiting: it answered CE"),
        ("OK", "waiting: its answer has no known code in MSA-1"),
    ],
)
def test_hl7_answers(sending, answer, left):
    with Hl7Ris().start() as ris:
        ris.first(answer)
        assert sending(ris, *HL7)() == left


@pytest.mark.parametrize(
    ("request_", "status", "left"),
    [
        (CREATE, 0x0107, ""),
        (CREATE, 0x0120, "set-aside: it answered 0x0120 Missing Attribute"),
        (SET, 0x0111, "set-aside: it answered 0x0111 Duplication SOP Instance"),
        (SET, 0x0112, "set-aside: it answered 0x0112 No Such SOP Instance"),
        (SET, 0x0110, "waiting: it answered 0x0110 Processing Failure"),
    ],
)
def test_mpps_answers(sending, request_, status, left):
    with MppsRis().start() as ris:
        ris.first(status)
        assert sending(ris, *request_)() == left


def test_fragments_are_even_though_the_peers_limit_is_odd(sending):
    received = []
    with MppsRis() as ris:
        ris.entity.maximum_pdu_size = 101
        ris.start()._server.bind(evt.EVT_DATA_RECV, lambda event: received.append(event.data))
        assert sending(ris, *CREATE)() == ""
    lengths = [len(data) - 6 for data in received if data[0] == 4]  # Of each P-DATA-TF.
    assert max(lengths) == 100
    assert ris.taken[0].content == STEP


def test_a_rejected_association_is_an_outage(sending):
    with MppsRis().start() as ris:
        ris.entity.ae_title = "OTHER"
        ris.entity.require_calling_aet = ["PET1"]
        assert sending(ris, *CREATE)().startswith("waiting: it rejected the association: Call")


def test_pauses_double_up_to_a_limit_and_endless_declining_is_a_refusal(sending, monkeypatch):
    now = time.time()
    monkeypatch.setattr(time, "time", lambda: now)
    monkeypatch.setattr(outbox_sender, "_MAX_DECLINED", 8)
    with Hl7Ris().start() as ris:
        ris.choose_answer = lambda _: "AR"
        deliver, attempts = sending(ris, *HL7), []
        for second in range(200):
            before, left = len(ris.seen), deliver()
            attempts += [second] * (len(ris.seen) - before)
            now += 1
    assert attempts == [0, 1, 3, 7, 15, 31, 61, 91]
    assert left == "set-aside: it answered AR"


RIS = {"Host": "ris", "Port": 104, "Aet": "RIS"}


@pytest.mark.parametrize(
    ("forward", "problem"),
    [
        ([RIS | {"Host": "ris:104"}], r"Forward\[0\].Host: .* without a port"),
        ([RIS | {"Aet": ""}], r"Forward\[0\].Aet: an AE title"),
        ([RIS, RIS], r"Forward\[1\]: there is already a destination RIS@ris:104"),
        ([RIS | {"Tls": {"PrivateKey": "k"}}], "Tls.Certificate: is required"),
        ([RIS | {"Tls": {"Verify": False, "TrustedCertificates": "c"}}], "Tls.Verify: is false"),
    ],
)
def test_a_bad_destination_is_named(forward, problem):
    with pytest.raises(schema.InvalidField, match=problem):
        schema.read(MppsSettings, {"Forward": forward})


@pytest.mark.parametrize("tls", [True, {}])
def test_tls_verifies_unless_told_not_to(tls):
    status = schema.read(Hl7Settings, {"Status": {"Host": "::1", "Port": 1, "Tls": tls}}).status
    assert status.client_tls.context(Path).check_hostname


def test_a_facility_from_a_file_in_another_code_page_is_refused():
    status = {"Host": "ris", "Port": 1, "ReceivingFacility": "Z\ufffdrich"}
    with pytest.raises(schema.InvalidField, match="Save the file as UTF-8"):
        schema.read(Hl7Settings, {"Status": status})
