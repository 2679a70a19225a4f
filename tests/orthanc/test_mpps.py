"""These tests use MPPS as a scanner does, and check states, statuses, CP-334 and the worklist."""

import datetime

import pytest
from pydicom import uid as uids
from pydicom.uid import generate_uid
from pynetdicom import evt

from orthanc_conformance.rules.examples import coded
from tests.support.mpps import (
    MPPS,
    MPPS_RETRIEVE,
    Scanner,
    attributes,
    finished,
    scheduled,
    started,
)
from tests.support.orthanc import wait_until
from tests.support.worklist import OPEN_TO_QUERIES, STEPS, findscu, query

REASON = "PerformedProcedureStepDiscontinuationReasonCodeSequence"
EQUIPMENT_FAILURE = coded("110501", "DCM", "Equipment failure")
TODAY = datetime.date.today()


@pytest.fixture(scope="module")
def orthanc(start_module_orthanc):
    character_sets = {"old_ct": "ISO_IR 100", "TOKYO": "\\ISO 2022 IR 87", "ASCII": ""}
    conformance = {
        "Worklist": {"Enable": True},
        "Mpps": {"Enable": True, "CharacterSets": character_sets},
        "Overrides": [
            {"Match": {"CallingAet": "STRICT"}, "Reject": ["cp334"]},
            {"Match": {"Modality": "US"}, "Ignore": ["cp334", "cp326"]},
        ],
    }
    return start_module_orthanc(conformance, config=OPEN_TO_QUERIES)


@pytest.fixture
def scanner(orthanc):
    return Scanner(orthanc.mpps_port)


def schedule(orthanc, *step_ids, name="Müller^Anna", day=TODAY, time="0930", accession=None):
    """Order one study, and return what an N-CREATE says of each of its steps."""
    study = generate_uid(None)
    accession = accession or study[-12:]
    for step_id in step_ids:
        step = {
            "ScheduledProcedureStepID": step_id,
            "Modality": "PT",
            "ScheduledStationAETitle": "PET1",
            "ScheduledProcedureStepStartDate": f"{day:%Y%m%d}",
            "ScheduledProcedureStepStartTime": time,
        }
        tags = {"PatientID": "P1001", "PatientName": name, "AccessionNumber": accession}
        tags |= {"StudyInstanceUID": study, STEPS: [step]}
        response = orthanc.post("/conformance/worklist", json={"Tags": tags})
        assert response.ok, response.text
    return [scheduled(study, step_id, accession) for step_id in step_ids]


def offered(scanner, reference):
    """Return the status of each step of that study which is on the worklist."""
    keys = {"ScheduledProcedureStepID": "", "ScheduledProcedureStepStatus": ""}
    status, answers = scanner.find(
        StudyInstanceUID=reference["StudyInstanceUID"], **{STEPS: [keys]}
    )
    assert status.Status == 0
    steps = [answer[STEPS][0] for answer in answers]
    return {step.ScheduledProcedureStepID: step.ScheduledProcedureStepStatus for step in steps}


def record(orthanc, uid):
    return orthanc.get(f"/conformance/mpps/{uid}").json()


@pytest.mark.parametrize(
    "syntax", [uids.ImplicitVRLittleEndian, uids.ExplicitVRLittleEndian, uids.ExplicitVRBigEndian]
)
def test_a_step_is_created_finished_and_read_back(orthanc, syntax):
    scanner = Scanner(orthanc.mpps_port, syntax=syntax)
    uid = scanner.begin(TotalNumberOfExposures=0)
    assert record(orthanc, uid)["Status"] == "IN PROGRESS"
    # Each message has its own character set.
    end = finished(
        SpecificCharacterSet="ISO_IR 192",
        PerformedProcedureStepDescription="全身",
        TotalNumberOfExposures=300,
    )
    assert scanner.set(uid, end).Status == 0

    status, step = scanner.get(uid)
    assert status.Status == 0
    assert (step.PatientName, step.PerformedProcedureStepDescription) == ("Müller^Anna", "全身")
    assert step.PerformedSeriesSequence == end.PerformedSeriesSequence
    assert step.TotalNumberOfExposures == 300
    stored = record(orthanc, uid)
    assert (stored["Status"], stored["CallingAet"], stored["Findings"]) == ("COMPLETED", "PET1", [])
    assert stored["Tags"]["PatientName"] == "Müller^Anna"


def test_n_get_returns_what_was_asked_for(scanner):
    uid = scanner.begin()
    status, step = scanner.get(uid, [0x00100020, 0x00100040])
    assert (status.Status, step.dir()) == (0, ["PatientID", "PatientSex", "SpecificCharacterSet"])
    status, step = scanner.get(uid, [0x00100020, 0x00091001])
    assert (status.Status, step.PatientID) == (0x0001, "P1001")


def test_a_step_without_a_uid_is_given_one(orthanc, scanner):
    commands = []
    with scanner.association() as association:
        association.bind(
            evt.EVT_DIMSE_RECV, lambda event: commands.append(event.message.command_set)
        )
        assert association.send_n_create(started(), MPPS, None)[0].Status == 0
    assert scanner.set(commands[0].AffectedSOPInstanceUID, finished()).Status == 0


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"PerformedProcedureStepStatus": "COMPLETED"}, 0x0106),
        ({"PerformedProcedureStepStatus": None}, 0x0120),
        ({"ScheduledStepAttributesSequence": None}, 0x0120),
        ({"ScheduledStepAttributesSequence": [{"AccessionNumber": "A"}]}, 0x0120),
        ({"ScheduledStepAttributesSequence": []}, 0x0121),
        ({"ScheduledStepAttributesSequence": [{"StudyInstanceUID": ""}]}, 0x0121),
        ({"ScheduledStepAttributesSequence": [scheduled()] * 257}, 0x0213),
        ({"PerformedProcedureStepID": ""}, 0x0121),
        ({"PerformedStationAETitle": None}, 0x0120),
        ({"PerformedProcedureStepStartDate": ""}, 0x0121),
        ({"PerformedProcedureStepStartTime": None}, 0x0120),
        ({"Modality": ""}, 0x0121),
    ],
)
def test_a_faulty_n_create_is_refused_and_leaves_nothing(orthanc, scanner, changes, expected):
    uid = generate_uid(None)
    status = scanner.create(started(**changes), uid)
    assert (status.Status, bool(status.ErrorComment)) == (expected, True)
    assert orthanc.get(f"/conformance/mpps/{uid}").status_code == 404


def test_missing_type_2_attributes_are_let_pass(orthanc, scanner):
    uid = scanner.begin({"StudyInstanceUID": "1.2.3"}, PatientName=None, PatientID=None)
    assert record(orthanc, uid)["Status"] == "IN PROGRESS"


def test_uids_must_be_new_to_create_and_known_otherwise(scanner):
    assert scanner.create(started(), scanner.begin()).Status == 0x0111
    assert scanner.set("1.2.3.4", finished()).Status == 0x0112
    assert scanner.get("1.2.3.4")[0].Status == 0x0112


def test_the_retrieve_class_changes_nothing(scanner):
    uid = scanner.begin()
    with scanner.association() as association:
        assert association.send_n_set(finished(), MPPS_RETRIEVE, uid)[0].Status == 0x0211


@pytest.mark.parametrize(
    ("keyword", "value", "expected"),
    [
        ("PatientID", "P2", 0x0106),
        ("PatientSex", "F", 0x0106),
        ("ScheduledStepAttributesSequence", [scheduled()], 0x0106),
        ("PerformedProcedureStepStartTime", "000001.5", 0x0106),
        ("Modality", "CT", 0x0106),
        ("StudyID", "7", 0x0106),
        ("PerformedProcedureStepStatus", "DONE", 0x0106),
        ("PerformedProcedureStepStatus", "", 0x0121),
        ("PerformedProcedureStepEndTime", None, 0x0121),
        ("PerformedSeriesSequence", [], 0x0121),
    ],
)
def test_a_faulty_n_set_is_refused_and_changes_nothing(orthanc, scanner, keyword, value, expected):
    uid = scanner.begin()
    before = record(orthanc, uid)
    status = scanner.set(uid, finished(**{keyword: value}))
    assert status.Status == expected
    assert status.AttributeIdentifierList == keyword
    assert record(orthanc, uid) == before


def test_harmless_n_sets_are_accepted(scanner):
    uid, everything = generate_uid(None), started()
    scanner.create(everything, uid)
    assert scanner.set(uid, attributes(PerformedProcedureStepStatus="IN PROGRESS")).Status == 0
    everything.update(finished(PatientSex=""))
    assert scanner.set(uid, everything).Status == 0


@pytest.mark.parametrize("final", ["COMPLETED", "DISCONTINUED"])
def test_a_finished_step_may_no_longer_be_updated(scanner, final):
    uid = scanner.begin()
    assert scanner.set(uid, finished(final)).Status == 0
    status = scanner.set(uid, attributes(PerformedProcedureStepStatus="IN PROGRESS"))
    assert (status.Status, status.ErrorID) == (0x0110, 0xA710)


def test_an_attribute_that_was_not_created_is_accepted_and_reported(orthanc):
    scanner = Scanner(orthanc.mpps_port, "LAX")
    uid = scanner.begin()
    assert scanner.set(uid, finished("DISCONTINUED", **{REASON: EQUIPMENT_FAILURE})).Status == 0
    step = record(orthanc, uid)
    assert step["Tags"][REASON] == EQUIPMENT_FAILURE
    assert [(f["Rule"], f["Path"]) for f in step["Findings"]] == [
        ("cp334-attribute-not-created", REASON)
    ]
    assert orthanc.metric("findings_total", rule="cp334-attribute-not-created", sender="LAX") == 1


def test_under_reject_it_is_refused_unless_it_was_created(orthanc):
    scanner = Scanner(orthanc.mpps_port, "STRICT")
    end = finished("DISCONTINUED", **{REASON: EQUIPMENT_FAILURE})
    uid = scanner.begin()
    status = scanner.set(uid, end)
    assert (status.Status, status.AttributeIdentifierList) == (0x0105, REASON)
    step = record(orthanc, uid)
    assert (step["Status"], REASON in step["Tags"]) == ("IN PROGRESS", False)
    assert [f["Rule"] for f in step["Findings"]] == ["cp334-attribute-not-created"]
    assert orthanc.metric("findings_total", sender="STRICT") == 1
    assert scanner.set(scanner.begin(**{REASON: []}), end).Status == 0


def protocol(value_type):
    item = {
        "ValueType": value_type,
        "ConceptNameCodeSequence": coded("123011", "DCM", "Contrast/Bolus Agent"),
        "ConceptCodeSequence": coded("109218004", "SCT", "Iohexol"),
    }
    return [coded("CTA", "99SITE", "Angiography")[0] | {"ProtocolContextSequence": [item]}]


def test_the_protocol_context_is_checked_and_kept(orthanc, scanner):
    uid = scanner.begin(scheduled() | {"ScheduledProtocolCodeSequence": protocol("CODE")})
    assert record(orthanc, uid)["Findings"] == []
    assert scanner.set(uid, finished(PerformedProtocolCodeSequence=protocol("NUM"))).Status == 0
    step = record(orthanc, uid)
    assert [(f["Rule"], f["Path"]) for f in step["Findings"]] == [
        (
            "cp326-content-item",
            "PerformedProtocolCodeSequence[0].ProtocolContextSequence[0].ValueType",
        )
    ]
    assert step["Tags"]["PerformedProtocolCodeSequence"] == protocol("NUM")
    (kept,) = scanner.get(uid)[1].ScheduledStepAttributesSequence
    assert kept.ScheduledProtocolCodeSequence[0] == attributes(**protocol("CODE")[0])


def test_ignored_rules_report_nothing(orthanc, scanner):
    uid = scanner.begin(Modality="US", PerformedProtocolCodeSequence=protocol("NUM"))
    assert scanner.set(uid, finished("DISCONTINUED", **{REASON: EQUIPMENT_FAILURE})).Status == 0
    assert record(orthanc, uid)["Findings"] == []


def test_a_step_marks_and_then_removes_only_its_own_items(orthanc, scanner):
    rest, stress, delayed = schedule(orthanc, "REST", "STRESS", "DELAYED")
    uid = scanner.begin(rest, stress)
    assert offered(scanner, rest) == {
        "REST": "STARTED",
        "STRESS": "STARTED",
        "DELAYED": "SCHEDULED",
    }
    scanner.set(uid, finished())
    assert offered(scanner, rest) == {"DELAYED": "SCHEDULED"}
    scanner.set(scanner.begin(delayed), finished("DISCONTINUED"))
    assert offered(scanner, rest) == {}


def test_a_step_that_names_no_item_of_several_takes_none_off(orthanc, scanner):
    first, _ = schedule(orthanc, "REST", "STRESS")
    scanner.set(scanner.begin(scheduled(first["StudyInstanceUID"])), finished())
    assert offered(scanner, first) == {"REST": "SCHEDULED", "STRESS": "SCHEDULED"}


def test_a_scanners_own_study_uid_still_finds_the_patients_item(orthanc, scanner):
    (item,) = schedule(orthanc, "S1")
    own = item | {"StudyInstanceUID": generate_uid(None)}
    scanner.set(scanner.begin(own, PatientID="SOMEONE ELSE"), finished())
    assert offered(scanner, item) == {"S1": "SCHEDULED"}
    scanner.set(scanner.begin(own), finished())
    assert offered(scanner, item) == {}


def test_picking_the_wrong_entry_leaves_it_on_the_list(orthanc, scanner):
    (item,) = schedule(orthanc, "S1")
    reason = coded("110514", "DCM", "Incorrect worklist entry selected")
    scanner.set(scanner.begin(item), finished("DISCONTINUED", **{REASON: reason}))
    assert offered(scanner, item) == {"S1": "SCHEDULED"}


def test_an_item_follows_all_the_steps_that_perform_it(orthanc, scanner):
    (item,) = schedule(orthanc, "S1")
    false_start, second = scanner.begin(item), scanner.begin(item)
    scanner.set(false_start, finished("DISCONTINUED"))
    assert offered(scanner, item) == {"S1": "STARTED"}
    scanner.set(second, finished())
    scanner.begin(item)
    assert offered(scanner, item) == {}


def test_an_abandoned_step_releases_its_item_and_may_still_end(start_orthanc):
    mpps = {"Enable": True, "StepTimeoutHours": 0.0003}
    orthanc = start_orthanc({"Worklist": {"Enable": True}, "Mpps": mpps}, config=OPEN_TO_QUERIES)
    scanner = Scanner(orthanc.mpps_port)
    (item,) = schedule(orthanc, "S1")
    uid = scanner.begin(item)
    wait_until(lambda: record(orthanc, uid)["TimedOut"])
    assert offered(scanner, item) == {"S1": "SCHEDULED"}
    assert scanner.set(uid, finished()).Status == 0
    assert (offered(scanner, item), record(orthanc, uid)["TimedOut"]) == ({}, False)


def test_steps_are_listed_newest_first_with_filters_and_paging(orthanc, scanner):
    reference = scheduled(step_id="S1", accession="LISTED")
    older, newer = scanner.begin(reference), scanner.begin(reference)
    scanner.set(older, finished())

    def listed(**filters):
        page = orthanc.get("/conformance/mpps", params=filters).json()
        return [step["ID"] for step in page["Items"]], page["Total"]

    assert listed(Accession="LISTED") == ([newer, older], 2)
    assert listed(StudyInstanceUID=reference["StudyInstanceUID"], since=1, limit=1) == ([older], 2)
    assert listed(accession="LISTED", status="completed") == ([older], 1)
    assert orthanc.get("/conformance/mpps", params={"Status": "DONE"}).status_code == 400


@pytest.mark.parametrize(
    ("aet", "name", "character_set", "encoded"),
    [
        ("PET1", "Wang^Xiao=王^小", "ISO_IR 192", "Wang^Xiao=王^小".encode()),
        ("OLD_CT", "Müller^Anna", "ISO_IR 100", b"M\xfcller^Anna"),
        ("TOKYO", "Yamada=山田", ["", "ISO 2022 IR 87"], b"Yamada=\x1b$B;3ED\x1b(B"),
        ("ASCII", "Doe^Jo", None, b"Doe^Jo"),
    ],
)
def test_each_caller_is_answered_in_its_character_set(orthanc, aet, name, character_set, encoded):
    (item,) = schedule(orthanc, "S1", name=name)
    scanner = Scanner(orthanc.mpps_port, aet)
    _, (answer,) = scanner.find(AccessionNumber=item["AccessionNumber"], PatientName="")
    assert answer.get("SpecificCharacterSet") == character_set
    assert (answer.PatientName.original_string, answer.PatientName) == (encoded, name)


def test_a_name_that_does_not_fit_is_reported_and_never_emptied(orthanc):
    (item,) = schedule(orthanc, "S1", name="王^小")
    before = orthanc.metric("worklist_unencodable_answers_total")
    scanner = Scanner(orthanc.mpps_port, "OLD_CT")
    _, (answer,) = scanner.find(AccessionNumber=item["AccessionNumber"], PatientName="")
    assert answer.PatientName == "?^?"
    assert orthanc.metric("worklist_unencodable_answers_total") == before + 1
    assert "'OLD_CT' have characters in PatientName" in orthanc.log


def test_date_and_time_make_one_range(orthanc, scanner):
    tomorrow = TODAY + datetime.timedelta(1)
    for step_id, day, time in (
        ("EARLY", TODAY, "0900"),
        ("LATE", TODAY, "2330"),
        ("NEXT", tomorrow, "0100"),
    ):
        schedule(orthanc, step_id, day=day, time=time, accession="NIGHT")
    keys = {
        "ScheduledProcedureStepID": "",
        "ScheduledProcedureStepStartDate": f"{TODAY:%Y%m%d}-{tomorrow:%Y%m%d}",
        "ScheduledProcedureStepStartTime": "2200-0600",
    }
    _, answers = scanner.find(AccessionNumber="NIGHT", **{STEPS: [keys]})
    assert [answer[STEPS][0].ScheduledProcedureStepID for answer in answers] == ["LATE", "NEXT"]


@pytest.mark.filterwarnings("ignore:Invalid value")
def test_a_key_that_cannot_be_matched_is_named(scanner):
    status, answers = scanner.find(PatientBirthDate="yesterday")
    assert (status.Status, answers) == (0xA900, [])
    assert "PatientBirthDate" in status.ErrorComment


def test_findscu_is_answered(orthanc):
    (item,) = schedule(orthanc, "S1", name="Doe^Jo")
    keys = query(AccessionNumber=item["AccessionNumber"])
    assert [answer.PatientName for answer in findscu(orthanc.mpps_port, keys)] == ["Doe^Jo"]


@pytest.mark.filterwarnings("ignore:Invalid value")
def test_values_that_break_their_vr_are_kept_and_stay_out_of_the_log(orthanc):
    scanner = Scanner(orthanc.mpps_port, syntax=uids.ImplicitVRLittleEndian)
    uid, dataset = generate_uid(None), started(PatientBirthDate="14.02.1960")
    dataset.add_new("PatientWeight", "LO", "71,25")
    dataset.add_new("PatientSize", "LO", "tall")
    dataset.add_new("SeriesNumber", "LO", "1.5")
    dataset.add_new("PatientSex", "LO", "Ö")
    assert scanner.create(dataset, uid).Status == 0
    assert record(orthanc, uid)["Tags"]["PatientWeight"] == "71,25"
    status, step = scanner.get(uid)
    assert (status.Status, step.PatientWeight, step.PatientSize) == (0, 71.25, None)
    assert scanner.set(uid, finished(PatientName="Other^Name")).Status == 0x0106
    assert not [text for text in ("14.02.1960", "71,25", "ller^", "Other^") if text in orthanc.log]
