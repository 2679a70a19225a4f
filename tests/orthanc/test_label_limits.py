"""These tests check that a user who is limited by labels gets no other study from any route."""

import json
import re
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest

from orthanc_conformance.web.limited_routes import LIMITED, WITHOUT_PATIENT_DATA
from tests.support import identity
from tests.support.authorization import CONFIG, STAND_IN, as_admin, label, token
from tests.support.faults import IMAGE_TYPE, UNITY
from tests.support.identity import BRAM, exam, upload
from tests.support.worklist import item
from tools.objects import image

pytestmark = pytest.mark.full

# This script lists all routes, and adds some that the label guard has never heard of.
RECORDING = """
import json, orthanc, orthanc_conformance
from orthanc_conformance.web.router import Router

routes, routers, add = [], [], Router.route
def route(self, method, path, *more, **options):
    routes.append(f"{method} {path}")
    routers.append(self)
    return add(self, method, path, *more, **options)
Router.route = route
orthanc_conformance.register()
for path in "/later", "/studies/{id}/later", "/user/later":
    routers[-1].route("GET", path)(lambda *_: "Okoro")
def answer(output, uri, **request):
    output.AnswerBuffer(json.dumps(routes), "application/json")
orthanc.RegisterRestCallback("/routes", answer)
"""
FEATURES = {name: {"Enable": True} for name in ("Worklist", "Hl7", "Mpps")}
NOBODY = "-".join(["0" * 8] * 5)


@pytest.fixture(scope="module")
def orthanc(start_module_orthanc):
    section = FEATURES | {"Reject": ["cp333"], "Access": {"Quarantine": ["admin", "north"]}}
    config = CONFIG | {"HttpThreadsCount": 8}
    return as_admin(start_module_orthanc(section, config=config, script=RECORDING + STAND_IN))


@pytest.fixture(scope="module")
def site(orthanc):
    """Store two identity conflicts between the labels north and south, one in each direction."""

    def conflict(first, first_label, second, second_label):
        earlier = label(orthanc, upload(orthanc, first), first_label)
        later = upload(orthanc, second | {"AccessionNumber": first["AccessionNumber"]})
        identity.expect(orthanc, label(orthanc, later, second_label), "accession-two-patients")
        return earlier, later

    hidden = exam(BRAM, **UNITY)
    south, north = conflict(hidden, "south", exam(), "north")
    north_earlier, south_later = conflict(exam(), "north", exam(BRAM), "south")
    assert orthanc.post("/instances", image(exam(BRAM) | IMAGE_TYPE)).status_code == 400
    return SimpleNamespace(**locals())


def get(orthanc, route, user="north"):
    answer = orthanc.get(f"/conformance{route}", **token(user))
    assert answer.status_code == 200, answer.text
    return answer.json()


def instance_of(orthanc, study):
    return orthanc.get(f"/studies/{study}/instances").json()[0]["ID"]


def test_every_route_is_classified_or_refused(orthanc, site):
    routes = orthanc.get("/routes").json()
    assert {*WITHOUT_PATIENT_DATA, *LIMITED, "GET /later", "GET /quarantine"} <= set(routes)
    instance = instance_of(orthanc, site.south)
    for route in routes:
        method, path = route.split()
        value = instance if path.startswith("/instances") else site.south
        path = re.sub(r"\{\w+\}", value, path.replace("/app/{name}", "/app/main.js"))
        answer = orthanc.request(method, f"/conformance{path}", **token("north"))
        if route in WITHOUT_PATIENT_DATA or (route in LIMITED and "{id}" not in route):
            assert answer.status_code == 200, route
        else:
            assert (answer.status_code, "label" in answer.text) == (403, True), route
        secrets = ["Okoro", site.south, site.south_later, site.hidden["StudyInstanceUID"]]
        assert [secret for secret in secrets if secret in answer.text] == [], route
    assert get(orthanc, "/later", "admin") == "Okoro"
    assert get(orthanc, f"/studies/{site.south_later}/conflicts", "admin")["Open"]
    assert orthanc.metric("label_refusals_total") > len(routes) / 2


@pytest.mark.parametrize("route", ["/studies/{}/later", "/studies/export", "/app/export"])
def test_a_later_route_does_not_inherit_the_entry_of_a_similar_one(orthanc, site, route):
    answer = orthanc.get(f"/conformance{route.format(site.north)}", **token("north"))
    assert answer.status_code == 403


def test_a_user_reads_their_own_study_like_anybody_else(orthanc, site):
    instance = instance_of(orthanc, site.north)
    for route in f"/studies/{site.north}", f"/instances/{instance}", f"/instances/{instance}/check":
        assert get(orthanc, route) == get(orthanc, route, "admin")


def test_a_hidden_study_looks_like_one_that_does_not_exist(orthanc, site):
    hidden, missing = (
        orthanc.get(f"/conformance/studies/{id}", **token("north")) for id in (site.south, NOBODY)
    )
    assert (hidden.status_code, hidden.text) == (missing.status_code, missing.text)


def test_a_conflict_shows_its_other_side_only_to_those_who_may_see_it(orthanc, site):
    route = f"/studies/{site.north}/conflicts"
    assert "Okoro" in json.dumps(get(orthanc, route, "both"))
    limited = get(orthanc, route)
    assert (limited["Items"], limited["Total"], limited["Hidden"]) == ([], 0, 1)
    assert limited["Open"] == ["identity-accession-two-patients"]
    open_findings = json.dumps(get(orthanc, f"/studies/{site.north}/open-findings"))
    assert [each in open_findings for each in ("identity-", "Okoro", site.south)] == [
        True,
        False,
        False,
    ]

    # This finding is on the hidden study, so the user is not even told that it exists.
    route = f"/studies/{site.north_earlier}/conflicts"
    assert get(orthanc, route, "both")["Total"] == 1
    limited = get(orthanc, route)
    assert (limited["Items"], limited["Total"], limited["Hidden"]) == ([], 0, 0)


def test_a_conflict_does_not_show_another_patients_order(orthanc):
    order = item(AccessionNumber="ORDERED", PatientName="Okoro^Bram", PatientID="B1")
    orthanc.post("/conformance/worklist", json={"Tags": order}).raise_for_status()
    study = label(orthanc, upload(orthanc, exam(AccessionNumber="ORDERED")), "north")
    identity.expect(orthanc, study, "not-ordered-patient")
    route = f"/studies/{study}/conflicts"
    assert "Okoro" in json.dumps(get(orthanc, route, "admin"))
    assert "Okoro" not in json.dumps(get(orthanc, route))
    assert orthanc.post(f"/conformance/studies/{study}/accept", **token("north")).json()["Accepted"]


def test_lists_and_totals_cover_only_the_users_studies(orthanc, site):
    def listed(query, user):
        answer = get(orthanc, f"/studies?rule=identity&{query}", user)
        return [(each["ID"], each["Labels"]) for each in answer["Items"]], answer["Total"]

    assert listed("limit=1", "north") == ([(site.north, ["north"])], 1)
    assert listed("limit=1", "both") == ([(site.south_later, ["south"])], 2)
    assert listed("Offset=1", "both") == ([(site.north, ["north"])], 2)
    assert listed("limit=9", "no label+") == ([], 0)
    for query in "limit=0", "rule=nothing", "unknown=1":
        assert orthanc.get(f"/conformance/studies?{query}", **token("north")).status_code == 400

    def counts(user):
        return {line["Concern"]: line["Count"] for line in get(orthanc, "/overview", user)["Items"]}

    assert counts("admin").items() >= {"WrongPatients": 2, "Quarantine": 1}.items()
    assert counts("north") == {"WrongPatients": 1}
    assert counts("no label+") == {}


def test_a_related_series_of_a_hidden_study_has_not_arrived(orthanc, site):
    reference = {key: site.hidden[key] for key in ("StudyInstanceUID", "SeriesInstanceUID")}
    study = label(orthanc, upload(orthanc, exam(RelatedSeriesSequence=[reference])), "north")
    route = f"/instances/{instance_of(orthanc, study)}/related-series"
    assert get(orthanc, route, "both")["RelatedSeries"][0]["ParentStudy"] == site.south
    assert get(orthanc, route)["RelatedSeries"] == [reference | {"Purposes": [], "Arrived": False}]


def test_access_ends_as_soon_as_orthanc_would_deny_the_study(orthanc):
    study = upload(orthanc, exam())

    def status():
        return orthanc.get(f"/conformance/studies/{study}", **token("north")).status_code

    assert status() == 403
    label(orthanc, study, "north")
    assert status() == 200
    label(orthanc, study, "locked")
    assert status() == 403


def test_a_token_in_the_query_counts_like_a_header(orthanc, site):
    def ask(route, user):
        return orthanc.get(f"/conformance{route}", params={"token": user}, headers={})

    download = f"/quarantine/{get(orthanc, '/quarantine', 'admin')[0]['ID']}/file"
    assert [ask(download, user).status_code for user in ("admin", "north")] == [200, 403]
    assert [ask("/studies", user).json()["Total"] for user in ("admin", "north")] == [2, 1]
    assert ask("/user", "no label+").json()["User"] == "no label+"


@pytest.mark.parametrize(
    ("user", "status"), [("outage", 503), ("unknown", 403), ("no label+", 403)]
)
def test_a_user_without_known_labels_gets_no_study(orthanc, site, user, status):
    for route in f"/studies/{site.north}", "/quarantine":
        assert orthanc.get(f"/conformance{route}", **token(user)).status_code == status
    assert get(orthanc, "/status", user)["Records"]["Available"]


def test_more_requests_than_http_threads_do_not_stall_orthanc(orthanc, site):
    def ask(_):
        return orthanc.get(f"/conformance/studies/{site.north}", **token("north"))

    with ThreadPoolExecutor(12) as pool:
        answers = list(pool.map(ask, range(12)))
    assert all(each.ok or "too many requests" in each.text for each in answers)
    assert any(each.ok for each in answers)


def test_a_section_without_its_plugin_limits_nobody(start_orthanc):
    orthanc = start_orthanc(config=CONFIG)
    assert orthanc.get("/conformance/user/labels").json() == {"Limited": False}
    assert orthanc.get("/conformance/quarantine").json() == []
