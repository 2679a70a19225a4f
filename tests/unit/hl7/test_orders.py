"""The life of an order, on both kinds of database where SQL is involved."""

import concurrent.futures

import pytest

from orthanc_conformance.patients.patient import Patient
from orthanc_conformance.worklist.item import ChangeCause, ItemSource, ItemState
from orthanc_conformance.worklist.store import ItemFilter
from tests.support.hl7 import fdg_order, message, segment

PID = "PID|||P1001^^^HOSPITAL"


def orm(*segments, pid=PID):
    return message("ORM^O01", pid, *segments)


def obr(step="", protocol="", **fields):
    return segment("OBR", f4=protocol, f20=step, **{"f24": "NM", **fields})


def starts(site):
    return {item.step_id: item.step["ScheduledProcedureStepStartTime"] for item in site.items}


def test_change_cancel_and_merge_survive_a_replay_of_all_messages(site_on_each_database):
    site = site_on_each_database
    history = [
        fdg_order("A1"),
        fdg_order("A2"),
        fdg_order("A1", control="XO", start="202701061100"),
        fdg_order("A2", control="CA"),
        message("ADT^A40", "PID|||P2^^^HOSPITAL||Neu^Anna", "MRG|P1001^^^HOSPITAL"),
    ]
    item = site.accept(*history).item
    assert (item.accession, item.patient_id, item.tags["PatientName"]) == ("A1", "P2", "Neu^Anna")
    assert starts(site) == {"SA1": "110000"}
    for old in history:
        assert site.accept(old, old.replace("20270105070000", "20270105080000")).item == item


def test_a_message_is_stored_whole_or_not_at_all(site_on_each_database):
    site = site_on_each_database
    content = orm("ORC|NW|1", obr(), "ORC|NW|2", obr(f24="", f39="CT"))
    assert site.send(content).field("ERR", 2) == "OBR^2^24"
    assert site.items == []
    site.configure(Fields={"Modality": ["OBR-24", "OBR-39"]})
    assert len(site.accept(content).items) == 2


def test_one_order_from_several_connections_is_one_item(site_on_each_database):
    site = site_on_each_database
    with concurrent.futures.ThreadPoolExecutor(4) as pool:
        list(pool.map(site.accept, [fdg_order() for _ in range(8)]))
    assert len(site.items) == 1


def test_a_reused_control_id_does_not_hide_a_message(site):
    site.accept(fdg_order("A1", control_id="1"), fdg_order("A2", control_id="1"))
    assert len(site.items) == 2


def test_an_empty_field_leaves_and_a_null_clears(site):
    before = site.accept(fdg_order()).item
    site.accept(orm(segment("PV1", f8='""'), "ORC|XO|PLA1001", pid=f'{PID}||||""'))
    cleared = {"ReferringPhysicianName", "PatientBirthDate"}
    assert site.item.tags == {key: v for key, v in before.tags.items() if key not in cleared}


@pytest.mark.parametrize(
    "segments",
    [
        ["ORC|CA|PLA1001"],
        ["ORC|DC||FLA1001"],
        ["ORC|CA", obr(f18="A1001")],
        ["ORC|SC|PLA1001|||CA"],
        ["ORC|XO|PLA1001|||DC"],
        ["ORC|CA|PLA1001|||||^^^nonsense"],
    ],
)
def test_any_of_its_numbers_cancels_an_order(site, segments):
    site.accept(fdg_order(), fdg_order("A2"), orm(*segments, pid=""))
    assert site.item.accession == "A2"


def test_a_status_change_follows_orc_5(site):
    before = site.accept(fdg_order()).item
    assert site.accept(orm("ORC|SC|PLA1001")).item == before
    assert site.accept(orm("ORC|SC|PLA1001|||IP")).item.state == ItemState.STARTED
    assert site.accept(orm("ORC|SC|PLA1001|||HD")).items == []
    assert site.accept(orm("ORC|SC|PLA1001|||SC")).item.state == ItemState.SCHEDULED
    assert site.accept(orm("ORC|SC|PLA1001|||CM")).item.state == ItemState.COMPLETED


def test_only_a_new_order_brings_a_cancelled_one_back(site):
    site.accept(fdg_order(), fdg_order(control="CA"), fdg_order(control="XO"))
    assert site.accept(message("ADT^A08", f"{PID}||Neu")).items == []
    assert site.accept(fdg_order(observations=())).context == {}


def test_messages_about_an_unknown_order(site):
    assert site.accept(fdg_order(control="CA"), orm("ORC|SC|7|||IP"), orm("ORC|SC|7")).items == []
    assert site.accept(fdg_order(control="XO")).item.accession == "A1001"


def test_derived_ids_are_the_same_each_time_and_outlast_changes(site):
    def ids():
        item = site.item
        return item.accession, item.tags["RequestedProcedureID"], item.step_id, item.study_uid

    site.accept(orm("ORC|NW|PL1|FL1", obr(protocol="BONE")))
    first = ids()
    assert first[0] == "FL1"
    assert first[3].startswith("2.25.")
    assert all(0 < len(each) <= 16 for each in first[:3])
    with site.worklist.edit() as store:
        store.remove(site_id := store.select(ItemFilter())[0].id)
    assert site.accept(orm("ORC|NW|PL1|FL1", obr(protocol="BONE"))).item.id == site_id
    site.accept(
        orm("ORC|XO|PL1", obr(protocol="LUNG")), message("ADT^A40", "PID|||P2", "MRG|P1001")
    )
    assert ids() == first


def test_ids_from_the_ris_replace_derived_ones(site):
    site.accept(orm("ORC|NW|PL1", obr()), orm("ORC|XO|PL1", obr("S1", f18="A1"), "ZDS|1.2"))
    assert (site.item.accession, site.item.step_id, site.item.study_uid) == ("A1", "S1", "1.2")
    assert site.accept(orm("ORC|XO|PL1", obr("S1", f18="A2"))).item.accession == "A2"


def test_steps_of_one_order_are_changed_added_and_cancelled_one_by_one(site):
    def group(control, step, clock):
        return f"ORC|{control}|PL1|||||^^^20270105{clock}", obr(step, f18="A1")

    site.accept(orm(*group("NW", "S1", "0900"), *group("NW", "S2", "1200"), "ZDS|1.2"))
    site.accept(orm(*group("XO", "S2", "1300")), orm(*group("XO", "S3", "1500")))
    assert starts(site) == {"S1": "090000", "S2": "130000", "S3": "150000"}
    assert {item.study_uid for item in site.items} == {"1.2"}
    assert site.send(orm(*group("XO", "", "1000"))).field("ERR", 2) == "OBR^1^20"
    assert list(starts(site.accept(orm(*group("CA", "S2", ""))))) == ["S1", "S3"]
    assert site.accept(orm("ORC|CA|PL1")).items == []


def test_steps_without_ids_are_told_apart_by_protocol_or_by_order(site):
    groups = ["ORC|NW|PL1", obr(protocol="REST"), *[obr(protocol="STRESS")] * 2]
    before = site.accept(orm(*groups)).items
    assert len({item.step_id for item in before}) == 3
    assert len({item.study_uid for item in before}) == 1
    assert site.accept(orm(*groups)).items == before
    site.accept(orm("ORC|CA|PL1", obr(protocol="STRESS")))
    assert site.item.step["ScheduledProcedureStepDescription"] == "REST"


def test_groups_with_one_step_id_are_protocols_of_that_step(site):
    site.accept(orm("ORC|NW|PL1", obr("S1", "HEAD"), "ORC|NW|PL1", obr("S1", "NECK")))
    protocols = site.item.step["ScheduledProtocolCodeSequence"]
    assert [each["CodeValue"] for each in protocols] == ["HEAD", "NECK"]


@pytest.mark.parametrize(
    ("one", "other"),
    [
        (["ORC|NW|PL1|FL1", obr()], ["ORC|NW|PL1|FL2", obr()]),
        (["ORC|NW|1^WARD", obr()], ["ORC|NW|1^CLINIC", obr()]),
        (["ORC|NW|PL1", obr(f18="A1")], ["ORC|NW|PL1", obr(f18="A2")]),
        (["ORC|NW|PL1", obr("1", f19="R1")], ["ORC|NW|PL1", obr("1", f19="R2")]),
    ],
)
def test_different_exams_never_replace_or_cancel_each_other(site, one, other):
    kept = site.accept(orm(*one)).item
    assert len(site.accept(orm(*other)).items) == 2
    assert site.accept(orm(*other).replace("|NW|", "|CA|")).item == kept


def test_a_study_uid_stays_with_its_own_order(site):
    site.accept(orm("ORC|NW|1", obr(f18="A1"), "ORC|NW|2", obr(f18="A2"), "ZDS|1.2"))
    assert [item.accession for item in site.items if item.study_uid == "1.2"] == ["A2"]


@pytest.mark.parametrize("control", ["NW", "XO", "CA"])
def test_an_order_number_of_another_patient_is_refused(site, control):
    before = site.accept(fdg_order()).item
    ack = site.send(fdg_order(control=control, patient_id="P2"))
    assert (ack.code, ack.field("ERR", 2), site.item) == ("AE", "PID^1^3", before)
    assert site.accept(fdg_order(control="CA"), fdg_order(patient_id="P2")).item.patient_id == "P2"


@pytest.mark.parametrize("event", ["A08", "A31"])
def test_an_update_reaches_the_patient_s_items_and_no_others(site, event):
    site.accept(fdg_order("A1"), fdg_order("A2").replace("^^^HOSPITAL", "^^^CLINIC"))
    with site.worklist.edit() as store:
        for source in (ItemSource.REST, ItemSource.FOLDER):
            store.put(source, source, {"PatientID": "P1001", "AccessionNumber": source.value})
    visit, weight = segment("PV1", f19="V2"), "OBX|1|NM|3141-9^^LN||68|kg"
    site.accept(message(f"ADT^{event}", f"{PID}||Neu", visit, weight))
    tags = {item.accession: item.tags for item in site.items}
    assert {key for key in tags if tags[key].get("PatientName") == "Neu"} == {"A1", "rest"}
    assert [tags["A1"][key] for key in ("PatientWeight", "AdmissionID")] == ["68", "V1001"]
    assert "several issuers" in site.send(message(f"ADT^{event}", "PID|||P1001||Who")).problem


def test_a_merge_needs_the_old_id_and_may_have_several(site):
    site.accept(fdg_order("A1", patient_id="P1"), fdg_order("A2", patient_id="P2"))
    assert site.send(message("ADT^A40", "PID|||P8")).field("ERR", 2) == "MRG^1^1"
    site.accept(message("ADT", "EVN|A40", "PID|||P8", "MRG|P1", "PID|||P9", "MRG|P2"))
    assert {item.accession: item.patient_id for item in site.items} == {"A1": "P8", "A2": "P9"}


def test_what_the_modality_reported_outlasts_the_ris_s_messages(site):
    def report(state):
        with site.worklist.edit() as store:
            store.mark("1.2", "SA1001", Patient(), state, ChangeCause.SCANNER)

    site.accept(fdg_order(study_uid="1.2"))
    report(ItemState.STARTED)
    assert site.accept(fdg_order(control="CA")).item.state == ItemState.STARTED
    report(ItemState.COMPLETED)
    assert site.accept(fdg_order(study_uid="1.2")).item.state == ItemState.COMPLETED


def test_a_start_that_is_only_in_obr_36_is_not_taken_for_now(site):
    site.accept(orm("ORC|NW|PL1", obr("S1", f36="202701081415")))
    assert starts(site) == {"S1": "141500"}


@pytest.mark.parametrize("control", ["CA", "SC||||CM", "XO"])
def test_a_number_that_two_patients_have_needs_the_patient(site, control):
    site.accept(orm("ORC|NW|1", obr(f18="A1")), orm("ORC|NW|2", obr(f18="A1"), pid="PID|||P2"))
    before = site.items
    ack = site.send(orm(f"ORC|{control}", obr(f18="A1"), pid=""))
    assert (ack.code, ack.field("ERR", 2), site.items) == ("AE", "PID^1^3", before)
    assert "several patients" in ack.problem
    site.accept(orm("ORC|CA|1"), orm("ORC|CA", obr(f18="A1"), pid=""))
    assert site.items == []
