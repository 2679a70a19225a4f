"""These tests change and remove hot-lab entries, also for several steps and by two people."""

import concurrent.futures
import dataclasses
from datetime import UTC, datetime, timedelta

import pytest

from orthanc_conformance.dicom.keyword_tags import START_DATE, START_TIME, STEP_ID
from orthanc_conformance.worklist.hot_lab.entry import EntryKey, HotLabInjection
from tests.support.worklist import context_of, item
from tests.support.worklist_site import Site

MIBI = {"Agent": "MIBI"}
DOSE = {"TotalDose": "353 MBq"}
RESIDUAL = "Radiopharmaceutical.ResidualDose"
DESCRIPTION = "ScheduledProcedureStepDescription"


@pytest.fixture
def site(database):
    return Site(database)


def step(site, name="S1", tracer=MIBI, **more):
    scheduled = {STEP_ID: name, START_DATE: "20250105", START_TIME: "090000"}
    return site.create(item(scheduled | more), Radiopharmaceutical=tracer)


def shown(site, *ids):
    return [{"ID": id, "HotLabVersion": site.ok("GET", f"/{id}")["HotLabVersion"]} for id in ids]


def enter(site, tracer=DOSE, **more):
    body = {"AccessionNumber": "A1", "Radiopharmaceutical": tracer, **more}
    return site.call("POST", "/hot-lab", body)


def remove(site, items):
    return site.call("POST", "/hot-lab/remove", {"Items": items})


def doses(site):
    rows = site.ok("GET")["Items"]
    return {row["StepID"]: (row["Radiopharmaceutical"] or {}).get("TotalDoseBq") for row in rows}


def test_clear_removes_the_named_values_and_keeps_the_others(site):
    step(site)
    times = {"StartDateTime": "2025-01-05 08:42", "ResidualDateTime": "2025-01-05 08:47"}
    glucose = {"Value": 5, "Unit": "mmol/l"}
    enter(site, DOSE | times | {"ResidualDose": "10 MBq"}, PatientWeight=70, Glucose=glucose)
    _, answer = enter(site, None, Clear=[RESIDUAL, " patientweight "])
    assert answer["Items"][0]["HotLabEntry"] == {
        "Agent": "",
        "TotalDoseBq": 353e6,
        "StartDateTime": "2025-01-05T08:42:00+01:00",
        "ResidualDoseBq": None,
        "ResidualDateTime": None,
        "PatientWeight": None,
    }
    assert doses(site) == {"S1": 353e6}
    assert "14749-6" in context_of(site.find().only)


@pytest.mark.parametrize(
    ("given", "field"),
    [
        ({"Clear": ["Weight"]}, "Clear[0]"),
        ({"Clear": ["Radiopharmaceutical.TotalDose"]}, "Clear"),
        ({"Clear": ["PatientWeight"], "PatientWeight": 70}, "PatientWeight"),
        ({"ID": "x", "Items": [{"ID": "x"}], "PatientWeight": 70}, "Items"),
    ],
)
def test_a_request_that_contradicts_itself_or_leaves_nothing_is_refused(site, given, field):
    step(site)
    enter(site)
    status, answer = enter(site, None, **given)
    assert (status, answer["Field"], doses(site)) == (400, field, {"S1": 353e6})


def test_every_value_of_an_injection_can_be_cleared():
    fields = {
        f"radiopharmaceutical.{f.name.replace('_', '')}"
        for f in dataclasses.fields(HotLabInjection)
    }
    assert fields <= {key.lower() for key in EntryKey}


def test_the_answer_has_the_entry_that_was_replaced_but_not_one_that_was_added_to(site):
    step(site)
    assert enter(site)[1]["Replaced"] == enter(site, None, PatientWeight=70)[1]["Replaced"] == []
    (earlier,) = enter(site, {"TotalDose": "400 MBq"})[1]["Replaced"]
    assert earlier["Radiopharmaceutical"]["TotalDoseBq"] == 353e6


@pytest.mark.parametrize("has_entry", [False, True])
def test_the_second_of_two_people_gets_the_newer_values(site, has_entry):
    id = step(site)
    if has_entry:
        enter(site, {"TotalDose": "300 MBq"})
    seen = shown(site, id)
    assert enter(site, Items=seen)[0] == 200
    refused = enter(site, {"TotalDose": "400 MBq"}, Items=seen, Force=True), remove(site, seen)
    for status, answer in refused:
        assert (status, answer["Newer"][0]["Radiopharmaceutical"]["TotalDoseBq"]) == (409, 353e6)
    assert doses(site) == {"S1": 353e6}
    assert b'hot_lab_entries_total{result="outdated"} 2' in site.metrics.exposition()


def test_a_change_of_a_removed_entry_does_not_bring_it_back(site):
    id = step(site)
    enter(site)
    seen = shown(site, id)
    assert remove(site, seen)[0] == 200
    status, answer = enter(site, Items=seen)
    assert (status, answer["Newer"][0]["HotLab"], doses(site)) == (409, False, {"S1": None})


def test_of_simultaneous_first_entries_on_several_nodes_one_is_stored(site, database):
    seen = shown(site, step(site))
    with concurrent.futures.ThreadPoolExecutor(4) as pool:
        calls = [
            pool.submit(enter, Site(database), {"TotalDose": f"{dose} MBq"}, Items=seen)
            for dose in range(350, 354)
        ]
    assert sorted(call.result()[0] for call in calls) == [200, 409, 409, 409]


def test_one_changed_step_stops_the_entry_for_all(site):
    first, second = step(site), step(site, "S2")
    seen = shown(site, first, second)
    enter(site, {"TotalDose": "300 MBq"}, ID=second)
    assert enter(site, Items=seen)[0] == 409
    assert doses(site) == {"S1": None, "S2": 300e6}


def test_steps_that_are_not_named_keep_their_entry(site):
    first = step(site)
    enter(site)
    second, _ = step(site, "S2"), step(site, "S3")
    enter(site, {"TotalDose": "400 MBq"}, Items=shown(site, first))
    assert doses(site) == {"S1": 400e6, "S2": 353e6, "S3": 353e6}
    enter(site, {"TotalDose": "500 MBq"})
    remove(site, shown(site, second))
    assert doses(site) == {"S1": 500e6, "S2": None, "S3": 500e6}


def test_the_named_steps_must_exist_and_be_of_one_order(site):
    other = site.create(item(PatientID="P2", StudyInstanceUID="1.9"), Radiopharmaceutical=MIBI)
    both = shown(site, step(site), other)
    assert [enter(site, Items=both)[0], remove(site, both)[0], remove(site, [])[0]] == [400] * 3
    assert enter(site, Items=both, PatientID="P1")[0] == 409
    gone = [both[0], {"ID": "gone"}]
    assert enter(site, Items=gone)[0] == remove(site, gone[::-1])[0] == 404
    assert site.call("GET", "/gone/hot-lab")[0] == 404


@pytest.mark.parametrize(
    ("agent", "other", "same"),
    [
        ("MIBI", {START_TIME: "140000"}, True),
        ("MIBI", {START_DATE: "20250106"}, False),
        ("Octreoscan", {START_DATE: "20250106"}, True),
        ("MIBI", {DESCRIPTION: "Myocardial perfusion, stress"}, False),
        ("MIBI", {"tracer": MIBI | DOSE}, False),
    ],
)
def test_which_steps_are_proposed_for_one_injection(site, agent, other, same):
    tracer = {"tracer": {"Agent": agent}}
    ids = step(site, **tracer), step(site, "S2", **tracer | other)
    step(site, "CT", None, Modality="CT")
    for id, expected in zip(ids, ({"S1": True, "S2": same}, {"S1": same, "S2": True}), strict=True):
        rows = site.ok("GET", f"/{id}/hot-lab")["Items"]
        assert {row["StepID"]: row["SameInjection"] for row in rows} == expected


@pytest.mark.parametrize("key", ["StartDateTime", "ResidualDateTime"])
def test_a_time_in_the_future_gets_a_warning_or_is_refused_on_request(site, key):
    now = datetime.now(UTC)
    step(site, **{START_DATE: f"{now:%Y%m%d}", START_TIME: f"{now:%H%M%S}"})

    def at(minutes):
        given = DOSE | {"StartDateTime": f"{now:%Y%m%d%H%M%z}", "ResidualDose": "1 MBq"}
        return given | {key: f"{now + timedelta(minutes=minutes):%Y%m%d%H%M%S%z}"}

    assert enter(site, at(3), RefuseFutureTimes=True)[1]["Warnings"] == []
    problem = f"Radiopharmaceutical.{key}: is 60 minutes in the future"
    assert enter(site, at(60))[1]["Warnings"] == [problem]
    status, answer = enter(site, at(60), RefuseFutureTimes=True)
    assert (status, answer["Message"], answer["CanForce"]) == (400, problem, True)
    assert enter(site, at(60), RefuseFutureTimes=True, Force=True)[0] == 200
