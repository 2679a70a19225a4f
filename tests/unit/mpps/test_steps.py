import time

import pytest

from orthanc_conformance.dicom.keyword_tags import from_dataset
from orthanc_conformance.health.metrics import Metrics
from orthanc_conformance.mpps.requirements import DimseFailure, MppsRefusal, StepStatus
from orthanc_conformance.mpps.settings import MppsSettings
from orthanc_conformance.mpps.steps import PerformedSteps
from orthanc_conformance.mpps.store import BATCH, StepFilter
from orthanc_conformance.patients.patient import Patient
from orthanc_conformance.worklist.item import ChangeCause, ItemSource, ItemState
from orthanc_conformance.worklist.settings import WorklistSettings
from orthanc_conformance.worklist.worklist import Worklist
from tests.support.mpps import NoPolicy, finished, scheduled, started
from tests.support.worklist import item

DAY = 86400
START = from_dataset(started(scheduled("1.2.3.1", "S1", "A1"), PatientID="P1"))
END = from_dataset(finished())


@pytest.fixture
def worklist(database):
    return Worklist(database, WorklistSettings(retention_days=1000), Metrics())


@pytest.fixture
def steps(database, worklist):
    return PerformedSteps(database, worklist, NoPolicy(), MppsSettings())


@pytest.fixture
def tidy_after(steps, monkeypatch):
    start = time.time()

    def tidy(seconds):
        monkeypatch.setattr(time, "time", lambda: start + seconds)
        steps.tidy()

    return tidy


def order(worklist):
    with worklist.edit() as store:
        store.put("item", ItemSource.REST, item())


def state(worklist):
    return worklist.orders("1.2.3.1")[0].state


def count(steps, **filters):
    with steps.view() as store:
        return store.count(StepFilter(**filters))


def test_a_silent_step_times_out_and_later_expires(steps, worklist, tidy_after):
    order(worklist)
    steps.create("1.1", START, "PET1")
    tidy_after(0.9 * DAY)
    assert (steps.get("1.1").timed_out, state(worklist)) == (False, ItemState.STARTED)
    tidy_after(1.1 * DAY)
    assert (steps.get("1.1").timed_out, state(worklist)) == (True, ItemState.SCHEDULED)
    tidy_after(31 * DAY)
    assert (steps.get("1.1"), count(steps, accession="A1")) == (None, 0)


def test_an_n_set_keeps_a_step_alive(steps, tidy_after):
    steps.create("1.1", START, "PET1")
    tidy_after(0.9 * DAY)
    steps.set("1.1", {})
    tidy_after(1.1 * DAY)
    assert not steps.get("1.1").timed_out


def test_a_finished_step_does_not_time_out(steps, worklist, tidy_after):
    order(worklist)
    steps.create("1.1", START, "PET1")
    steps.set("1.1", END)
    tidy_after(2 * DAY)
    assert (steps.get("1.1").timed_out, state(worklist)) == (False, ItemState.COMPLETED)
    assert count(steps, status=StepStatus.COMPLETED, study_instance_uid="1.2.3.1") == 1


def test_more_than_a_batch_expires_at_once(steps, tidy_after):
    for number in range(BATCH + 1):
        steps.create(f"1.{number}", START, "PET1")
    tidy_after(31 * DAY)
    assert count(steps) == 0


def test_an_order_that_comes_after_its_step_is_not_offered(steps, worklist):
    steps.create("1.1", START, "PET1")
    steps.set("1.1", END)
    order(worklist)
    assert state(worklist) is ItemState.COMPLETED


@pytest.mark.parametrize("uid", ["", "1.2\0", "step one", "1" * 65])
def test_what_is_no_uid_is_refused(steps, uid):
    with pytest.raises(MppsRefusal) as created:
        steps.create(uid, START, "PET1")
    with pytest.raises(MppsRefusal) as changed:
        steps.set(uid, END)
    assert created.value.status is DimseFailure.INVALID_INSTANCE
    assert changed.value.status is DimseFailure.NO_SUCH_INSTANCE


def test_a_time_out_does_not_reopen_what_the_ris_has_completed(steps, worklist, tidy_after):
    order(worklist)
    steps.create("1.1", START, "PET1")
    with worklist.edit() as store:
        store.mark("1.2.3.1", "S1", Patient(), ItemState.COMPLETED, ChangeCause.ORDER)
    tidy_after(2 * DAY)
    assert (steps.get("1.1").timed_out, state(worklist)) == (True, ItemState.COMPLETED)


@pytest.mark.parametrize(
    ("status", "day", "expected"),
    [
        ("DISCONTINUED", "29990105", ItemState.SCHEDULED),
        ("DISCONTINUED", "20200105", ItemState.DISCONTINUED),
        ("COMPLETED", "29990105", ItemState.COMPLETED),
    ],
)
def test_a_discontinued_step_is_offered_again_once_it_has_a_new_appointment(
    steps, worklist, status, day, expected
):
    order(worklist)
    steps.create("1.1", START, "PET1")
    steps.set("1.1", from_dataset(finished(status)))
    with worklist.edit() as store:
        store.put("item", ItemSource.REST, item(PatientName="Roe^Jane"))
    assert state(worklist) is ItemState(status)
    with worklist.edit() as store:
        store.put("item", ItemSource.REST, item({"ScheduledProcedureStepStartDate": day}))
    assert state(worklist) is expected


@pytest.mark.parametrize("study", ["1.2.3.1", "1.2.9"])
def test_a_step_on_another_patient_is_a_finding_and_leaves_her_order(steps, worklist, study):
    order(worklist)
    steps.create("1.1", from_dataset(started(scheduled(study, "S1", "A1"), PatientID="P2")), "PET1")
    steps.set("1.1", END)
    assert [each.rule for each in steps.get("1.1").findings] == ["identity-step-of-other-patient"]
    assert state(worklist) is ItemState.SCHEDULED
    steps.create("1.2", START, "PET1")
    assert (steps.get("1.2").findings, state(worklist)) == ((), ItemState.STARTED)


@pytest.mark.parametrize("id", ["P0", ""])
def test_a_step_under_her_earlier_id_or_under_none_is_hers(steps, worklist, id):
    order(worklist)
    with worklist.edit() as store:
        store.merge(Patient.stated("P0"), Patient.stated("P1"), time.time())
    steps.create("1.1", START | {"PatientID": id}, "PET1")
    assert (steps.get("1.1").findings, state(worklist)) == ((), ItemState.STARTED)


def test_her_state_does_not_pass_to_the_patient_whose_item_it_becomes(steps, worklist):
    order(worklist)
    steps.create("1.1", START, "PET1")
    with worklist.edit() as store:
        store.put("item", ItemSource.REST, item(PatientID="P2"))
    steps.set("1.1", END)
    assert state(worklist) is ItemState.SCHEDULED


def test_a_step_may_be_discontinued_with_no_series(steps, worklist):
    order(worklist)
    steps.create("1.1", START, "PET1")
    steps.set("1.1", from_dataset(finished("DISCONTINUED", PerformedSeriesSequence=[])))
    assert [each.rule for each in steps.get("1.1").findings] == ["mpps-discontinued-without-series"]
    assert state(worklist) is ItemState.DISCONTINUED


def test_a_site_may_have_both_refused(database, worklist):
    policy = NoPolicy()
    policy.rejects = lambda step, rule: True
    steps = PerformedSteps(database, worklist, policy, MppsSettings())
    order(worklist)
    with pytest.raises(MppsRefusal, match="Not the order's patient"):
        steps.create("1.1", START | {"PatientID": "P2"}, "PET1")
    steps.create("1.1", START, "PET1")
    with pytest.raises(MppsRefusal, match="Empty: PerformedSeriesSequence"):
        steps.set("1.1", from_dataset(finished("DISCONTINUED", PerformedSeriesSequence=[])))
    assert state(worklist) is ItemState.STARTED
