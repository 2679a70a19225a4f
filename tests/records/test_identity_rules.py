"""Each identity rule, over real records."""

import time

import pytest
from pydicom.uid import SecondaryCaptureImageStorage

from orthanc_conformance.engine.instance_info import Origin
from orthanc_conformance.engine.policy import Policy
from orthanc_conformance.engine.policy_provider import PolicyProvider
from orthanc_conformance.engine.settings import PolicySettings
from orthanc_conformance.health.metrics import Metrics
from orthanc_conformance.identity.check import IdentityCheck
from orthanc_conformance.patients import matcher
from orthanc_conformance.patients.patient import Patient
from orthanc_conformance.worklist.item import ItemSource
from orthanc_conformance.worklist.settings import WorklistSettings
from orthanc_conformance.worklist.worklist import Worklist
from tests.support.identity import BRAM, ILSE, exam
from tests.support.series_checks import SeriesCheckNode
from tests.support.verdicts import CATALOGUE
from tests.support.worklist import item
from tools.objects import image

ID = {"PatientID": "P1"}
STUDY = {"StudyInstanceUID": "1.2.3.1", "AccessionNumber": "A1"}
NUMBER = {"AccessionNumber": "A1"}


@pytest.fixture
def worklist(database):
    return Worklist(database, WorklistSettings(enable=True), Metrics())


@pytest.fixture
def node(database, worklist, tmp_path):
    policy = Policy(PolicySettings(), CATALOGUE)
    return SeriesCheckNode(
        database, tmp_path, IdentityCheck(database, PolicyProvider(policy), Metrics(), worklist)
    )


def store(node, tags):
    return node.store(image(exam() | tags))


def broken(node, *ids):
    return [[f.rule.removeprefix("identity-") for f in node.findings(id)] for id in ids]


def issued(by):
    return {"IssuerOfAccessionNumberSequence": [{"LocalNamespaceEntityID": by}]}


PAIRS = [
    (ID, ID, []),
    (ID, ID | BRAM, ["id-two-people"]),
    (ID, ID | {"PatientName": "TARN^ILSE^^", "PatientBirthDate": ""}, []),
    (ID, ID | {"PatientName": "Okoro^Ilse"}, ["name-changed"]),
    (ID, ID | {"PatientBirthDate": "19700302"}, ["details-differ"]),
    (ID | {"PatientName": "Unknown^Female", "PatientBirthDate": "19600101"}, ID, []),
    (ID | {"IssuerOfPatientID": "A"}, ID | {"IssuerOfPatientID": "B"}, []),
    (ID | {"IssuerOfPatientID": "A"}, ID | BRAM | {"IssuerOfPatientID": "B"}, ["id-two-people"]),
    ({"PatientID": ""}, {"PatientID": ""}, []),
    ({"PatientID": None}, {"PatientID": ""} | BRAM, ["placeholder-id"]),
    (
        {"PatientID": "UNKNOWN", "PatientName": "Trauma^Alpha"},
        {"PatientID": "UNKNOWN", "PatientName": "Trauma^Bravo"},
        ["placeholder-id"],
    ),
    (STUDY, STUDY, ["study-two-patients"]),
    (STUDY, STUDY | {"PatientID": ""}, ["study-two-patients"]),
    (STUDY, STUDY | {"PatientName": "Anonymized3"}, []),
    (STUDY, STUDY | {"PatientIdentityRemoved": "YES"}, ["study-two-patients"]),
    (NUMBER, NUMBER | {"PatientIdentityRemoved": "YES"}, []),
    (ID | STUDY, ID | STUDY | BRAM, ["study-disagrees"]),
    (ID | STUDY, ID | STUDY | {"PatientName": "Okoro^Ilse"}, ["name-changed"]),
    (ID | {"SeriesInstanceUID": "1.9"}, ID | {"SeriesInstanceUID": "1.9"}, ["series-two-studies"]),
    (NUMBER, NUMBER | BRAM, ["accession-two-patients"]),
    (ID | NUMBER, ID | NUMBER, []),
    (NUMBER | issued("A"), NUMBER | BRAM | issued("B"), []),
    ({"AccessionNumber": "0"}, {"AccessionNumber": "0"} | BRAM, []),
    ({"AccessionNumber": ""}, {"AccessionNumber": ""} | BRAM, []),
]


def test_pairs_of_series(node):
    for first, second, expected in PAIRS:
        ids = store(node, first), store(node, second)
        assert broken(node, *ids) == [[], expected], (first, second)
        for id in ids:
            node.delete(id)


def test_a_wrong_patient_does_not_mark_the_right_patients_later_studies(node):
    ids = [store(node, ID | person) for person in (ILSE, BRAM, ILSE, BRAM)]
    assert broken(node, *ids) == [[], ["id-two-people"], [], ["id-two-people"]]


def test_a_conflict_outlasts_the_first_of_the_studies_that_it_is_with(node):
    first, wrong, later = (store(node, ID | person) for person in (ILSE, BRAM, ILSE))
    node.work()
    node.delete(first)
    assert broken(node, wrong, later) == [["id-two-people"], []]
    node.delete(later)
    assert broken(node, wrong) == [[]]


def test_a_first_study_with_no_birth_date_hides_no_conflict(node):
    dates = "", "19700203", "19990101"
    ids = [store(node, ID | {"PatientBirthDate": date}) for date in dates]
    assert broken(node, *ids) == [[], [], ["details-differ"]]


def test_series_that_reach_the_records_out_of_order(node, database, tmp_path):
    check = IdentityCheck(
        database, PolicyProvider(Policy(PolicySettings(), CATALOGUE)), Metrics(), None
    )
    slow = SeriesCheckNode(database, tmp_path / "slow", check, node.archive, node="slow")
    earlier, later = store(slow, ID), store(node, ID | BRAM)
    assert broken(node, later) == [[]]
    assert broken(slow, earlier) == [["id-two-people"]]


def test_no_alarm_over_a_study_that_was_deleted_unnoticed(node):
    first = store(node, ID)
    node.work()
    del node.archive.files[first]
    assert broken(node, store(node, ID | BRAM)) == [[]]
    assert node.counted("identity-id-two-people") == 0


def test_a_copy_for_the_right_patient_may_keep_the_accession_number(node):
    store(node, NUMBER)
    assert broken(node, node.store(image(exam(BRAM) | NUMBER), Origin.ORTHANC)) == [[]]


@pytest.mark.parametrize("shared", [STUDY, NUMBER])
def test_merges_through_a_third_id_withdraw_the_finding(node, worklist, shared):
    store(node, shared | ID)
    second = store(node, shared | {"PatientID": "P2"})
    for prior in "P2", "P1":
        assert broken(node, second) != [[]]
        with worklist.edit() as items:
            items.merge(Patient.stated(prior), Patient.stated("P3"), time.time())
    assert broken(node, second) == [[]]
    assert not node.archive.labels


def knee(wording):
    return {"RequestedProcedureDescription": wording}


ORDERS = [
    ("CT", {}, {}, []),
    ("CT", {}, {"PatientID": "P2"}, ["not-ordered-patient"]),
    ("CT", {}, {"PatientID": "P2", "StudyInstanceUID": "1.9"}, ["not-ordered-patient"]),
    ("CT", {}, BRAM, ["not-ordered-patient"]),
    ("CT", {}, {"PatientID": ""} | BRAM, ["not-ordered-patient"]),
    ("CT", {"IssuerOfPatientID": "A"}, {"IssuerOfPatientID": "B"}, ["not-ordered-patient"]),
    ("CT", {"IssuerOfPatientID": "A"}, {"PatientName": "TARN^I"}, []),
    ("MR", {}, {}, ["not-ordered-modality"]),
    ("MR", {}, {"Modality": "SR"}, []),
    ("MR", {}, {"SOPClassUID": SecondaryCaptureImageStorage}, []),
    ("PT", {}, {}, []),
    ("CR", {}, {"Modality": "DX"}, []),
    ("CT", {}, {"Modality": "PT"}, ["not-ordered-modality"]),
    ("CT", knee("PET/CT"), {"Modality": "PT"}, []),
    ("CT", knee("CT knee left"), {"Laterality": "R"}, ["not-ordered-side"]),
    ("CT", knee("CT KNEE RT"), {"ImageLaterality": "L"}, ["not-ordered-side"]),
    ("CT", knee("CT knee left"), {"Laterality": "L"}, []),
    ("CT", knee("CT knee left"), {}, []),
    ("CT", knee("Knees, left and right"), {"Laterality": "R"}, []),
    ("CT", knee("RT planning"), {"Laterality": "L"}, []),
    ("CT", {"ReasonForTheRequestedProcedure": "Left weakness"}, {"Laterality": "R"}, []),
]


def test_a_series_against_its_order(node, worklist):
    for modality, ordered, stated, expected in ORDERS:
        step = {"Modality": modality, "ScheduledProcedureStepDescription": None}
        with worklist.edit() as items:
            items.put("item", ItemSource.REST, item(step, **ILSE | ordered))
        id = store(node, ID | STUDY | stated)
        assert broken(node, id) == [expected], (modality, ordered, stated)
        node.delete(id)


def test_a_corrected_order_withdraws_the_finding(node, worklist):
    id = store(node, ID | STUDY | {"Laterality": "R"})
    for wording, expected in ("knee left", ["not-ordered-side"]), ("knee right", []):
        with worklist.edit() as items:
            items.put("item", ItemSource.REST, item(**ILSE | knee(wording)))
        assert broken(node, id) == [expected]


@pytest.mark.parametrize(
    ("wording", "side", "wrong"),
    [
        ("CT knee L", "R", True),
        ("CT R KNEE", "L", True),
        ("CT Knie (li.)", "R", True),
        ("CT knee L", "L", False),
        ("CT knee L + R", "L", False),
        ("CT hip and L spine", "R", False),
        ("CT hip R/O fracture", "L", False),
        ("Scanner de l'épaule", "R", False),
    ],
)
def test_an_abbreviated_side(node, worklist, wording, side, wrong):
    with worklist.edit() as items:
        items.put("item", ItemSource.REST, item({"Modality": "CT"}, **ILSE | knee(wording)))
    id = store(node, ID | STUDY | {"Laterality": side})
    assert broken(node, id) == [["not-ordered-side"] * wrong]


def test_a_twin_under_the_ordered_id_is_reported_until_the_order_is_corrected(node, worklist):
    id = store(node, ID | STUDY)
    for name, expected in ("Tarn^Greta", ["details-differ"]), ("Tarn^Ilse", []):
        with worklist.edit() as items:
            items.put("item", ItemSource.REST, item(**ILSE | {"PatientName": name}))
        assert broken(node, id) == [expected]


def test_the_ris_may_rename_a_patient_after_the_exam_but_not_replace_them(node, worklist):
    id = store(node, ID | STUDY)
    for ordered, wrong in (ILSE, False), (BRAM, False), (BRAM | {"PatientID": "P2"}, True):
        with worklist.edit() as items:
            items.put("item", ItemSource.REST, item(IssuerOfPatientID="NORTH", **ordered))
        assert broken(node, id) == [["not-ordered-patient"] * wrong]


def test_a_placeholder_costs_the_same_however_many_it_has_gathered(node, monkeypatch):
    def comparisons_for(number):
        for day in range(number):
            store(node, {"PatientID": "", "PatientBirthDate": f"{1901 + day}0203"})
        node.work()
        calls.clear()
        assert broken(node, store(node, {"PatientID": ""} | BRAM)) == [["placeholder-id"]]
        return len(calls)

    calls, compare = [], matcher.compare
    monkeypatch.setattr(matcher, "compare", lambda *a, **k: calls.append(1) or compare(*a, **k))
    assert comparisons_for(35) == comparisons_for(25)
