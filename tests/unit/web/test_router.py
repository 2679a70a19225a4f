import json

import pytest

from orthanc_conformance.health.metrics import Metrics
from orthanc_conformance.records.connection import RecordsUnavailable
from orthanc_conformance.web.messages import MAX_BODY_BYTES, HttpRequest
from orthanc_conformance.web.router import Router


def answer(body=b"{}", headers=None, method="POST", path="/conformance/things/7", handler=None):
    router = Router(Metrics())
    router.route("POST", "/things/{id}")(handler or (lambda request, id: [id, request.json()]))
    response = router.handle(HttpRequest(method, path, {}, headers or {}, body))
    return response.status, json.loads(response.body)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_json_is_read_in_any_unicode_encoding(encoding):
    assert answer('{"Name": "王"}\r\n'.encode(encoding)) == (200, ["7", {"Name": "王"}])


@pytest.mark.parametrize(
    ("body", "status", "cause"),
    [
        (b"", 400, "not JSON"),
        (b'{"a": 1,}', 400, "line 1 column"),
        (b'{"a": 1, "a": 2}', 400, "a: is given twice"),
        (b'"M\xfcller"', 400, "send it as UTF-8"),
        (b'"\\ud800"', 400, "not valid Unicode"),
        (b"[" * 500_000, 400, "nested too deeply"),
        (b" " * (MAX_BODY_BYTES + 1), 413, "larger than"),
    ],
    ids=range(7),
)
def test_a_bad_body_is_refused_with_its_cause(body, status, cause):
    actual, message = answer(body)
    assert actual == status
    assert cause in message["Message"]


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({}, 200),
        ({"sec-fetch-site": "same-origin", "origin": "https://pacs", "host": "backend"}, 200),
        ({"sec-fetch-site": "cross-site"}, 403),
        ({"sec-fetch-site": "same-site"}, 403),
        ({"origin": "http://pacs:8042", "host": "PACS:8042"}, 200),
        ({"origin": "http://pacs", "host": "backend", "x-forwarded-host": "pacs"}, 200),
        ({"origin": "http://pacs:81", "host": "pacs"}, 403),
        ({"origin": "null", "host": "pacs"}, 403),
    ],
)
def test_another_site_cannot_change_anything(headers, status):
    assert answer(headers=headers)[0] == status


def test_unknown_routes_and_methods():
    assert answer(path="/conformance/things/7/8")[0] == 404
    assert answer(method="GET") == (405, {"Message": "This route takes POST"})


@pytest.mark.parametrize(("error", "status"), [(KeyError("Doe"), 500), (RecordsUnavailable(), 503)])
def test_a_failure_gives_a_status_and_no_patient_data(error, status):
    def handler(*_):
        raise error

    actual, message = answer(handler=handler)
    assert actual == status
    assert "Doe" not in message["Message"]
