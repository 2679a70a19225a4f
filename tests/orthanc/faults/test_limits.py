"""These tests check that input beyond a stated limit is refused without using much memory."""

import contextlib
import resource

import psutil
import pytest

from orthanc_conformance.dicom.scan import MAX_DEPTH
from orthanc_conformance.web.messages import MAX_BODY_BYTES, MAX_JSON_DEPTH
from tests.support import hl7, worklist
from tests.support.faults import IMAGE_TYPE, THERAPY
from tests.support.traffic import Traffic, start_site
from tools.oversized import inflating, many_elements, many_fragments, many_items, nested

MIB = 2**20


@pytest.fixture(scope="module")
def orthanc(start_module_orthanc):
    started = start_site(start_module_orthanc, {"Reject": ["input-limit", "cp333"]})
    Traffic(started).order()
    return started


@contextlib.contextmanager
def memory_cap(orthanc, more):
    """Let the kernel give Orthanc at most `more` bytes beyond what it has now."""
    process = psutil.Process(orthanc.pid)
    usual = process.rlimit(resource.RLIMIT_DATA)
    process.rlimit(resource.RLIMIT_DATA, (process.memory_info().data + more, usual[1]))
    yield
    process.rlimit(resource.RLIMIT_DATA, usual)
    assert orthanc.metric("internal_errors_total") == 0
    Traffic(orthanc).store()


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (nested, "nested more than 10,000 deep"),
        (many_items, "more than 1,000,000 sequence items"),
        (many_elements, "more than 4,000,000 elements"),
        (many_fragments, "more than 4,000,000 elements and fragments"),
        (inflating, "inflates to more than 256 MiB"),
    ],
)
def test_an_object_past_a_limit_is_refused_with_the_cause(orthanc, make, cause):
    file = make()
    with memory_cap(orthanc, 768 * MIB):
        assert orthanc.post("/instances", file).status_code == 400
    latest = orthanc.get("/conformance/quarantine").json()[0]
    assert (latest["RefusedFor"], latest["Size"]) == (["input-limit"], len(file))
    assert cause in latest["Findings"][0]["Message"]


def test_an_object_as_deep_as_is_allowed_fits_the_stack_of_an_http_thread(orthanc):
    # Repaired and then refused: Orthanc's own parser must not see it, or that would crash.
    assert orthanc.post("/instances", nested(MAX_DEPTH, IMAGE_TYPE | THERAPY)).status_code == 400
    assert orthanc.get("/conformance/quarantine").json()[0]["RefusedFor"] == ["cp333-image-type"]


@pytest.mark.parametrize(
    ("body", "status", "cause"),
    [
        (lambda: b"[" + b"{}," * (16 * MAX_BODY_BYTES) + b"{}]", 413, "larger than 1048576 bytes"),
        (lambda: b"[" * MAX_BODY_BYTES, 400, "nested too deeply"),
    ],
    ids=["size", "nesting"],
)
def test_a_body_past_a_limit_is_refused_with_the_cause(orthanc, body, status, cause):
    with memory_cap(orthanc, 256 * MIB):
        response = orthanc.post("/conformance/worklist", body())
    assert (response.status_code, cause in response.text) == (status, True)


def test_a_body_as_deep_as_is_allowed_fits_the_stack_of_an_http_thread(orthanc):
    statuses, nest = set(), {"CodeValue": "1"}
    for _ in range(MAX_JSON_DEPTH // 2):
        nest = {"ContentSequence": [nest]}
        order = {"Tags": worklist.item(PatientComments='"' + "[" * 100, **nest)}
        statuses.add(orthanc.post("/conformance/worklist", json=order).status_code)
        assert orthanc.get("/conformance/worklist").ok
    assert statuses == {200, 400}


def test_an_hl7_message_larger_than_the_memory_left_gets_ar(orthanc):
    with memory_cap(orthanc, 64 * MIB), hl7.MllpClient(orthanc.hl7_port) as ris:
        ris.socket.sendall(b"\x0b" + hl7.fdg_order("HUGE").encode() + b"NTE|")
        for _ in range(128):
            ris.socket.sendall(b"x" * MIB)
        ris.socket.sendall(b"\x1c\r")
        ack = ris.receive()
    assert (ack.code, "MaxMessageBytes" in ack.problem) == ("AR", True)
