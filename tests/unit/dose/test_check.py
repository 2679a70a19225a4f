"""The dose check over the life of an order: late entries, changes and other visits."""

import contextlib

import pytest

from orthanc_conformance.dicom.keyword_tags import START_DATE, START_TIME
from orthanc_conformance.dose.check import DoseCheck
from orthanc_conformance.dose.settings import DoseCheckSettings
from orthanc_conformance.engine.policy import Policy
from orthanc_conformance.engine.policy_provider import PolicyProvider
from orthanc_conformance.engine.settings import PolicySettings
from orthanc_conformance.patients.patient import Patient
from orthanc_conformance.records.database import Database
from orthanc_conformance.series_checks import queries
from tests.support.pet import injection, pet_image
from tests.support.series_checks import SeriesCheckNode
from tests.support.verdicts import CATALOGUE
from tests.support.worklist import FDG, item
from tests.support.worklist_site import Site

LABEL = "conformance-dose-mismatch"
AGENT = {"Agent": "FDG"}
NEXT_WEEK = {START_DATE: "20270112"}
PATIENT = {"PatientID": "P1", "PatientName": "Doe^Jane", "PatientBirthDate": "19610304"}


class Department:
    def __init__(self, database, folder):
        self.site = Site(database)
        policy = Policy(PolicySettings(), CATALOGUE)
        self.check = check = DoseCheck(
            self.site.worklist, DoseCheckSettings(), PolicyProvider(policy), self.site.metrics
        )
        check.wants = lambda *_: True  # The stand-in for the gate tells no SOP Class.
        self.node = SeriesCheckNode(database, folder, check)
        self.id = None

    def order(self, tracer=FDG, step=None, **tags):
        body = {"Tags": item(step, **PATIENT | tags), "Radiopharmaceutical": tracer}
        method, path = ("PUT", f"/{self.id}") if self.id else ("POST", "")
        self.id = self.site.ok(method, path, body)["ID"]

    def enter(self, dose, time="2027-01-05 08:30"):
        tracer = {"TotalDose": dose, "StartDateTime": time}
        self.site.ok("POST", "/hot-lab", {"AccessionNumber": "A1", "Radiopharmaceutical": tracer})

    def scan(self, dose="370e6", at="20270105083000", **tags):
        key = "RadiopharmaceuticalStartTime" if len(at) == 6 else "RadiopharmaceuticalStartDateTime"
        given = injection(dose, RadiopharmaceuticalStartDateTime=None) | {key: at}
        id = self.node.store(pet_image(given, StudyInstanceUID="1.2.3.1", **PATIENT | tags))
        self.node.work()
        return id

    def result(self, id):
        found = self.node.findings(id)
        with self.node.database.read() as transaction:
            (series,) = queries.select(transaction, "instance = :id", id=id)
        assert bool(found) == (series.result == "mismatch")
        return series.result


@pytest.fixture
def day(tmp_path):
    with contextlib.closing(Database(tmp_path)) as database:
        yield Department(database, tmp_path)


def test_late_and_corrected_entries_raise_and_withdraw_the_finding(database, tmp_path):
    day = Department(database, tmp_path)
    day.order()
    id = day.scan()

    def state():
        return day.result(id), [label for _, label in day.node.archive.labels]

    assert state() == ("match", [])
    day.enter("250 MBq", "2027-01-05 08:05")
    assert state() == ("mismatch", [LABEL])
    day.enter("365 MBq")
    assert state() == ("match", [])
    day.enter("250 MBq")
    assert state() == ("mismatch", [LABEL])
    day.site.ok("DELETE", f"/{day.id}/hot-lab")
    assert state() == ("match", [])


def test_an_order_that_comes_late_or_is_corrected_is_compared(day):
    id = day.scan("250e6")
    assert day.result(id) == "no_order"
    day.order()
    assert day.result(id) == "mismatch"
    day.order(FDG | {"TotalDose": "250 MBq"}, {START_TIME: "100000"})
    assert day.result(id) == "match"


@pytest.mark.parametrize(
    ("image", "result"),
    [
        ({"dose": "301e6"}, "mismatch"),
        ({"dose": "301e6", "SeriesDate": "20270112"}, "mismatch"),
        ({"dose": "301e6", "at": "083000"}, "mismatch"),
        ({"dose": "280e6", "at": "20270105091500", "SeriesDate": "20270112"}, "mismatch"),
        ({"dose": "301e6", "at": "20270112083000"}, "match"),
        ({"dose": "322e6", "at": "083000"}, "match"),
        ({"dose": "301e6", "SeriesDate": "20270105"}, "skipped"),
    ],
)
def test_after_a_move_the_earlier_injection_is_wrong_and_a_new_one_is_not(day, image, result):
    day.order(AGENT)
    day.enter("301 MBq")
    day.order(AGENT, NEXT_WEEK)
    assert day.result(day.scan(**image)) == result


@pytest.mark.parametrize("dated", [{}, {"SeriesDate": "20270105"}])
def test_a_series_of_the_first_visit_is_not_compared_with_the_second(day, dated):
    day.order(AGENT)
    day.enter("301 MBq")
    id = day.scan("301e6", **dated)
    day.order(AGENT, NEXT_WEEK)
    day.enter("355 MBq", "2027-01-12 08:10")
    assert day.result(id) == "match"


def test_an_injection_that_is_entered_anew_after_a_long_delay_counts_again(day):
    day.order(AGENT)
    day.enter("301 MBq")
    id = day.scan("301e6")
    day.order(AGENT, {START_TIME: "150000"})
    day.enter("230 MBq")
    assert day.result(id) == "mismatch"


@pytest.mark.parametrize(
    ("step", "image"),
    [
        ({}, {"PatientID": "P2"}),
        ({}, {"PatientName": "Brandt^Otto", "PatientBirthDate": "19480911"}),
        ({"ScheduledProcedureStepDescription": "PET left knee"}, {"Laterality": "R"}),
    ],
)
def test_what_was_not_ordered_is_never_a_match(day, step, image):
    day.order(step=step)
    assert day.result(day.scan(**image)) == "skipped"


def test_a_twin_under_the_ordered_id_is_no_match_but_another_surname_is(day):
    day.order(PatientName="Okoro^Greta")
    assert day.result(day.scan(PatientName="Okoro^Lena")) == "skipped"
    assert day.result(day.scan(PatientName="Brandt^Greta")) == "match"


def test_a_match_does_not_outlast_the_order_going_to_another_patient(day):
    day.order()
    id = day.scan()
    day.order(PatientID="P2")
    assert day.result(id) == "skipped"


def test_a_merge_that_comes_after_the_scan_has_it_compared(day):
    day.order()
    id = day.scan("250e6", PatientID="OLD")
    assert day.result(id) == "skipped"
    with day.site.worklist.edit() as store:
        store.merge(Patient.stated("OLD"), Patient.stated("P1"), 0)
    assert day.result(id) == "mismatch"


def test_a_mismatch_outlasts_the_naming_of_an_emergency_patient(day):
    day.order()
    id = day.scan("250e6")
    day.order(PatientName="Okoro^Greta", PatientBirthDate="19910708", IssuerOfPatientID="N")
    assert day.result(id) == "mismatch"


def test_the_other_side_in_an_enhanced_image_is_no_match(day):
    day.order(RequestedProcedureDescription="PET breast left")
    anatomy = [{"FrameAnatomySequence": [{"FrameLaterality": "R"}]}]
    assert day.result(day.scan(SharedFunctionalGroupsSequence=anatomy)) == "skipped"
