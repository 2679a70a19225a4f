"""These tests send forwarded MPPS and order statuses to a RIS that works, stalls or fails."""

import ssl

import pytest
from pydicom import uid as uids
from pynetdicom.dsutils import encode

from tests.support import mpps
from tests.support.certificates import Authority
from tests.support.hl7 import MllpClient, fdg_order, send
from tests.support.orthanc import wait_until
from tests.support.ris import (
    ANY_SCANNER,
    HANG_UP,
    STALL,
    WRONG,
    Hl7Ris,
    MppsRis,
    begin_exam,
    exam,
    outbox,
    outbox_settings,
)
from tools.runtime.ports import free_port

BOTH = ["IN PROGRESS", "COMPLETED"]


@pytest.fixture
def ris():
    with Hl7Ris() as hl7_ris, MppsRis() as mpps_ris:
        yield hl7_ris, mpps_ris


def drained(orthanc):
    wait_until(lambda: outbox(orthanc)["Total"] == 0)


def told_once(ris, exams):
    hl7_ris, mpps_ris = ris
    for accession, uid in exams.items():
        assert (hl7_ris.of(accession), mpps_ris.of(uid)) == (["IP", "CM"], BOTH)


def problems(orthanc):
    return {each["Name"]: each["Problem"] for each in outbox(orthanc)["Destinations"]}


@pytest.fixture(scope="module")
def site(start_module_orthanc):
    implicit = MppsRis(syntaxes=[uids.ImplicitVRLittleEndian])
    with Hl7Ris().start() as hl7_ris, MppsRis().start() as mpps_ris, implicit.start():
        section = outbox_settings(hl7_ris, mpps_ris)
        section["Mpps"]["Forward"].append(implicit.settings(Name="old", CallingAet="BROKER"))
        yield start_module_orthanc(section, config=ANY_SCANNER), hl7_ris, mpps_ris, implicit


class TestOneNode:
    @pytest.fixture
    def orthanc(self, site):
        return site[0]

    @pytest.fixture
    def ris(self, site):
        yield site[1:3]
        for each in site[1:3]:
            each.first()

    @pytest.mark.parametrize(
        "syntax",
        [uids.ExplicitVRLittleEndian, uids.ImplicitVRLittleEndian, uids.ExplicitVRBigEndian],
    )
    def test_each_destination_gets_the_whole_data_set(self, site, syntax):
        orthanc, _, any_syntax, implicit = site
        sent, uid = mpps.started(), uids.generate_uid()
        sent.add_new(0x00400301, "US", 258)
        block = sent.private_block(0x0029, "ACME", create=True)
        block.add_new(1, "OB", bytes(range(256)) * 200)  # Several PDUs.
        scanner = mpps.Scanner(orthanc.mpps_port, syntax=syntax)
        assert scanner.create(sent, uid).Status == 0
        assert scanner.set(uid, mpps.finished()).Status == 0
        assert scanner.set(uid, mpps.finished("DISCONTINUED")).Status != 0
        drained(orthanc)

        assert any_syntax.of(uid) == implicit.of(uid) == BOTH
        as_it_came, converted = any_syntax.taken[-2], implicit.taken[-2]
        assert as_it_came.content == encode(sent, syntax.is_implicit_VR, syntax.is_little_endian)
        assert (as_it_came.caller, converted.caller) == ("ORTHANC", "BROKER")
        got = converted.dataset
        assert (got.PatientName, got[0x00400301].value) == ("Müller^Anna", 258)
        assert got.private_block(0x0029, "ACME")[1].value == block[1].value

    def test_an_answer_that_is_none_is_not_taken_for_delivery(self, orthanc, ris):
        ris[0].first(WRONG, "AR|busy", "AA", HANG_UP)
        ris[1].first(WRONG, 0x0213, 0, HANG_UP)
        exams = {"A1": exam(orthanc, "A1")}
        drained(orthanc)
        told_once(ris, exams)
        assert len({each.id for each in ris[0].seen if each.accession == "A1"}) == 2
        assert "it answered for another message" in orthanc.log

    def test_a_step_that_the_destination_has_counts_as_delivered(self, orthanc, ris):
        ris[1].first(0x0111, mpps.attributes(Status=0x0110, ErrorID=0xA710))
        uid = exam(orthanc, "A2")
        drained(orthanc)
        assert [each.operation for each in ris[1].seen if each.uid == uid] == ["create", "set"]

    def test_a_refused_message_holds_up_its_own_step_alone_and_can_be_sent_again(
        self, orthanc, ris
    ):
        ris[0].first("AE|Müller is unknown")
        ris[1].first(0x0106)
        exams = {"A3": exam(orthanc, "A3"), "A4": exam(orthanc, "A4")}
        wait_until(lambda: outbox(orthanc)["Total"] == 4)
        told_once(ris, {"A4": exams["A4"]})
        assert (ris[0].of("A3"), ris[1].of(exams["A3"])) == ([], [])
        aside = {each["Kind"]: each for each in outbox(orthanc, state="set-aside")["Items"]}
        assert aside["IP"]["Problem"] == "it answered AE: Müller is unknown"
        assert aside["N-CREATE"]["Problem"] == "it answered 0x0106 Invalid Attribute Value"
        assert "Müller" not in orthanc.log
        assert orthanc.metric("outbox_messages", state="set_aside") == 2
        overview = orthanc.get("/conformance/overview").json()["Items"]
        assert {"Concern": "Undelivered", "Count": 2, "Link": "#/outbox"} in overview

        behind = outbox(orthanc, state="behind")["Items"][0]["ID"]
        assert orthanc.post(f"/conformance/outbox/{behind}/send-again").status_code == 409
        assert orthanc.post(f"/conformance/outbox/{aside['IP']['ID']}/send-again").ok
        assert orthanc.post("/conformance/outbox/send-again").json() == {"Messages": 1}
        drained(orthanc)
        told_once(ris, exams)
        assert orthanc.metric("outbox_oldest_age_seconds") == 0


def test_messages_outlast_an_outage_a_kill_and_a_new_address(start_orthanc, ris):
    section = outbox_settings(*ris)
    section["Mpps"]["Forward"][0]["Port"] = free_port()
    orthanc = start_orthanc(section, config=ANY_SCANNER)
    exams = {each: exam(orthanc, each) for each in ("A1", "A2")}
    wait_until(lambda: set(problems(orthanc).values()) == {"Connection refused"})
    assert orthanc.metric("outbox_messages", state="waiting") == 8
    orthanc.kill()
    orthanc.configure(outbox_settings(*(each.start() for each in ris)))
    drained(orthanc.restart())
    told_once(ris, exams)


def test_a_stalling_peer_holds_up_no_scanner_no_reset_and_no_stop(start_orthanc, ris):
    for each in ris:
        each.start().choose_answer = lambda _: STALL
    orthanc = start_orthanc(outbox_settings(*ris, TimeoutSeconds=600), config=ANY_SCANNER)
    exams = {"A1": exam(orthanc, "A1")}

    def stalled(times):
        wait_until(lambda: [len(each.seen) for each in ris] == [times, times])

    stalled(1)
    orthanc.reset()
    stalled(2)
    assert orthanc.stop() == 0

    # It chokes on one exam only, and the next passes that.
    ris[0].choose_answer = lambda status: STALL if status.accession == "A1" else "AA"
    ris[1].choose_answer = lambda request: STALL if request.uid == exams["A1"] else 0
    orthanc.configure(outbox_settings(*ris, TimeoutSeconds=2))
    exams["A2"] = exam(orthanc.restart(), "A2")
    wait_until(lambda: ris[0].of("A2")[-1:] == ["CM"] and ris[1].of(exams["A2"])[-1:] == BOTH[1:])
    assert "no answer within 2 s" in orthanc.log
    for each in ris:
        each.first()
    drained(orthanc)
    assert (ris[0].of("A1")[-1], ris[1].of(exams["A1"])[-1]) == ("CM", "COMPLETED")


def test_of_two_nodes_one_sends_and_the_other_takes_over_from_a_dead_one(
    start_orthanc, postgres, ris
):
    section = outbox_settings(*ris, TimeoutSeconds=600) | {"Database": postgres.new_database()}
    for each in ris:
        each.start().first(STALL)
    first = start_orthanc(section, config=ANY_SCANNER)
    exams = {"A0": begin_exam(first, "A0")}
    wait_until(lambda: all(each.seen for each in ris))
    second = start_orthanc(section, config=ANY_SCANNER)
    assert mpps.Scanner(second.mpps_port).set(exams["A0"], mpps.finished()).Status == 0
    exams["A1"] = exam(second, "A1")
    assert [len(each.seen) for each in ris] == [1, 1]
    first.kill()
    drained(second)

    nodes = first.restart(), second
    for number in range(2, 8):
        exams[f"A{number}"] = uid = begin_exam(nodes[number % 2], f"A{number}")
        assert mpps.Scanner(nodes[1 - number % 2].mpps_port).set(uid, mpps.finished()).Status == 0
    drained(second)
    told_once(ris, exams)


def test_a_step_that_is_sent_round_to_ourselves_does_not_circle(start_orthanc):
    port = free_port()
    forward = [{"Host": "127.0.0.1", "Port": port, "Aet": "ORTHANC"}]
    orthanc = start_orthanc(
        {"Mpps": {"Enable": True, "Port": port, "Forward": forward}}, config=ANY_SCANNER
    )
    scanner = mpps.Scanner(port)
    assert scanner.set(scanner.begin(), mpps.finished("IN PROGRESS")).Status == 0
    drained(orthanc)
    assert orthanc.metric("mpps_requests_total", operation="set") == 2


def test_tls_in_and_out_with_a_private_authority(start_orthanc, tmp_path_factory):
    ours, other = (Authority(tmp_path_factory.mktemp(name)) for name in ("ours", "other"))
    identity, impostor = ours.issue("localhost"), other.issue("localhost")
    trusting = identity | {"TrustedCertificates": ours.file}
    serving = ours.context(ssl.PROTOCOL_TLS_SERVER, identity)
    with Hl7Ris(serving).start() as hl7_ris, MppsRis(serving).start() as mpps_ris:
        section = outbox_settings(hl7_ris, mpps_ris, Host="localhost", Tls=trusting)
        section["Hl7"]["Tls"] = trusting
        doubted = {
            "unknown authority": {"Host": "localhost", "Tls": True},
            "other name": {"Tls": trusting},
            "no file": {"Tls": {"TrustedCertificates": "missing.crt"}},
        }
        section["Mpps"]["Forward"] += [mpps_ris.settings(Name=k, **v) for k, v in doubted.items()]
        orthanc = start_orthanc(section, config=ANY_SCANNER)

        def order(accession, identity):
            with MllpClient(orthanc.hl7_port) as client:
                context = ours.context(ssl.PROTOCOL_TLS_CLIENT, identity)
                client.socket = context.wrap_socket(client.socket, server_hostname="localhost")
                return client.send(fdg_order(accession)).code

        with MllpClient(orthanc.hl7_port):  # It never shakes hands.
            assert order("A1", identity) == "AA"
            for untrusted in (None, impostor):
                with pytest.raises((ssl.SSLError, ConnectionError)):
                    order("A2", untrusted)
            with pytest.raises((AssertionError, ConnectionError)):
                send(orthanc.hl7_port, fdg_order("A2"))
            assert orthanc.get("/conformance/worklist").json()["Total"] == 1

            uid = mpps.Scanner(orthanc.mpps_port).begin(mpps.scheduled(accession="A1"))
            wait_until(lambda: outbox(orthanc)["Total"] == len(doubted))
            wait_until(lambda: all(map(problems(orthanc).get, doubted)))
            assert (hl7_ris.of("A1"), mpps_ris.of(uid)) == (["IP"], BOTH[:1])
            why = problems(orthanc)
            assert "certificate verify failed" in why["unknown authority"]
            assert "mismatch" in why["other name"]
            assert "missing.crt: No such file" in why["no file"]
            assert "TLS with the HL7 sender at 127.0.0.1 failed" in orthanc.log
            assert orthanc.stop() == 0
