"""These tests use clients of Orthanc's own two ports that stall or disconnect halfway.

The tests of the HL7 and MPPS ports do the same to those ports.
"""

import contextlib
import io
import socket

import pydicom
import pytest
from pynetdicom import AE
from pynetdicom.sop_class import CTImageStorage, ModalityWorklistInformationFind

from tests.support import worklist
from tests.support.faults import IMAGE_TYPE
from tests.support.orthanc import wait_until
from tests.support.senders import uid_of
from tests.support.traffic import Traffic, quarantined, start_site, stored
from tools import modality
from tools.objects import image

# Longer than a test may take, so that no time-out of Orthanc's frees what a client holds up.
PATIENT = {"HttpRequestTimeout": 3600, "DicomScpTimeout": 3600}


@pytest.fixture(scope="module", params=[True, False], ids=["AllowThreads", "no-AllowThreads"])
def orthanc(request, start_module_orthanc):
    config = PATIENT | {"Python": {"AllowThreads": request.param}}
    return start_site(start_module_orthanc, config=config)


def assert_others_are_served(orthanc):
    traffic = Traffic(orthanc)
    for action in (traffic.store, traffic.upload, traffic.fill_records, traffic.scrape):
        action()
    traffic.assert_nothing_lost()


def http(orthanc, start):
    client = socket.socket()
    client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    client.settimeout(60)
    client.connect(("127.0.0.1", orthanc.http_port))
    client.sendall(start)
    return client


def half_a_post(route, body, content_type):
    head = f"POST {route} HTTP/1.1\r\nHost: x\r\nContent-Type: {content_type}\r\n"
    return f"{head}Content-Length: {len(body)}\r\n\r\n".encode() + body[: len(body) // 2]


def test_half_an_http_request_leaves_nothing(orthanc):
    clean, faulty = image(size=64), image(IMAGE_TYPE, size=64)
    part = b"--b\r\nContent-Type: application/dicom\r\n\r\n" + faulty + b"\r\n--b--\r\n"
    multipart = 'multipart/related; type="application/dicom"; boundary=b'
    starts = [
        b"GET /conformance/status HTTP/1.1\r\nHo",
        half_a_post("/instances", clean, "application/dicom"),
        half_a_post("/instances", faulty, "application/dicom"),
        half_a_post("/dicom-web/studies", part, multipart),
        half_a_post("/conformance/worklist", b'{"Tags": {"PatientID": "1"}}', "application/json"),
    ]
    with contextlib.ExitStack() as stack:
        for start in starts:
            stack.enter_context(http(orthanc, start))
        assert_others_are_served(orthanc)
    assert_others_are_served(orthanc)
    assert not {uid_of(clean), uid_of(faulty)} & (stored(orthanc) | quarantined(orthanc)).keys()


def test_a_download_that_is_not_read_holds_others_up_only_without_allow_threads(
    orthanc, start_orthanc
):
    if not (orthanc.full and orthanc.configuration["Python"]["AllowThreads"]):
        # Python is locked while Orthanc sends, until this time-out.
        config = {"Python": {"AllowThreads": False}, "HttpRequestTimeout": 3}
        orthanc = start_site(start_orthanc, config=config)
    large = image(IMAGE_TYPE, size=3000)  # More than the kernel's buffers take.
    assert orthanc.post("/instances", large).status_code == 400
    route = f"/conformance/quarantine/{quarantined(orthanc)[uid_of(large)]}/file"
    with http(orthanc, f"GET {route} HTTP/1.1\r\nHost: x\r\n\r\n".encode()) as client:
        assert client.recv(12) == b"HTTP/1.1 200"
        assert_others_are_served(orthanc)
    assert orthanc.get(route).content == large


@contextlib.contextmanager
def association(orthanc, sop_class):
    """Yield an association that ends as if the cable had been pulled."""
    entity = AE("PET1")
    entity.add_requested_context(sop_class, pydicom.uid.ExplicitVRLittleEndian)
    established = modality.associate(entity, orthanc.dicom_port)
    link = established.dul.socket.socket
    try:
        yield established
    finally:
        link.shutdown(socket.SHUT_RDWR)
        established.kill()


def send_without_waiting(established, request, *, withheld=0):
    """Send a request without its last `withheld` fragments, and do not wait for an answer."""
    fragments, send = [], established.dul.send_pdu
    established.dul.send_pdu = fragments.append
    established.dimse.get_msg = lambda block: (None, None)
    established._handle_no_response = lambda: None
    request()
    established.dul.send_pdu = send
    for fragment in fragments[: len(fragments) - withheld]:
        send(fragment)
    wait_until(established.dul.to_provider_queue.empty)


@pytest.mark.parametrize("attributes", [{}, IMAGE_TYPE], ids=["clean", "faulty"])
def test_half_a_c_store_leaves_nothing(orthanc, attributes):
    file = image(attributes, size=256)
    with association(orthanc, CTImageStorage) as scanner:
        data = pydicom.dcmread(io.BytesIO(file))
        send_without_waiting(scanner, lambda: scanner.send_c_store(data), withheld=2)
        assert_others_are_served(orthanc)
    assert_others_are_served(orthanc)
    assert uid_of(file) not in stored(orthanc) | quarantined(orthanc)


def test_a_sender_that_does_not_hear_its_refusal_leaves_a_copy(orthanc):
    file = image(IMAGE_TYPE)
    with association(orthanc, CTImageStorage) as scanner:
        data = pydicom.dcmread(io.BytesIO(file))
        send_without_waiting(scanner, lambda: scanner.send_c_store(data))
    wait_until(lambda: uid_of(file) in quarantined(orthanc))
    assert_others_are_served(orthanc)


def test_a_modality_that_leaves_during_its_query(orthanc):
    traffic = Traffic(orthanc)
    for _ in range(5):
        traffic.order()
    with association(orthanc, ModalityWorklistInformationFind) as scanner:
        keys = worklist.dataset(worklist.query())
        status, _ = next(scanner.send_c_find(keys, ModalityWorklistInformationFind))
        assert status.Status == 0xFF00
    traffic.query()
