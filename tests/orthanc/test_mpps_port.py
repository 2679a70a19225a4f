"""These tests check the MPPS port: who may connect, bad clients, and how it starts and stops."""

import concurrent.futures
import contextlib
import socket
import sqlite3
import ssl
import struct
import subprocess

import psutil
import pytest
from pydicom.uid import generate_uid

from tests.support.mpps import MPPS, WORKLIST, Scanner, attributes, finished, started
from tests.support.orthanc import wait_until
from tests.support.worklist import OPEN_TO_QUERIES, find

MPPS_ON = {"Mpps": {"Enable": True}}
HALF_A_PDU = struct.pack(">BxI", 1, 200) + b"\0\1"


@pytest.fixture(scope="module")
def orthanc(start_module_orthanc):
    return start_module_orthanc(MPPS_ON | {"Worklist": {"Enable": True}}, config=OPEN_TO_QUERIES)


def connect(orthanc, first_bytes=b""):
    link = socket.create_connection(("127.0.0.1", orthanc.mpps_port), 60)
    link.sendall(first_bytes)
    return link


def is_hung_up_on(link):
    with link, contextlib.suppress(ConnectionResetError):
        while link.recv(4096):
            pass
    return True


def status_of(orthanc, uid):
    return orthanc.get(f"/conformance/mpps/{uid}").json()["Status"]


def feature(orthanc):
    return orthanc.get("/conformance/status").json()["Features"]["Mpps"]


@pytest.mark.parametrize(
    ("config", "expected"),
    [
        ({}, ["KNOWN", "known", "ELSEWHERE", "KNOWN>OTHER"]),
        (
            {
                "DicomCheckModalityHost": True,
                "StrictAetComparison": True,
                "DicomCheckCalledAet": True,
            },
            ["KNOWN"],
        ),
    ],
)
def test_it_admits_those_whom_orthanc_answers_a_worklist_query(start_orthanc, config, expected):
    modalities = {
        "known": ["KNOWN", "127.0.0.1", 104],
        "elsewhere": ["ELSEWHERE", "127.0.0.2", 104],
        "barred": {"AET": "BARRED", "Host": "127.0.0.1", "Port": 104, "AllowFindWorklist": False},
    }
    conformance = MPPS_ON | {"Worklist": {"Enable": True}}
    orthanc = start_orthanc(conformance, config=config | {"DicomModalities": modalities})

    def answered(port, caller):
        calling, _, called = caller.partition(">")
        with Scanner(port, calling, called=called or "ORTHANC").association() as association:
            if not association.is_established:
                return False
            *_, (status, _) = association.send_c_find(attributes(PatientID=""), WORKLIST)
            return status.get("Status") == 0

    callers = ["KNOWN", "known", "ELSEWHERE", "BARRED", "UNLISTED", "KNOWN>OTHER"]
    for port in (orthanc.dicom_port, orthanc.mpps_port):
        assert [caller for caller in callers if answered(port, caller)] == expected
    assert "rejected 'UNLISTED' at 127.0.0.1: it is not in DicomModalities" in orthanc.log


@pytest.mark.full
def test_a_modality_added_over_rest_is_admitted_at_once(start_orthanc):
    orthanc = start_orthanc(MPPS_ON)
    scanner = Scanner(orthanc.mpps_port)
    assert not scanner.admitted
    orthanc.put("/modalities/pet", json=["PET1", "127.0.0.1", 104]).raise_for_status()
    assert scanner.set(scanner.begin(), finished()).Status == 0
    orthanc.delete("/modalities/pet").raise_for_status()
    assert not scanner.admitted


def test_it_demands_tls_where_orthanc_does(start_orthanc, tmp_path):
    key, certificate = str(tmp_path / "key.pem"), str(tmp_path / "certificate.pem")
    request = ["req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=test"]
    subprocess.run(
        ["openssl", *request, "-keyout", key, "-out", certificate], check=True, capture_output=True
    )
    config = {
        "DicomTlsEnabled": True,
        "DicomTlsCertificate": certificate,
        "DicomTlsPrivateKey": key,
        "DicomTlsTrustedCertificates": certificate,
    }
    orthanc = start_orthanc(MPPS_ON, config=OPEN_TO_QUERIES | config)
    context = ssl.create_default_context(cafile=certificate)
    context.check_hostname = False
    scanner = Scanner(orthanc.mpps_port, tls=context)
    assert not Scanner(orthanc.mpps_port).admitted
    assert not scanner.admitted
    context.load_cert_chain(certificate, key)
    assert scanner.set(scanner.begin(), finished()).Status == 0
    with connect(orthanc, b"\x16\x03"):
        assert orthanc.stop() == 0


def test_a_port_in_use_is_named_and_orthanc_runs_on(start_orthanc):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        orthanc = start_orthanc({"Mpps": {"Enable": True, "Port": port}})
        wait_until(lambda: not feature(orthanc)["Active"])
    assert f"port {port}" in feature(orthanc)["Reason"]
    assert "Address already in use. Free the port" in orthanc.log


def test_an_unknown_character_set_stops_start_up(start_orthanc):
    mpps = {"Enable": True, "CharacterSets": {"OLD_CT": "ISO IR 100"}}
    log = start_orthanc({"Mpps": mpps}, started=False).failed_start()
    assert "Mpps.CharacterSets.OLD_CT" in log
    assert 'Did you mean "ISO_IR 100"?' in log


def test_stalled_callers_are_dropped_and_their_places_freed(start_orthanc):
    mpps = {"Enable": True, "IdleSeconds": 3, "MaxConnections": 3}
    orthanc = start_orthanc({"Mpps": mpps}, config=OPEN_TO_QUERIES)
    scanner = Scanner(orthanc.mpps_port)
    with scanner.association() as idle:
        assert idle.is_established
        stalled = [connect(orthanc), connect(orthanc, HALF_A_PDU)]
        assert is_hung_up_on(connect(orthanc))
        assert all(map(is_hung_up_on, stalled))
        wait_until(lambda: idle.is_aborted)
    assert "Mpps.MaxConnections is reached" in orthanc.log
    wait_until(lambda: scanner.admitted)


@pytest.mark.parametrize(
    "junk", [b"GET / HTTP/1.1\r\n\r\n", struct.pack(">BxI", 1, 2**31), b"\x04\0\0\0\0\2\0\0"]
)
def test_what_is_no_association_is_hung_up_on(orthanc, junk):
    assert is_hung_up_on(connect(orthanc, junk))
    assert Scanner(orthanc.mpps_port).admitted
    assert "Traceback" not in orthanc.log


def test_requests_past_a_limit_are_refused(orthanc):
    scanner, uid = Scanner(orthanc.mpps_port), generate_uid(None)
    deep = {"CodeValue": "1"}
    for _ in range(20):
        deep = {"ContentSequence": [deep]}
    assert scanner.create(started(**deep), uid).Status == 0x0213
    assert "Status" not in scanner.create(started(TextValue="x" * 17 * 2**20), uid)
    assert "more than the limit of 16 MiB" in orthanc.log
    assert scanner.create(started(), uid).Status == 0


def test_pynetdicom_does_not_parse_a_query_ahead_of_our_limits(start_orthanc):
    script = (
        "import orthanc_conformance, pynetdicom.service_class\n"
        "pynetdicom.service_class.decode = lambda *_: print('parsed by pynetdicom')\n"
        "orthanc_conformance.register()\n"
    )
    conformance = MPPS_ON | {"Worklist": {"Enable": True}}
    orthanc = start_orthanc(conformance, config=OPEN_TO_QUERIES, script=script)
    assert find(orthanc.mpps_port).accessions == []
    assert "parsed by pynetdicom" not in orthanc.log


def test_a_caller_that_leaves_halfway_costs_nothing(orthanc):
    scanner, process = Scanner(orthanc.mpps_port), psutil.Process(orthanc.process.pid)
    uid = scanner.begin()
    threads = process.num_threads()
    for _ in range(10):
        connect(orthanc, HALF_A_PDU).close()
    with scanner.association() as association:
        association.dul.socket.socket.sendall(struct.pack(">BxI", 4, 500) + b"\0\0")
        association.dul.socket.socket.shutdown(socket.SHUT_RDWR)
    wait_until(lambda: process.num_threads() <= threads)
    assert scanner.set(uid, finished()).Status == 0


def test_of_simultaneous_requests_for_one_step_one_wins(orthanc):
    uid = generate_uid(None)
    scanners = [Scanner(orthanc.mpps_port) for _ in range(6)]
    with concurrent.futures.ThreadPoolExecutor(6) as pool:
        created = sorted(pool.map(lambda each: each.create(started(), uid).Status, scanners))
        ended = sorted(pool.map(lambda each: each.set(uid, finished()).Status, scanners))
    assert (created, ended) == ([0] + [0x0111] * 5, [0] + [0x0110] * 5)


def test_a_locked_database_fails_the_request_until_it_is_free(orthanc):
    scanner = Scanner(orthanc.mpps_port)
    uid = scanner.begin()
    with contextlib.closing(sqlite3.connect(orthanc.data_directory / "records.sqlite")) as lock:
        lock.execute("BEGIN IMMEDIATE")
        status = scanner.set(uid, finished())
        assert (status.Status, status.get("ErrorID")) == (0x0110, None)
    assert orthanc.metric("mpps_requests_total", operation="set", result="failed") == 1
    assert scanner.set(uid, finished()).Status == 0


def test_what_was_acknowledged_survives_kill_9(start_orthanc):
    orthanc = start_orthanc(MPPS_ON, config=OPEN_TO_QUERIES)
    scanner = Scanner(orthanc.mpps_port)
    running, ended = scanner.begin(), scanner.begin()
    with scanner.association() as association:
        assert association.send_n_set(finished(), MPPS, ended)[0].Status == 0
        orthanc.kill()
    orthanc.start()
    assert [status_of(orthanc, uid) for uid in (running, ended)] == ["IN PROGRESS", "COMPLETED"]
    assert scanner.set(running, finished()).Status == 0


def test_reset_and_sigterm_leave_no_thread_or_port(start_orthanc):
    orthanc = start_orthanc(MPPS_ON | {"Worklist": {"Enable": True}}, config=OPEN_TO_QUERIES)
    scanner, process = Scanner(orthanc.mpps_port), psutil.Process(orthanc.process.pid)
    threads = process.num_threads()
    for _ in range(2):
        uid = scanner.begin()
        stalled = [connect(orthanc), connect(orthanc, HALF_A_PDU)]
        with scanner.association():
            orthanc.reset()
        assert all(map(is_hung_up_on, stalled))
        assert scanner.set(uid, finished()).Status == 0
        wait_until(lambda: process.num_threads() <= threads)
    with connect(orthanc), connect(orthanc, HALF_A_PDU), scanner.association():
        assert orthanc.stop() == 0
    with pytest.raises(ConnectionRefusedError):
        connect(orthanc)
    assert "Traceback" not in orthanc.log


def test_a_step_begun_on_one_node_ends_on_another(start_orthanc, own_postgres):
    conformance = MPPS_ON | {"Worklist": {"Enable": True}, "Database": own_postgres.new_database()}
    one, other = (start_orthanc(conformance, config=OPEN_TO_QUERIES) for _ in range(2))
    here, there = Scanner(one.mpps_port), Scanner(other.mpps_port)
    tags = {"PatientID": "P1001", "PatientName": "Doe", "StudyInstanceUID": "1.2.3"}
    step = {"Modality": "PT", "ScheduledProcedureStepStartDate": "20990105"}
    order = {"Tags": tags | {"ScheduledProcedureStepSequence": [step]}}
    one.post("/conformance/worklist", json=order).raise_for_status()
    uid = here.begin({"StudyInstanceUID": "1.2.3"})
    assert there.create(started(), uid).Status == 0x0111
    assert len(there.find(PatientID="")[1]) == 1

    own_postgres.stop()
    assert there.set(uid, finished()).Status == 0x0110
    assert there.find(PatientID="")[0].Status == 0xC000
    own_postgres.start()

    assert there.set(uid, finished()).Status == 0
    assert status_of(one, uid) == "COMPLETED"
    assert here.find(PatientID="")[1] == []
