"""These tests check the copies that Orthanc makes of a PET series, on both kinds of records."""

import time

import pytest
from pydicom.uid import generate_uid

from orthanc_conformance.engine.instance_info import Origin
from orthanc_conformance.patients.patient import Patient
from orthanc_conformance.records.instants import DAY
from tests.support.pet import injection, pet_image
from tests.support.worklist import FDG, item
from tests.unit.dose.test_check import PATIENT, Department

WRONG, RIGHT = "3700e6", "370e6"


@pytest.fixture
def day(database, tmp_path):
    department = Department(database, tmp_path)
    department.order()
    return department


def copy(day, dose=WRONG, **tags):
    given = injection(dose)
    file = pet_image(given, **{"StudyInstanceUID": generate_uid()} | PATIENT | tags)
    return day.node.store(file, Origin.ORTHANC)


def run(day, sql, **parameters):
    with day.node.database.write("dose") as transaction:
        return transaction.run(sql, **parameters)


def mismatches(day):
    return day.site.metrics.exposition().split(b'checks_total{result="mismatch"} ')[1].split()[0]


def test_the_finding_outlives_the_order_the_original_and_the_first_copy(day):
    id = day.scan(WRONG)
    expected = day.node.findings(id)
    day.site.ok("DELETE", f"/{day.id}")
    for _ in range(2):
        source, id = id, copy(day)
        day.node.delete(source)
        day.check.originals.tidy()
        assert day.node.findings(id) == expected != []
    assert (mismatches(day), day.node.counted("cp326-dose-mismatch")) == (b"1.0", 1)


def test_a_late_entry_is_counted_once_whether_or_not_the_original_is_kept(day):
    original, id = day.scan(), copy(day, RIGHT)
    assert day.result(id) == "match"
    day.enter("250 MBq")
    assert (day.result(id), mismatches(day)) == ("mismatch", b"1.0")
    day.node.delete(original)
    day.enter("370 MBq")
    assert day.result(id) == "match"
    day.enter("250 MBq")
    assert (day.result(id), mismatches(day)) == ("mismatch", b"2.0")


@pytest.mark.parametrize(
    ("tags", "result"),
    [
        ({"dose": RIGHT}, "match"),
        ({"PatientWeight": "71"}, "mismatch"),
        ({"PatientName": "Doe^Janet"}, "mismatch"),
        ({"PatientID": "P2"}, "skipped"),
        ({"PatientIdentityRemoved": "YES"}, "skipped"),
        ({"SeriesTime": "150000"}, "skipped"),
    ],
)
def test_what_the_copy_changes_decides_its_result(day, tags, result):
    day.scan(WRONG)
    assert day.result(copy(day, **tags)) == result


def test_a_copy_under_the_surviving_id_of_a_merge_keeps_the_finding(day):
    day.scan(WRONG)
    with day.site.worklist.edit() as store:
        store.merge(Patient.stated("P1"), Patient.stated("P2"), time.time())
    assert day.result(copy(day, PatientID="P2")) == "mismatch"


@pytest.mark.parametrize(
    ("tracer", "result"),
    [(FDG | {"TotalDose": "3700 MBq"}, "match"), ({"Agent": "FDG"}, "mismatch")],
)
def test_a_copy_that_is_moved_to_another_order_may_fit_that_one(day, tracer, result):
    day.scan(WRONG)
    tags = item(**PATIENT, StudyInstanceUID="1.9", AccessionNumber="A2")
    day.site.create(tags, Radiopharmaceutical=tracer)
    assert day.result(copy(day, StudyInstanceUID="1.9")) == result


def test_a_series_that_an_earlier_release_checked_is_followed_too(day):
    original = day.scan(WRONG)
    run(day, "DELETE FROM dose_series")
    ((facts,),) = run(day, "SELECT facts FROM reviews")
    run(day, "UPDATE reviews SET facts = :old", old=facts.partition(',"acquisition"')[0] + "}")
    day.check.originals.tidy()
    day.site.ok("DELETE", f"/{day.id}")
    id = copy(day)
    day.node.delete(original)
    assert day.result(id) == "mismatch"


def test_a_deleted_series_is_forgotten_after_a_day(day):
    deleted, _ = day.scan(), day.scan()
    day.node.delete(deleted)
    day.node.work()
    day.check.originals.tidy()
    run(day, "UPDATE dose_series SET deleted = deleted - :seconds", seconds=DAY + 1)
    assert len(run(day, "SELECT id FROM dose_series")) == 2
    day.check.originals.tidy()
    assert len(run(day, "SELECT id FROM dose_series")) == 1
