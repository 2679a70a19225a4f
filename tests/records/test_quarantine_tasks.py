"""These tests run the quarantine's listing, tasks and holds on each kind of database."""

from unittest import mock

import pytest

from orthanc_conformance.archive import NotInArchive
from orthanc_conformance.engine.instance_info import InstanceInfo, Origin, Sender
from orthanc_conformance.health.metrics import Metrics
from orthanc_conformance.quarantine import tasks
from orthanc_conformance.quarantine.holds import CommitmentHolds
from orthanc_conformance.quarantine.quarantine import Quarantine
from orthanc_conformance.quarantine.release import NotReleased, RepairChoice
from orthanc_conformance.quarantine.settings import QuarantineSettings
from orthanc_conformance.quarantine.studies import QuarantinedStudies, QuarantineSelection
from tools.objects import image


@pytest.fixture
def quarantine(database, tmp_path):
    return Quarantine(database, tmp_path, QuarantineSettings())


@pytest.fixture
def archive():
    """Return an empty archive."""
    return mock.Mock(
        **{"find_instance.return_value": None, "get_bytes.side_effect": NotInArchive("", 17)}
    )


def keep(quarantine, study, name="Doe^Jo"):
    instance_info = InstanceInfo("1.2", study_instance_uid=study)
    data = image({"PatientName": name.encode()})
    return quarantine.keep(data, instance_info, Sender(Origin.CSTORE, "CT"), ["cp1-x"], [])


def test_objects_of_version_1_are_listed_like_new_ones(database, quarantine, archive):
    ids = [keep(quarantine, study, name) for study, name in [("1", "A\0%")] * 2 + [("", "B")] * 60]
    studies = QuarantinedStudies(database, quarantine, archive)
    before = studies.page("", 0, 10)
    assert [item["Objects"] for item in before["Items"]] == [60, 2]
    with database.write("quarantine") as transaction:
        transaction.run("DELETE FROM quarantine_listing")
    assert quarantine.list_more("1")
    assert quarantine.unlisted() == 60
    while quarantine.unlisted():
        studies.count()
    assert studies.page("", 0, 10) == before
    assert [item["ID"] for item in studies.page("% cp1", 0, 10)["Items"]] == ["1"]
    assert [member.id for member in studies.members(QuarantineSelection(("1",), (ids[0],)))] == ids[
        :2
    ]
    quarantine.delete(ids[0])
    assert (studies.study("1", 0, 5)["Objects"], studies.member(ids[1])["Study"]) == (1, "1")


def test_a_release_that_must_wait_holds_up_the_deletion_of_its_own_objects_only(
    database, quarantine
):
    waiting, other = (keep(quarantine, "1") for _ in range(2))
    worker = tasks.QuarantineTasks(database, quarantine, None, Metrics())
    for kind, id in ("release", waiting), ("delete", waiting), ("delete", other):
        worker.submit(tasks.QuarantineTaskKind(kind), [id], RepairChoice())
    for _ in range(3):
        worker.advance()
    assert [entry["ID"] for entry in quarantine.entries(0, 5)] == [waiting]


def test_a_task_counts_each_object_once_and_says_why_one_stays(database, quarantine):
    ids = [keep(quarantine, "1") for _ in range(3)]

    def release(id, repairs):
        assert repairs == RepairChoice(("cp159",))
        if id == ids[1]:
            raise NotReleased("of a test")
        quarantine.dismiss(id)

    worker = tasks.QuarantineTasks(database, quarantine, mock.Mock(release=release), Metrics())
    worker.submit(tasks.QuarantineTaskKind.RELEASE, ids, RepairChoice(("cp159",)))
    worker.submit(tasks.QuarantineTaskKind.DELETE, ids[1:2], RepairChoice())
    while not all(task["Finished"] for task in worker.latest()):
        worker.advance()
    outcomes = [(task["Done"], task["Failed"], task["Problem"][-6:]) for task in worker.latest()]
    assert (outcomes, quarantine.usage().objects) == ([(1, 0, ""), (2, 1, "a test")], 0)


def test_another_node_takes_a_task_over_when_its_lease_ends(database, quarantine, monkeypatch):
    monkeypatch.setattr(tasks, "_SECONDS_AT_A_TIME", -1)
    monkeypatch.setattr(tasks, "_POLL_SECONDS", 0)
    one, other = (tasks.QuarantineTasks(database, quarantine, None, Metrics()) for _ in range(2))
    task = one.submit(
        tasks.QuarantineTaskKind.DELETE, [keep(quarantine, "1") for _ in range(3)], RepairChoice()
    )["ID"]
    one.advance()
    other.advance()
    done = other.progress(task)["Done"]
    assert done == (1 if database.shared else 2)  # On SQLite, the other is this node restarted.
    with database.write("quarantine tasks") as transaction:
        transaction.run("UPDATE quarantine_tasks SET lease = 0")
    other.advance()
    assert other.progress(task)["Done"] == done + 1


def test_a_hold_ends_with_its_last_object(database, quarantine, archive):
    holds, kept = CommitmentHolds(database, archive, quarantine), keep(quarantine, "1")
    for id in kept, "lost":
        holds.add(id, "1.2", "CT", "instance")
    assert [(each["ID"], each["Kept"]) for each in holds.page(0, 5)[0]] == [
        ("lost", False),
        (kept, True),
    ]
    assert (holds.give_up(kept), holds.give_up("lost")) == (None, "1.2")
    assert (holds.is_held("1.2", "instance"), holds.is_held("1.3", "other")) == (True, False)
    quarantine.delete(kept)
    assert (holds.is_held("1.2", "instance"), holds.count()) == (False, 0)
