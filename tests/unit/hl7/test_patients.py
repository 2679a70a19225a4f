"""Updates, merges and changes of ID reach their own patient, and nobody else."""

import pytest

from orthanc_conformance.patients.patient import Patient
from tests.support.hl7 import message, segment

ILONA, OTTO = "Varga^Ilona||19610304|F", "Brandt^Otto||19480911|M"
EVA, HER_MOTHER = "Marsh^Eva||19900909|F", "Varga^Agnes||19380102|F"
OTHER_PEOPLE = [OTTO, OTTO.removesuffix("M"), "Brandt^Otto|||M", EVA, HER_MOTHER]


def order(ids, who=ILONA, number="A1", control="NW", **header):
    obr = segment("OBR", f4="HEAD^Head", f18=number, f24="CT")
    orc = f"ORC|{control}|{number}|||||^^^202701060900"
    return message("ORM^O01", f"PID|||{ids}||{who}", orc, obr, **header)


def adt(event, ids, who=ILONA, prior=None, **header):
    return message(f"ADT^{event}", f"PID|||{ids}||{who}", *[f"MRG|{prior}"] * bool(prior), **header)


def patients(site):
    return {item.accession: (item.patient_id, item.tags["PatientName"]) for item in site.items}


@pytest.mark.parametrize(
    ("ordered", "updated"),
    [
        ("7^^^&1.2.1&ISO", "7^^^&1.2.2&ISO"),
        ("7^^^NORTH&1.2.1&ISO", "7^^^NORTH&1.2.2&ISO"),
        ("7^^^NORTH&1.2.1&ISO", "7^^^SOUTH&1.2.1&ISO"),
        ("7", "7^^^SOUTH"),
        ("0000^^^NORTH", "0000^^^NORTH"),
        ("7^^^NORTH", "7"),
        ("7^^^NORTH", "7^^^&1.2.2&ISO"),
        ("7^^^NORTH^MR~999^^^STATE^SS", "8^^^NORTH^MR~999^^^STATE^SS"),
        ("7^^^NORTH^MR~999^^^STATE^SS", "8^^^SOUTH^MR~999^^^STATE^SS"),
        ("7^^^NORTH^MR", "8^^^NORTH^MR~7^^^NORTH^AN"),
    ],
)
def test_an_update_of_somebody_else_with_her_id_leaves_her_order(site, ordered, updated):
    before = site.accept(order(ordered)).item
    for who in OTHER_PEOPLE:
        assert site.accept(adt("A08", updated, who)).item == before


@pytest.mark.parametrize(
    "before", ["Lind^Ilona||19610403|F", "Lind^Vera||19610304|F", "Unknown^Female||19600101|F"]
)
def test_a_correction_finds_her_though_only_it_names_the_authority(site, before):
    site.accept(order("7", before), adt("A08", "7^^^NORTH"))
    assert patients(site) == {"A1": ("7", "Varga^Ilona")}


def test_twins_who_share_an_insurance_number_stay_two(site):
    before = site.accept(order("7^^^N^MR~55^^^INS^HC")).item
    assert site.accept(adt("A08", "8^^^N^MR~55^^^INS^HC", "Varga^Vera||19610304|F")).item == before


@pytest.mark.parametrize("event", ["A04", "A08", "A28", "A31"])
@pytest.mark.parametrize("ids", ["7", "9^^^STATE^NI", "9^^^STATE^NI~7^^^NORTH&1.2&ISO^MR"])
def test_any_of_her_identifiers_finds_her_and_her_patient_id_stays(site, event, ids):
    site.accept(order("7^^^NORTH^MR~9^^^STATE^NI"), adt(event, ids, "Lind^Ilona||19610304|F"))
    assert patients(site) == {"A1": ("7", "Lind^Ilona")}
    assert site.item.tags["IssuerOfPatientID"] == "NORTH"


@pytest.mark.parametrize("event", ["A18", "A30", "A34", "A36", "A39", "A40", "A46", "A47"])
def test_after_a_merge_either_id_means_the_survivor(site, event):
    site.accept(order("7^^^N"), adt(event, "8^^^N", prior="7^^^N"), order("7^^^N", number="A2"))
    assert patients(site) == dict.fromkeys(("A1", "A2"), ("8", "Varga^Ilona"))
    site.accept(order("7^^^N", control="CA"), order("8^^^N", number="A2", control="CA"))
    assert site.items == []


def test_a_merge_leaves_nothing_of_the_prior_identifier(site):
    site.accept(order("7^^^ER&1.2&ISO^MR"), adt("A40", "8", OTTO, "7^^^ER"))
    assert site.item.patient.tags() == {
        "PatientID": "8",
        "PatientName": "Brandt^Otto",
        "PatientBirthDate": "19480911",
        "PatientSex": "M",
    }


@pytest.mark.parametrize(
    ("survivor", "prior", "ids"),
    [
        ("9^^^STATE^NI~8^^^N^MR", "9^^^STATE^NI~7^^^N^MR", ["8", "9"]),
        ("10^^^STATE^NI", "9^^^STATE^NI", ["7", "10"]),
        ("8^^^N^MR", "9^^^STATE^NI", ["8"]),
    ],
)
def test_a_change_of_one_identifier_keeps_the_others_in_place(site, survivor, prior, ids):
    site.accept(order("7^^^N^MR~9^^^STATE^NI"), adt("A47", survivor, prior=prior))
    assert site.item.patient.ids == ids


@pytest.mark.parametrize("who", [OTTO, EVA])
def test_a_merge_with_no_authority_does_not_take_another_authority_s_patient(site, who):
    site.accept(order("7^^^SOUTH", who), adt("A40", "8^^^NORTH", prior="7"))
    site.accept(order("7^^^SOUTH", who, "A2"))
    assert set(patients(site).values()) == {("7", who.partition("|")[0])}


@pytest.mark.parametrize("incoming", [(0, 1), (1, 0)])
@pytest.mark.parametrize(
    ("second", "end"), [(("7", "8"), "7"), (("9", "8"), "9"), (("8", "8"), "8")]
)
def test_an_inverse_a_chain_and_a_merge_with_oneself(site_on_each_database, incoming, second, end):
    site = site_on_each_database
    merges = [
        adt("A40", "8", prior="7", sent="202701050800"),
        adt("A40", second[0], prior=second[1], sent="202701050900"),
    ]
    site.accept(order("7"), *(merges[n] for n in incoming), order("7", number="A2"))
    site.accept(order("7", number="A3", sent="202701051000"))
    site.accept(order("8", number="A4", sent="202701051000"))
    assert [item.patient_id for item in site.items] == [end] * 4


@pytest.mark.parametrize("who", [OTTO, EVA])
def test_an_id_that_was_given_up_may_be_given_to_somebody_else(site, who):
    site.accept(order("7"), adt("A47", "8", prior="7"))
    site.accept(order("7", who, "A2", sent="202701050900"), adt("A08", "7", who, sent="20270106"))
    assert patients(site) == {"A1": ("8", "Varga^Ilona"), "A2": ("7", who.partition("|")[0])}


def test_an_order_under_a_retired_id_gets_the_survivor_s_latest_name(site):
    site.accept(adt("A40", "8", OTTO, "7"), adt("A08", "8", "Brandt^Ottmar", sent="202701050800"))
    site.accept(order("7", "Unknown^Trauma||19000101|M", sent="202701050900"))
    assert patients(site) == {"A1": ("8", "Brandt^Ottmar")}


@pytest.mark.parametrize("event", ["A01", "A03", "A11", "A24", "A60", "Z99", ""])
def test_other_events_get_aa_whatever_is_wrong_with_them(site, event):
    before = site.accept(order("7")).item
    content = adt(event, "7", "Größer^Anna", version="3.0")
    assert site.accept(content, content.encode("latin-1"), content + "NTE|\r" * 1000).item == before
    assert 'hl7_messages_total{result="accepted"} 4' in site.metrics.exposition().decode()


def test_a_constant_issuer_is_part_of_who_the_patient_is(site):
    site.configure(Constants={"IssuerOfPatientID": "NORTH"})
    site.accept(order("7"), adt("A08", "7^^^SOUTH", "Other^Ilona"), adt("A40", "8", prior="7"))
    assert patients(site) == {"A1": ("8", "Varga^Ilona")}
    assert site.item.tags["IssuerOfPatientID"] == "NORTH"


@pytest.mark.parametrize(
    ("name", "differs"),
    [("Marsh^Eva", True), ("LIND^ILONA", False), ("Trauma", False), ("", False)],
)
def test_without_an_id_another_name_tells_another_patient(site, name, differs):
    ordered = site.accept(order("7")).item.patient
    with site.worklist.read() as store:
        assert store.patients.differ(ordered, Patient(name=name)) is differs


@pytest.mark.parametrize("event", ["A44", "A45"])
@pytest.mark.parametrize(
    ("ids", "prior", "warned"),
    [
        ("8^^^N", "7^^^N||X1", True),
        ("7^^^N", "7||X1", False),
        ("8", "7^^^S", False),
        ("8", "", False),
    ],
)
def test_a_moved_account_leaves_its_orders_and_names_them(site, event, ids, prior, warned):
    before = site.accept(order("7^^^N")).item
    assert site.accept(adt(event, ids, OTTO, prior)).item == before
    assert ("A1 stays this patient's" in site.warnings) == warned


@pytest.mark.parametrize(
    ("pid", "expected"),
    [("E2|8", ("7", "Varga^Ilona")), *((ids, ("8", "Brandt^Otto")) for ids in ("8|8", "8|", "|8"))],
)
def test_mrg_4_is_the_earlier_pid_2_and_nobody_s_pid_3(site, pid, expected):
    site.accept(order("7"), message("ADT^A46", f"PID||{pid}||{OTTO}", "MRG||||7"))
    assert patients(site) == {"A1": expected}
