"""These tests check, on each kind of database, that an action covers only what was shown."""

import json
from unittest import mock

import pytest

from orthanc_conformance.access.action_log import ActionLog, PendingAction, log_progress
from orthanc_conformance.access.roles import UserAction
from orthanc_conformance.engine.instance_info import InstanceInfo, Origin, Sender
from orthanc_conformance.health.metrics import Metrics
from orthanc_conformance.quarantine.quarantine import Quarantine
from orthanc_conformance.quarantine.release import NotReleased, RepairChoice
from orthanc_conformance.quarantine.settings import QuarantineSettings
from orthanc_conformance.quarantine.studies import QuarantinedStudies, QuarantineSelection
from orthanc_conformance.quarantine.tasks import QuarantineTaskKind, QuarantineTasks
from orthanc_conformance.records import migrate
from orthanc_conformance.records.versions import ViewOutdated
from tests.support.devices import Site
from tests.support.identity import BRAM, ILSE
from tools.objects import image

RELEASE, DELETE = QuarantineTaskKind.RELEASE, QuarantineTaskKind.DELETE
PATIENT = ILSE | {"PatientID": "P1", "IssuerOfPatientID": "NORTH"}
RULE = "cp323-unity-meaning"


@pytest.fixture
def quarantine(database, tmp_path):
    return Quarantine(database, tmp_path, QuarantineSettings())


@pytest.fixture
def studies(database, quarantine):
    archive = mock.Mock(**{"find_instance.return_value": None})
    return QuarantinedStudies(database, quarantine, archive)


def keep(quarantine, study="1.2", **changes):
    info, sender = InstanceInfo(study_instance_uid=study), Sender(Origin.CSTORE, "CT")
    return quarantine.keep(image(PATIENT | changes), info, sender, ["cp1-x"], [])


def lines(studies):
    return studies.page("", 0, 10)["Items"]


def covered(studies, line):
    selection = QuarantineSelection((line["ID"],), versions=(line["Version"],))
    return [member.id for member in studies.members(selection)]


@pytest.mark.parametrize("study", ["1.2", ""])
@pytest.mark.parametrize(
    "other",
    [
        BRAM,
        {"PatientID": "P2"},
        {"PatientID": ""},
        {"IssuerOfPatientID": "SOUTH"},
        {"PatientName": "Tarn^Greta"},
        {"PatientBirthDate": "20010101"},
        {"PatientSex": "M"},
    ],
)
def test_two_patients_under_one_uid_are_two_lines(quarantine, studies, study, other):
    own, others = [keep(quarantine, study) for _ in range(2)], [keep(quarantine, study, **other)]
    assert [covered(studies, line) for line in lines(studies)] == [others, own]
    assert studies.count() == studies.page("", 5, 1)["Total"] == 2
    assert studies.member(others[0])["Study"] == lines(studies)[0]["ID"]


@pytest.mark.parametrize(
    "variant",
    [{"PatientName": "TARN^ILSE^^"}, {"PatientBirthDate": ""}, {"IssuerOfPatientID": ""}],
)
def test_one_patient_who_is_written_in_two_ways_is_one_line(quarantine, studies, variant):
    keep(quarantine), keep(quarantine, **variant)
    assert [(line["ID"], line["Objects"]) for line in lines(studies)] == [("1.2", 2)]
    assert studies.count() == 1


def test_the_id_of_a_patients_line_never_reaches_the_other_patient(quarantine, studies):
    own, other = keep(quarantine), keep(quarantine, **BRAM)
    other_line, own_line = lines(studies)
    quarantine.delete(own)
    assert studies.members(QuarantineSelection((own_line["ID"],))) == []
    assert covered(studies, other_line) == [other]


def test_an_exchanged_object_changes_the_version_and_another_study_does_not(quarantine, studies):
    first = keep(quarantine)
    (line,) = lines(studies)
    (item,) = studies.study("1.2", 0, 5)["Items"]
    keep(quarantine, "1.3")
    assert covered(studies, line) == [first]
    quarantine.delete(first)
    keep(quarantine)
    with pytest.raises(ViewOutdated):
        covered(studies, line)
    with pytest.raises(ViewOutdated):
        studies.members(QuarantineSelection(objects=(first,), versions=(item["Version"],)))


def test_the_records_of_version_1_1_are_upgraded(database, quarantine, studies, monkeypatch):
    own, other = keep(quarantine), keep(quarantine, IssuerOfPatientID="SOUTH")
    damaged = keep(quarantine, PatientID="P2")
    added = ("IssuerOfPatientID", "UniversalEntityID", "PatientBirthDate", "PatientSex")
    with database.write(migrate.TOPIC) as transaction:
        for id, text in transaction.run("SELECT id, summary FROM quarantine_listing"):
            summary = json.dumps({k: v for k, v in json.loads(text).items() if k not in added})
            sql = "UPDATE quarantine_listing SET summary = :summary WHERE id = :id"
            transaction.run(sql, id=id, summary=summary)
        for statement in (
            "DROP INDEX quarantine_listing_by_patient",
            "DROP INDEX quarantine_listing_incomplete",
            "ALTER TABLE quarantine_listing DROP COLUMN patient",
            "ALTER TABLE actions DROP COLUMN outcome",
            "ALTER TABLE actions DROP COLUMN detail",
            "DELETE FROM migrations WHERE name LIKE '0022%'",
            "INSERT INTO actions VALUES ('a', 2, '', 'release', '3 objects of study 1.2')",
            "INSERT INTO actions VALUES ('b', 1, '', 'delete', 'object 1')",
        ):
            transaction.run(statement)
        migrate.migrate(transaction)
    content = quarantine.content
    monkeypatch.setattr(quarantine, "content", lambda id: None if id == damaged else content(id))
    assert [covered(studies, line) for line in lines(studies)] == [[damaged], [other], [own]]
    assert lines(studies)[0]["PatientName"] == "Tarn^Ilse"
    assert [entry.outcome for entry in ActionLog(database).page(0, 5)[0]] == ["Unknown", "Done"]


@pytest.fixture
def tasks(database, quarantine):
    def release(id, repairs):
        if id == "bad":
            raise NotReleased("of a test")
        quarantine.dismiss(id)

    return QuarantineTasks(
        database, quarantine, mock.Mock(release=release), Metrics(), log_progress
    )


def submit(tasks, kind, ids, **options):
    log = PendingAction(UserAction(kind.value)).log_as_task
    tasks.submit(kind, ids, RepairChoice(), on_queued=log, **options)


def outcomes(database, tasks):
    while not all(task["Finished"] for task in tasks.latest()):
        tasks.advance()
    return [(entry.outcome, entry.detail) for entry in ActionLog(database).page(0, 5)[0]][::-1]


def test_the_log_follows_a_task_to_its_outcome(database, quarantine, tasks):
    for ids in [keep(quarantine)], [keep(quarantine), "bad"], ["bad"]:
        submit(tasks, RELEASE, ids)
    assert {entry.outcome for entry in ActionLog(database).page(0, 5)[0]} == {"Running"}
    cause = "1 failed. The object stays in quarantine, because of a test"
    assert outcomes(database, tasks) == [
        ("Done", "1 of 1 done"),
        ("PartlyFailed", f"1 of 2 done, {cause}"),
        ("Failed", f"0 of 1 done, {cause}"),
    ]


def test_a_confirmed_action_stops_if_a_task_has_one_of_its_objects(database, quarantine, tasks):
    taken, free = keep(quarantine), keep(quarantine)
    submit(tasks, RELEASE, [taken])
    with pytest.raises(ViewOutdated):
        submit(tasks, DELETE, [taken, free], exclusive=True)
    submit(tasks, DELETE, [free], exclusive=True)
    assert [outcome for outcome, _ in outcomes(database, tasks)] == ["Done", "Done"]


def test_a_task_does_not_claim_what_the_opposite_action_did(database, quarantine, tasks):
    released, deleted = keep(quarantine), keep(quarantine)
    submit(tasks, RELEASE, [released, deleted])
    submit(tasks, DELETE, [released])
    quarantine.delete(deleted)
    tasks.note_removed(deleted, DELETE)
    assert outcomes(database, tasks) == [
        ("PartlyFailed", "1 of 2 done, 1 failed. Another action has deleted the object first."),
        ("Failed", "0 of 1 done, 1 failed. Another action has released the object first."),
    ]


def accept_all(site, devices):
    lists = {key + "s": [device[key] for device in devices] for key in ("ID", "Version")}
    return site.post("/accept", Reason="Known", Devices=lists["IDs"], Versions=lists["Versions"])


def test_a_baseline_covers_the_faults_and_devices_that_were_shown(database):
    site = Site(database)
    site.receive("CT1", RULE, path="PatientSex")
    shown = site.devices()
    site.receive("CT1", RULE, path="PatientName")
    assert accept_all(site, shown).status == 409
    shown = site.devices()
    assert shown[0]["UnreviewedFaults"] == 2
    site.receive("CT1", RULE, path="PatientName")  # One more object is not another fault.
    site.receive("CT2", RULE)
    assert json.loads(accept_all(site, shown).body) == {"Accepted": 2}
    assert {d["CallingAet"]: d["UnreviewedFaults"] for d in site.devices()} == {"CT1": 0, "CT2": 1}


def test_a_fault_is_accepted_or_reopened_only_in_the_state_that_was_shown(database):
    site = Site(database)
    site.receive("CT1", RULE, path="")

    def shown():
        (device,) = site.devices()
        (fault,) = (each for each in device["Rules"][0]["Faults"] if not each["Attribute"])
        return device["ID"], {"Rule": RULE, "Attribute": "", "Versions": [fault["Version"]]}

    id, unreviewed = shown()
    site.receive("CT1", RULE, path="PatientSex")
    statuses = [site.post(f"/{id}/accept", Reason="A", **unreviewed).status for _ in range(2)]
    _, known = shown()
    statuses.append(site.post(f"/{id}/reopen", **known).status)
    site.post(f"/{id}/accept", Reason="B")
    statuses.append(site.post(f"/{id}/reopen", **known).status)
    assert statuses == [200, 409, 200, 409]
