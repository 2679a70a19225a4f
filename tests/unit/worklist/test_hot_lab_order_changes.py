"""These tests change an order under a hot-lab entry, or under a form that is still open."""

import pytest

from orthanc_conformance.dicom.keyword_tags import START_DATE, START_TIME
from tests.support.worklist import item
from tests.support.worklist_site import Site
from tests.unit.worklist.test_hot_lab_editing import enter, shown

DERYA = {"PatientName": "Yilmaz^Derya", "PatientBirthDate": "19880412", "PatientSex": "F"}


@pytest.fixture
def site(database):
    return Site(database)


def order(agent="FDG", time="090000", **patient):
    tags = item({START_DATE: "20250105", START_TIME: time}, **DERYA | patient)
    return {"Tags": tags, "Radiopharmaceutical": {"Agent": agent}}


@pytest.mark.parametrize(
    ("change", "status"),
    [
        ({"PatientName": "Stein^Otto"}, 409),
        ({"PatientBirthDate": "19450302"}, 409),
        ({"PatientID": "OTHER"}, 409),
        ({"agent": "MDP"}, 409),
        ({"time": "100000"}, 409),
        ({"PatientWeight": "71"}, 200),
    ],
)
def test_the_version_covers_the_patient_the_agent_and_the_appointment(site, change, status):
    id = site.ok("POST", "", order())["ID"]
    items, patient_id = shown(site, id), site.ok("GET", f"/{id}")["PatientID"]
    site.ok("PUT", f"/{id}", order(**change))
    answered, answer = enter(site, Items=items, PatientID=patient_id)
    assert (answered, "Newer" in answer) == (status, status == 409)
    assert site.ok("GET", f"/{id}")["HotLab"] == (status == 200)
    assert enter(site)[0] == 200


def test_an_agent_that_the_hot_lab_entered_does_not_make_the_version_out_of_date(site):
    id = site.ok("POST", "", {"Tags": order()["Tags"]})["ID"]
    enter(site, {"Agent": "FDG", "TotalDose": "300 MBq"})
    assert enter(site, Items=shown(site, id))[0] == 200


@pytest.mark.parametrize(
    ("before", "name", "born", "is_valid"),
    [
        ("Yilmaz^Derya", "Weiss^Olga", "19450302", False),
        ("Yilmaz^Derya", "Weiss^Derya", "19450302", False),
        ("Yilmaz^Derya", "Yilmaz^Olga", "19450302", False),
        ("Yilmaz^Derya", "Weiss^Derya", "19880412", True),
        ("Yilmaz^Derya", "Yilmaz^Derya", "19450302", True),
        ("Yilmas^Derya", "Yilmaz^Derya", "19880421", True),
        ("Unknown^Female", "Weiss^Olga", "19450302", True),
    ],
)
def test_an_entry_is_void_if_the_demographics_say_another_person(
    site, before, name, born, is_valid
):
    id = site.ok("POST", "", order(PatientName=before))["ID"]
    enter(site)
    site.ok("PUT", f"/{id}", order(PatientName=name, PatientBirthDate=born))
    now = site.ok("GET", f"/{id}")
    assert now["HotLab"] == is_valid
    assert now.get("VoidHotLab", {}).get("Reason") == (None if is_valid else "patient")
