"""These tests check how names, procedures, visit details and unreadable text are taken."""

import pytest

from orthanc_conformance.hl7.effects import flattened
from orthanc_conformance.worklist.copies import ImportedItems
from orthanc_conformance.worklist.item import ItemSource
from tests.support.hl7 import message, segment
from tests.unit.hl7.test_real_feed import LEFT, RIGHT, order

PROCEDURE = "RequestedProcedureDescription"
WITH_PROTOCOL = "CTAP^CT abdomen^L^P7^Protocol 7^L"


@pytest.mark.parametrize(
    "names",
    [
        "Old^^^^^^L^^^^^19720101^20190601~Now^^^^^^L",
        "Old^^^^^^L^^^19720101&20190601~Now^^^^^^A",
        "Old^^^^^^L^^^^^^2019~Now",
        "Future^^^^^^L^^^^^29990101~Now^^^^^^L^^^^^^29981231",
        "Old^^^^^^BAD~Now^^^^^^M",
        "Old^^^^^^M~Now^^^^^^A",
        "Now^^^^^^L~旧^^^^^^NOUSE^I",
    ],
)
def test_the_name_in_use_counts(site, names):
    assert site.accept(order(pid={"f5": names})).item.tags["PatientName"] == "Now"


@pytest.mark.parametrize("field", [2, 3])
def test_an_id_after_its_type_is_refused_with_the_setting_that_reads_it(site, field):
    content = order(pid={"f3": "", f"f{field}": "MRN^A40117"})
    assert site.send(content).field("MSA", 3).endswith(f"Hl7.Fields.PatientID to PID-{field}.2")
    site.configure(Fields={"PatientID": f"PID-{field}.2"})
    assert site.accept(content).item.patient_id == "A40117"


def test_a_check_digit_is_no_id(site):
    assert site.accept(order(pid={"f3": "AB^42^M11"})).item.patient_id == "AB"


def test_a_prior_id_of_another_type_is_not_merged(site):
    site.configure(Fields={"PatientID": "PID-3[5=PI]"})
    site.accept(order(pid={"f3": "7^^^^PI"}))
    assert site.send(message("ADT^A40", "PID|||8^^^^PI", "MRG|7^^^^SS")).code == "AE"
    assert site.accept(message("ADT^A40", "PID|||8^^^^PI", "MRG|9^^^^SS~7")).item.patient_id == "8"


def test_the_ordered_procedure_follows_obr_4_but_does_not_replace_obr_44(site):
    def after(control, **obr):
        return site.accept(order(control, **obr)).item.tags[PROCEDURE]

    assert after("NW", f4=WITH_PROTOCOL) == "CT abdomen"
    assert after("XO", f4="CTP^CT pelvis^L^P7^Protocol 7^L") == "CT pelvis"
    assert after("XO", f4=WITH_PROTOCOL, f44="X^Abdomen, portal phase") == "Abdomen, portal phase"
    assert after("XO", f4=WITH_PROTOCOL) == "Abdomen, portal phase"


@pytest.mark.parametrize(
    ("first", "shared"),
    [
        ({}, {}),
        ({"f44": LEFT}, {"f19": "R1"}),
        ({"f44": "X^Left knee"}, {}),
        ({"f4": f"{LEFT}^P7^Protocol 7"}, {"f19": "R1"}),
    ],
)
def test_a_second_exam_is_not_described_as_the_first(site, first, shared):
    site.accept(order(f20="1", **first, **shared), order(f20="2", f4=RIGHT, **shared))
    (second,) = (item for item in site.items if item.step_id == "2")
    assert second.tags[PROCEDURE] == "MR knee right"
    assert "left" not in str(second.tags).lower()


def test_the_steps_of_one_requested_procedure_share_its_description(site):
    site.accept(order(f19="R1", f20="1", f44="B^Both knees"), order(f19="R1", f20="2", f4=RIGHT))
    assert [item.tags[PROCEDURE] for item in site.items] == ["Both knees"] * 2


def test_location_vip_and_transport(site):
    vip = "ConfidentialityConstraintOnPatientDataDescription"
    site.accept(order("NW", segment("PV1", f3="4 West^12^B^MAIN", f16="VIP"), f30="WHLC"))
    expected = {"CurrentPatientLocation": "4 West, 12, B", vip: "VIP"}
    assert (expected | {"PatientTransportArrangements": "WHLC"}).items() <= site.item.tags.items()
    site.accept(message("ADT^A08", "PID|||P1", segment("PV1", f3="^^^^^^^^Recovery", f16="N")))
    assert (site.item.tags["CurrentPatientLocation"], vip in site.item.tags) == ("Recovery", False)


def test_a_birth_date_before_1800_is_passed_on(site):
    assert site.accept(order(pid={"f7": "17530101"})).item.patient.birth_date == "17530101"
    copies = ImportedItems(ItemSource.FOLDER, "a.wl", site.worklist.zone)
    copies.add(site.item.tags)
    assert copies.items[0].patient.birth_date == "17530101"


def test_only_unreadable_text_in_the_identity_refuses_an_order(site):
    for field in ("f3", "f5"):
        assert site.send(order(pid={field: "Mü"}).encode("latin-1")).field("ERR", 2) == "MSH^1^18"
    site.accept(order(pid={"f11": "Straße"}, f13="Allergie à l'iode").encode("latin-1"))
    assert flattened(site.item)["MedicalAlerts"] == "Allergie \ufffd l'iode"
    assert "OBR-13: some text is not utf-8" in site.warnings
