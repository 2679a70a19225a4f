"""These tests follow orders from a RIS through a real Orthanc to the modality."""

import concurrent.futures
import contextlib
import itertools
import socket
import sqlite3

import psutil
import pytest

from tests.support.hl7 import MllpClient, fdg_order, frame, message, send
from tests.support.orthanc import free_port, wait_until
from tests.support.worklist import OPEN_TO_QUERIES, STEPS, context_of, find, findscu, query
from tools import objects

SITE = {
    "Worklist": {"Enable": True, "TimeZone": "Europe/Berlin"},
    "Hl7": {
        "Enable": True,
        "Stations": [{"Match": {"Modality": "PT"}, "Aet": ["PET1", "PET2"]}],
        "Procedures": {"PETWB": {"Radiopharmaceutical": {"Agent": "FDG", "Route": "IV"}}},
    },
}
FDG = {
    "349358000": "35321007",
    "89457008": "77004003",
    "123006": (370e6, "Bq"),
    "410675002": "47625008",
}


@pytest.fixture(scope="module")
def orthanc(start_module_orthanc):
    return start_module_orthanc(SITE, config=OPEN_TO_QUERIES)


@pytest.fixture(params=["sqlite", "postgresql"])
def own_orthanc(request, start_orthanc):
    records = {}
    if request.param == "postgresql":
        records["Database"] = request.getfixturevalue("postgres").new_database()
    return start_orthanc(SITE | records, config=OPEN_TO_QUERIES)


def accept(orthanc, *messages):
    with MllpClient(orthanc.hl7_port) as ris:
        for content in messages:
            ack = ris.send(content)
            assert ack.code == "AA", ack.problem


def offered(orthanc, **keys):
    return find(orthanc.dicom_port, query({"ScheduledStationAETitle": "PET2"}, **keys))


def test_an_order_goes_through_change_cancel_merge_re_send_and_restart(own_orthanc):
    orthanc = own_orthanc
    history = [fdg_order("A1"), fdg_order("A2")]
    accept(orthanc, *history)
    assert offered(orthanc).accessions == ["A1", "A2"]
    assert [context_of(each) for each in findscu(orthanc.dicom_port)] == [FDG, FDG]

    dose = ["OBX|1|NM|123006^^DCM||5|mCi"]
    history += [
        fdg_order("A1", control="XO", start="202701061100+0000", observations=dose),
        fdg_order("A2", control="CA"),
        message("ADT^A40", "PID|||P2^^^HOSPITAL||Größer^Anna", "MRG|P1001^^^HOSPITAL"),
    ]
    accept(orthanc, *history[2:])
    for then in (lambda: None, lambda: accept(orthanc, *history), orthanc.restart):
        then()
        for answer in (offered(orthanc).only, *findscu(orthanc.dicom_port)):
            assert (answer.AccessionNumber, answer.PatientID) == ("A1", "P2")
            assert (answer.PatientName, answer.PatientWeight) == ("Größer^Anna", 70)
            assert answer[STEPS][0].ScheduledProcedureStepStartTime == "120000"
            assert context_of(answer) == FDG | {"123006": (185e6, "Bq")}
    accept(orthanc, *history[:2])
    assert offered(orthanc).accessions == ["A1"]


def test_what_was_acknowledged_survives_kill_9(own_orthanc):
    orthanc, acknowledged = own_orthanc, []

    def keep_ordering(prefix):
        with contextlib.suppress(ConnectionError), MllpClient(orthanc.hl7_port) as ris:
            for accession in (f"{prefix}{n}" for n in range(2000)):
                assert ris.send(fdg_order(accession)).code == "AA"
                acknowledged.append(accession)

    with concurrent.futures.ThreadPoolExecutor() as pool:
        senders = pool.map(keep_ordering, "ABC")
        wait_until(lambda: len(acknowledged) >= 30)
        orthanc.kill()
        list(senders)
    orthanc.start()
    assert set(acknowledged) <= set(offered(orthanc).accessions)


def test_a_change_from_the_ris_keeps_the_hot_lab_s_entry(orthanc):
    accept(orthanc, fdg_order("HOT", start="202701061000"))
    entry = {"AccessionNumber": "HOT", "Radiopharmaceutical": {"TotalDose": "351 MBq"}}
    orthanc.post("/conformance/worklist/hot-lab", json=entry).raise_for_status()
    accept(orthanc, fdg_order("HOT", control="XO", start="202701061100", study_uid="1.2.9"))
    assert context_of(offered(orthanc, AccessionNumber="HOT").only)["123006"] == (351e6, "Bq")


def test_a_locked_database_gets_ar_and_the_message_can_be_sent_again(orthanc):
    accept(orthanc, fdg_order("BEFORE"))
    order = fdg_order("LOCKED")
    with contextlib.closing(sqlite3.connect(orthanc.data_directory / "records.sqlite")) as other:
        other.execute("BEGIN EXCLUSIVE")
        ack = send(orthanc.hl7_port, order)
        assert orthanc.post("/instances", objects.image()).ok
    assert (ack.code, ack.problem) == (
        "AR",
        "not stored, send it again later: the database is unavailable",
    )
    accept(orthanc, order)
    assert offered(orthanc, AccessionNumber="LOCKED").accessions == ["LOCKED"]


def test_a_database_that_is_down_gets_ar_until_it_is_back(start_orthanc, own_postgres):
    orthanc = start_orthanc(
        SITE | {"Database": own_postgres.new_database()}, config=OPEN_TO_QUERIES
    )
    accept(orthanc, fdg_order("A1"))
    own_postgres.stop()
    order = fdg_order("A2")
    assert send(orthanc.hl7_port, order).code == "AR"
    own_postgres.start()
    accept(orthanc, order)
    assert offered(orthanc).accessions == ["A1", "A2"]


def test_clients_that_stall_or_vanish_hold_nobody_up(orthanc):
    with contextlib.ExitStack() as stack:
        for _ in range(40):
            stalled = stack.enter_context(MllpClient(orthanc.hl7_port))
            stalled.socket.sendall(frame(fdg_order("CUT1"))[:-2])
        with MllpClient(orthanc.hl7_port) as impatient:
            impatient.socket.sendall(frame(fdg_order("CUT2")))
        accept(orthanc, fdg_order("CUT3"))
    wait_until(lambda: offered(orthanc, AccessionNumber="CUT*").accessions == ["CUT2", "CUT3"])


def test_refusals_are_counted_and_logged_without_the_patient(orthanc):
    def counts():
        return [orthanc.metric("hl7_messages_total", result=r) for r in ("error", "rejected")]

    errors, rejections = counts()
    bad = fdg_order(name="Secret^Sam", start="never", control_id="BAD1")
    huge = fdg_order(name="Secret^Sam", control_id="BIG1") + "NTE|" + "x" * 2**21
    assert send(orthanc.hl7_port, bad).code == "AE"
    ack = send(orthanc.hl7_port, huge)
    assert (ack.code, ack.field("MSA", 2), "MaxMessageBytes" in ack.problem) == ("AR", "BIG1", True)
    assert counts() == [errors + 1, rejections + 1]
    assert "'BAD1' from 127.0.0.1: Data type error at ORC-7" in orthanc.log
    assert "Secret" not in orthanc.log


def test_reset_and_sigterm_leave_no_thread_or_port(start_orthanc):
    orthanc = start_orthanc(SITE, config=OPEN_TO_QUERIES)
    process = psutil.Process(orthanc.process.pid)
    numbers = itertools.count()

    def order_in_each_script():
        # The codecs are compiled modules, which not all survive a reset.
        for declared, codec in ("GB 18030-2000", "gb18030"), ("~ISO IR87", "iso2022_jp"):
            accession = f"A{next(numbers)}"
            order = fdg_order(accession, name="山本^万", character_set=declared)
            accept(orthanc, order.encode(codec))
            assert offered(orthanc, AccessionNumber=accession).only.PatientName == "山本^万"

    def sockets():
        ours = (each for each in process.net_connections() if each.laddr.port == orthanc.hl7_port)
        return [each.status for each in ours]

    threads = process.num_threads()
    for interrupt in (orthanc.reset, orthanc.reset, orthanc.stop):
        order_in_each_script()
        wait_until(lambda: sockets() == ["LISTEN"] and process.num_threads() <= threads + 2)
        with contextlib.ExitStack() as stack:
            clients = [stack.enter_context(MllpClient(orthanc.hl7_port)) for _ in range(8)]
            for client in clients:
                assert client.send(message("ORU^R01")).code == "AR"
            clients[0].socket.sendall(b"\x0bMSH|")
            interrupt()
            for client in clients:
                with pytest.raises(ConnectionError):
                    client.receive()
    assert orthanc.process.returncode == 0
    with pytest.raises(ConnectionRefusedError):
        MllpClient(orthanc.hl7_port)


def test_it_listens_on_loopback_only(orthanc):
    sockets = psutil.Process(orthanc.process.pid).net_connections()
    assert {each.laddr.ip for each in sockets if each.laddr.port == orthanc.hl7_port} == {
        "127.0.0.1"
    }


def test_a_port_in_use_is_named_and_images_still_flow(start_orthanc):
    with socket.create_server(("127.0.0.1", port := free_port())):
        orthanc = start_orthanc(SITE | {"Hl7": {"Enable": True, "Port": port}})
        wait_until(lambda: f"port {port}: it is already in use" in orthanc.log)
        assert orthanc.metric("feature_active", feature="Hl7") == 0
        assert "Hl7.Port" in orthanc.get("/conformance/status").text
        assert orthanc.post("/instances", objects.image()).ok


def test_without_the_worklist_the_port_stays_closed_and_the_log_says_why(start_orthanc):
    orthanc = start_orthanc({"Hl7": {"Enable": True}})
    assert "Feature Hl7 is inactive: it needs Worklist.Enable" in orthanc.log
    with pytest.raises(ConnectionRefusedError):
        MllpClient(orthanc.hl7_port)
