"""These tests check what each role may do, and what the action log records."""

import pytest

from tests.support.faults import UNITY
from tools.objects import image

ROLES = ["Quarantine", "HotLab", "Journal", "Faults", "Orders"]
USERS = {name: f"{name}:pässword" for name in [*ROLES, "nobody"]}
AUTHENTICATION = {"AuthenticationEnabled": True, "RegisteredUsers": USERS}
# Stands in for the authorization plugin's route, which Debian does not package.
PROFILES = """
import json, orthanc, orthanc_conformance
orthanc_conformance.register()
KNOWN = {"t1": {"name": "Alice"}, "t2": {"name": "Bob", "user-id": "7"}, "t3": {"name": "id:7"}}
def profile(output, uri, **request):
    token = request["headers"].get("api-key")
    if token == "outage":
        output.SendHttpStatusCode(500)
    else:
        output.AnswerBuffer(json.dumps(KNOWN.get(token, {"name": "Anonymous"})), "text/plain")
orthanc.RegisterRestCallback("/auth/user/profile", profile)
"""
# Each route that is not everyone's, and those that change something and are.
GUARDED = {
    "Quarantine": [
        "GET /quarantine/x/file",
        "POST /quarantine/x/release",
        "DELETE /quarantine/x",
        "DELETE /quarantine/reused-uids/x",
        "GET /quarantine/studies/x/archive",
        "POST /quarantine/studies/x/release",
        "DELETE /quarantine/studies/x",
        "GET /quarantine/archive",
        "POST /quarantine/release",
        "POST /quarantine/delete",
        "POST /quarantine/preview",
    ],
    "HotLab": [
        "POST /worklist/hot-lab",
        "POST /worklist/hot-lab/remove",
        "DELETE /worklist/x/hot-lab",
    ],
    "Journal": [
        "GET /hl7/messages",
        "GET /hl7/messages/x",
        "POST /hl7/messages/x/apply",
        "GET /outbox",
        "POST /outbox/send-again",
        "POST /outbox/x/send-again",
        "DELETE /outbox/x",
    ],
    "Faults": [
        "POST /devices/accept",
        "POST /devices/x/accept",
        "POST /devices/x/reopen",
        "POST /studies/x/accept",
    ],
    "Orders": ["POST /worklist", "PUT /worklist/x", "DELETE /worklist/x"],
}
OPEN = ["POST /audit", "POST /audit/resume", "POST /audit/cancel"]
ROUTES = """
import gc, json, orthanc, orthanc_conformance
from orthanc_conformance.web.router import Router
orthanc_conformance.register()
(router,) = [each for each in gc.get_objects() if issubclass(type(each), Router)]
routes = json.dumps([(method, pattern.pattern) for method, pattern, _ in router._routes])
def answer(output, uri, **request):
    output.AnswerBuffer(routes, "application/json")
orthanc.RegisterRestCallback("/routes", answer)
"""


def as_user(name):
    return {"auth": (name.encode(), USERS[name].encode())}


def baseline(orthanc, **options):
    return orthanc.post("/conformance/devices/accept", json={"Reason": "Day one"}, **options)


@pytest.fixture(scope="module")
def orthanc(start_module_orthanc):
    section = {"Access": {role: [role] for role in ROLES}, "Worklist": {"Enable": True}}
    orthanc = start_module_orthanc(
        section | {"Hl7": {"Enable": True}}, config=AUTHENTICATION, script=ROUTES
    )
    orthanc.auth = as_user("nobody")["auth"]
    return orthanc


@pytest.mark.parametrize("user", USERS)
def test_each_route_is_for_its_role_alone(orthanc, user):
    def denied(route):
        method, path = route.split()
        answer = orthanc.request(method, f"/conformance{path}", data="[]", **as_user(user))
        assert answer.status_code in (200, 400, 403, 404, 503), route
        assert "No such route" not in answer.text
        return answer.status_code == 403

    routes = {route: role for role, routes in GUARDED.items() for route in routes}
    assert {r: denied(r) for r in routes} == {r: role != user for r, role in routes.items()}


def test_no_route_that_changes_something_is_left_out_of_those_lists(orthanc):
    changing = {
        f"{method} {pattern}".replace("([^/\0]+)", "x")
        .replace("\\", "")
        .replace("/conformance", "")
        for method, pattern in orthanc.get("/routes").json()
        if method != "GET"
    }
    assert changing.difference(OPEN, *GUARDED.values()) == set()


def test_an_action_is_on_record_and_a_denied_or_invalid_one_is_not(orthanc):
    assert orthanc.post("/instances", image(UNITY)).ok
    before = orthanc.get("/conformance/actions").json()["Total"]
    assert baseline(orthanc).status_code == 403
    assert orthanc.post("/conformance/devices/accept", "{}", **as_user("Faults")).status_code == 400
    assert baseline(orthanc, **as_user("Faults")).json() == {"Accepted": 1}

    record = orthanc.restart().get("/conformance/actions").json()
    assert record["Total"] == before + 1
    latest = record["Items"][0]
    assert (latest["User"], latest["Action"]) == ("Faults", "accept-fault")
    assert "Day one" in latest["Subject"]
    assert latest["Time"].endswith("+00:00")
    assert baseline(orthanc).status_code == 403
    assert orthanc.metric("actions_total", role="Faults", result="denied") == 1


def test_the_page_is_told_the_users_roles(orthanc):
    answer = orthanc.get("/conformance/user", **as_user("HotLab")).json()
    assert answer == {"User": "HotLab", "Roles": ["HotLab"]}


def test_without_access_anyone_acts_and_an_unchecked_name_is_not_believed(start_orthanc):
    orthanc = start_orthanc(config={"AuthenticationEnabled": False, "RegisteredUsers": USERS})
    assert orthanc.get("/conformance/user").json() == {"User": "", "Roles": ROLES}
    assert baseline(orthanc, **as_user("Faults")).ok
    assert orthanc.get("/conformance/actions").json()["Items"][0]["User"] == ""


@pytest.mark.parametrize(
    "config",
    [
        {"AuthenticationEnabled": False, "RegisteredUsers": USERS},
        {"Authorization": {"WebServiceTokenValidationUrl": "http://127.0.0.1:1/"}},
    ],
)
def test_a_role_that_cannot_be_enforced_stops_orthanc(start_orthanc, config):
    orthanc = start_orthanc({"Access": {"HotLab": ["alice"]}}, config=config, started=False)
    assert "Conformance.Access.HotLab: cannot be enforced" in orthanc.failed_start()


def test_users_may_be_the_authorization_plugins(start_orthanc):
    section = {"WebServiceRootUrl": "http://127.0.0.1:1/", "TokenHttpHeaders": ["Api-Key"]}
    access = {"Access": {"Faults": ["Alice", "id:7"]}}
    orthanc = start_orthanc(access, config={"Authorization": section}, script=PROFILES)
    statuses = {
        token: baseline(orthanc, headers={"api-key": token} if token else {}).status_code
        for token in ("t1", "t2", "t3", "unknown", "", "outage")
    }
    assert statuses == {"t1": 200, "t2": 200, "t3": 403, "unknown": 403, "": 403, "outage": 503}
    users = [item["User"] for item in orthanc.get("/conformance/actions").json()["Items"]]
    assert users == ["Bob", "Alice"]
