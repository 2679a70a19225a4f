"""These tests check how a Storage Commitment report reaches its device, or waits for it."""

import contextlib
import os
import socket
import sqlite3
import ssl
import time

import pytest

from tests.support.certificates import Authority
from tests.support.commitment import (
    COMMITTED,
    FAILURE,
    UNKNOWN,
    Modality,
    damage,
    reports_waiting,
    store_images,
    stored_path,
)
from tests.support.orthanc import wait_until
from tests.support.outages import locked
from tests.support.ris import outbox
from tests.support.senders import instance_id
from tools.modality import reference
from tools.objects import image

pytestmark = pytest.mark.full


@pytest.fixture(scope="module")
def authority(tmp_path_factory):
    return Authority(tmp_path_factory.mktemp("authority"))


@pytest.fixture(scope="module")
def orthanc(start_module_orthanc, authority):
    own = authority.issue("orthanc")
    config = {
        "DicomModalitiesInDatabase": True,
        "LimitFindInstances": 3,
        "DicomTlsCertificate": own["Certificate"],
        "DicomTlsPrivateKey": own["PrivateKey"],
        "DicomTlsTrustedCertificates": authority.file,
    }
    return start_module_orthanc(config=config)


@pytest.fixture
def device(orthanc):
    """Provide a device that Orthanc knows, and that is not listening yet."""
    register(orthanc, device := Modality())
    yield device
    for item in outbox(orthanc)["Items"]:
        orthanc.delete(f"/conformance/outbox/{item['ID']}")


def register(orthanc, device, **settings):
    entry = {"AET": device.ae_title, "Host": "127.0.0.1", "Port": device.port} | settings
    orthanc.put(f"/modalities/{device.ae_title}", json=entry).raise_for_status()


def ask(orthanc, device, *files, transaction=""):
    return device.ask(orthanc.dicom_port, list(map(reference, files)), transaction)


def problem(orthanc):
    """Wait until the outbox says why a device is out of reach, and return that."""
    return wait_until(lambda: "".join(d["Problem"] for d in outbox(orthanc)["Destinations"]))


def counted(orthanc, result):
    return orthanc.metric("commitment_references_total", result=result)


def change_records(orthanc, sql):
    records = sqlite3.connect(orthanc.data_directory / "records.sqlite", timeout=30)
    with contextlib.closing(records), records:
        records.execute(sql)


def test_a_report_waits_through_a_kill_and_then_says_what_is_true(orthanc, device):
    files = kept, damaged, deleted = store_images(orthanc, 3)
    before = counted(orthanc, "committed")
    transaction = ask(orthanc, device, *files)
    assert problem(orthanc) == "Connection refused"
    (item,), (destination,) = (outbox(orthanc)[key] for key in ("Items", "Destinations"))
    assert (item["Kind"], item["Subject"]) == ("N-EVENT-REPORT", transaction)
    assert (destination["Device"], destination["Address"]) == ("CT", f"127.0.0.1:{device.port}")
    concerns = {each["Concern"] for each in orthanc.get("/conformance/overview").json()["Items"]}
    assert concerns & {"Undelivered", "UndeliveredReports"} == {"UndeliveredReports"}
    assert (reports_waiting(orthanc), counted(orthanc, "committed")) == (1, before)
    assert orthanc.metric("commitment_oldest_report_age_seconds") > 0
    assert orthanc.metric("outbox_messages") == orthanc.metric("outbox_results_total") == 0

    damage(stored_path(orthanc, damaged))
    orthanc.delete(f"/instances/{instance_id(orthanc, deleted)}")
    orthanc.kill()
    change_records(orthanc, f"UPDATE outbox SET due = {time.time() + 3000}")
    with device:
        orthanc.start()
        assert device.reasons(transaction, kept, damaged, deleted) == [COMMITTED, FAILURE, UNKNOWN]
        wait_until(lambda: not reports_waiting(orthanc))
    assert (len(device.events), counted(orthanc, "committed")) == (1, 1)


def test_a_declined_report_is_sent_again_and_its_references_count_once(orthanc, device):
    files = [*store_images(orthanc, 1), image()]
    committed, unknown = (counted(orthanc, each) for each in ("committed", "unknown"))
    device.statuses += [0x0211, 0x0110]
    with device:
        assert device.commit(orthanc, *files) == [COMMITTED, UNKNOWN]
        wait_until(lambda: not reports_waiting(orthanc))
    assert [event.event_type for event in device.events] == [2, 2, 2]
    assert counted(orthanc, "committed") - committed == counted(orthanc, "unknown") - unknown == 1


def test_a_silent_device_delays_no_other_and_costs_no_read(orthanc, device):
    unread, wanted = store_images(orthanc, 2)
    damage(stored_path(orthanc, unread))
    register(orthanc, silent := Modality("SILENT"), Timeout=600)
    with socket.create_server(("127.0.0.1", silent.port)) as listener, device:
        listener.settimeout(60)
        ask(orthanc, silent, unread)
        with listener.accept()[0]:
            assert device.commit(orthanc, wanted) == [COMMITTED]
    assert problem(orthanc)
    assert reference(unread)[1] not in orthanc.log


def test_a_slow_check_is_followed_by_a_new_association(orthanc, device):
    (file,) = store_images(orthanc, 1)
    register(orthanc, device, Timeout=2)
    path = stored_path(orthanc, file)
    content = path.read_bytes()
    path.unlink()
    os.mkfifo(path)
    with device:
        transaction = ask(orthanc, device, file)
        with path.open("wb") as slow_storage:
            time.sleep(2.5)
            slow_storage.write(content)
        assert device.reasons(transaction, file) == [COMMITTED]


def test_the_modality_is_read_when_the_report_is_sent(orthanc, device):
    files = store_images(orthanc, 1)
    transaction = ask(orthanc, device, *files)
    problem(orthanc)
    orthanc.delete("/modalities/CT").raise_for_status()
    assert "Address" not in outbox(orthanc)["Destinations"][0]
    with Modality("ct") as moved:
        register(orthanc, moved, LocalAet="ARCHIVE")
        assert moved.reasons(transaction, *files) == [COMMITTED]
    orthanc.delete("/modalities/ct")
    assert moved.events[0].assoc.requestor.ae_title == "ARCHIVE"


def test_tls_uses_orthancs_certificates(orthanc, device, authority, tmp_path):
    files, untrusted = store_images(orthanc, 1), Authority(tmp_path)
    register(orthanc, device, UseDicomTls=True)

    def listening(issuer):
        context = authority.context(ssl.PROTOCOL_TLS_SERVER, issuer.issue("another-name"))
        return Modality("CT", device.port, context)

    with listening(untrusted):
        transaction = ask(orthanc, device, *files)
        assert "certificate verify failed" in problem(orthanc)
    with listening(authority) as trusted:
        assert trusted.reasons(transaction, *files) == [COMMITTED]
    assert trusted.events[0].assoc.requestor.ae_title == "ORTHANC"


def test_a_repeated_request_is_one_report_until_it_is_delivered(orthanc, device):
    first, second = store_images(orthanc, 2)
    for file in first, first, second:
        ask(orthanc, device, file, transaction="2.25.7")
    wait_until(lambda: {job["State"] for job in orthanc.get("/jobs?expand").json()} == {"Failure"})
    assert reports_waiting(orthanc) == 2
    with device:
        reports = [device.report("2.25.7") for _ in range(2)]
        assert sorted(reports) == sorted([(reference(f)[1], COMMITTED)] for f in (first, second))
        ask(orthanc, device, second, transaction="2.25.7")
        assert device.reasons("2.25.7", second) == [COMMITTED]


def test_a_report_is_given_up_after_seven_days(orthanc, device):
    ask(orthanc, device, image())
    problem(orthanc)
    change_records(orthanc, "UPDATE outbox SET created = created - 7 * 86400")
    wait_until(lambda: orthanc.metric("commitment_reports_total", result="dropped") == 1)
    assert reports_waiting(orthanc) == 0


def test_a_limit_on_searches_hides_no_second_instance_and_wildcards_match_nothing(orthanc, device):
    files = store_images(orthanc, 5)
    for file in files[:2]:
        orthanc.post("/instances", image({"SOPInstanceUID": reference(file)[1]}))
    sop_class, uid = reference(files[4])
    with device, pytest.warns(UserWarning, match="Invalid value for VR UI"):
        reasons = device.commit(orthanc, *files, (sop_class, uid[:-1] + "*"))
    assert reasons == [UNKNOWN, UNKNOWN, COMMITTED, COMMITTED, COMMITTED, UNKNOWN]


def test_another_orthanc_understands_the_report(orthanc, start_orthanc):
    archive = {"DicomModalities": {"archive": ["ORTHANC", "127.0.0.1", orthanc.dicom_port]}}
    router = start_orthanc(stock=True, config=archive | {"DicomAet": "ROUTER"})
    register(orthanc, Modality("ROUTER", router.dicom_port))
    for files, status in (store_images(orthanc, 1), "Success"), ([image()], "Failure"):
        request = {"DicomInstances": list(map(reference, files))}
        path = router.post("/modalities/archive/storage-commitment", json=request).json()["Path"]
        wait_until(lambda: router.get(path).json()["Status"] == status)  # noqa: B023
    wait_until(lambda: not reports_waiting(orthanc))


def test_without_records_a_device_is_answered_and_an_undelivered_report_is_kept(orthanc, device):
    files = intact, damaged = store_images(orthanc, 2)
    damage(stored_path(orthanc, damaged))
    before = counted(orthanc, "committed")
    with locked(orthanc):
        with device:
            assert device.commit(orthanc, *files) == [COMMITTED, FAILURE]
            wait_until(lambda: counted(orthanc, "committed") == before + 1)
        transaction = ask(orthanc, device, intact)
        wait_until(lambda: "Saving commitment requests failed" in orthanc.log)
    assert counted(orthanc, "committed") == before + 1
    with device:
        assert device.reasons(transaction, intact) == [COMMITTED]


def test_two_nodes_send_each_report_once_and_take_over(start_orthanc, postgres):
    device = Modality()
    nodes = [
        start_orthanc({"Database": url}, config=device.config)
        for url in [postgres.new_database()] * 2
    ]
    (file,) = store_images(nodes[0], 1)
    nodes[1].post("/instances", file).raise_for_status()
    transactions = [ask(node, device, file) for node in nodes * 3]
    wait_until(lambda: reports_waiting(nodes[0]) == 6)
    with device:
        transactions += [ask(node, device, file) for node in nodes * 3]
        wait_until(lambda: len(device.events) >= 12 and not reports_waiting(nodes[0]))
    assert sorted(e.event_information.TransactionUID for e in device.events) == sorted(transactions)
    assert sum(counted(node, "committed") for node in nodes) == 12

    transaction = ask(nodes[0], device, file)
    problem(nodes[1])
    assert nodes[0].stop() == 0
    with device:
        assert device.reasons(transaction, file) == [COMMITTED]
