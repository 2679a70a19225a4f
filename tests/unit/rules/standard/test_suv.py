"""The `suv` rules. DRO names are those of the IBSI's digital reference objects, rebuilt here."""

import pytest
from pydicom import uid
from pydicom.sr.codedict import Collection
from pydicom.sr.coding import snomed_mapping

from orthanc_conformance.dicom.codes import Code
from orthanc_conformance.engine import inspection_cache
from orthanc_conformance.engine.inspection import inspect
from orthanc_conformance.engine.policy import Policy
from orthanc_conformance.engine.settings import PolicySettings
from orthanc_conformance.rules.examples import coded
from orthanc_conformance.rules.nuclear.nuclide_codes import coded_nuclide
from orthanc_conformance.rules.nuclear.nuclides import nuclide_named
from tests.support import verdicts
from tests.support.pet import ENHANCED_PET, GALLIUM_68, NM, injection, pet_image
from tests.support.shared import shared

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

DATE_TIME, TIME = "RadiopharmaceuticalStartDateTime", "RadiopharmaceuticalStartTime"
NUCLIDE, HALF_LIFE = "RadionuclideCodeSequence", "RadionuclideHalfLife"
DOSE = "RadionuclideTotalDose"
SEQUENCE = "RadiopharmaceuticalInformationSequence"
ZIRCONIUM = {NUCLIDE: coded("C-168A4", "SRT", "^89^Zirconium"), HALF_LIFE: "282276", DOSE: "37e6"}
TECHNETIUM = {NUCLIDE: coded("C-163A8", "SNM3", "Tc99m"), HALF_LIFE: None, DATE_TIME: None}
PHILIPS = {0x70530010: ("LO", "Philips PET Private Group"), "Units": "CNTS"}
LEAN = {"Units": "GML", "SUVType": "IBW", "PatientSex": "M", "PatientSize": "1.75"}
REDATED = {"SeriesTime": "113000"}
AFTER_MIDNIGHT = {"SeriesTime": "003000", "AcquisitionTime": "003000"}
PLANAR = {"SOPClassUID": NM, "Units": None, "CorrectedImage": "UNIF", "DecayCorrection": None}


def scan(given=(), more=()):
    """An hour after 370 MBq of fluorine-18, with changes to the injection and to the rest."""
    usual = {
        "Units": "BQML",
        "CorrectedImage": ["DECY", "ATTN", "SCAT"],
        "DecayCorrection": "START",
        "SeriesDate": "20270105",
        "SeriesTime": "093000",
        "AcquisitionDate": "20270105",
        "AcquisitionTime": "093000",
        "FrameReferenceTime": "150000",
        "ActualFrameDuration": "300000",
    }
    return pet_image(injection(**dict(given)), attributes=usual | dict(more))


def mapped(unit, sop_class=ENHANCED_PET):
    mapping = {"MeasurementUnitsCodeSequence": coded(unit, "UCUM", unit)}
    return dict.fromkeys(("Units", "CorrectedImage", "DecayCorrection", "AcquisitionTime")) | {
        "SOPClassUID": sop_class,
        "AcquisitionDateTime": "20270105093000",
        "SharedFunctionalGroupsSequence": [{"RealWorldValueMappingSequence": [mapping]}],
    }


def found(file):
    return [each for each in verdicts.findings(file, "suv") if each.rule.startswith("suv-")]


VALID = {
    "DRO_0_0": ({}, {}),
    "DRO_2_0 GML": ({}, {"Units": "GML", "SUVType": "BW"}),
    "DRO_2_1 lean": ({}, LEAN | {"SUVType": "LBMJAMES128", "PatientSex": "F"}),
    "DRO_2_2 ideal": ({}, LEAN | {"PatientSex": "O"}),
    "DRO_2_3 CM2ML": ({}, {"Units": "CM2ML", "SUVType": "BSA", "PatientSize": "1.75"}),
    "DRO_2_4 Philips SUV": ({}, PHILIPS | {0x70531000: ("DS", "0.0005")}),
    "DRO_2_5 Philips activity": ({}, PHILIPS | {0x70531000: ("DS", "0"), 0x70531009: ("DS", "2")}),
    "DRO_3_1 ADMIN": ({}, {"DecayCorrection": "ADMIN"}),
    "DRO_3_2_0 redated": ({}, REDATED),
    "DRO_3_2_1 GE": ({}, REDATED | {"Manufacturer": "GE MEDICAL", "ActualFrameDuration": None}),
    "DRO_3_3_0 private time": (
        {},
        REDATED | {0x00711022: ("DT", "20270105093000"), "ActualFrameDuration": None},
    ),
    "DRO_3_4 NONE": ({}, {"DecayCorrection": "NONE", "CorrectedImage": ["ATTN"]}),
    "DRO_3_5 not redated": ({}, {"ActualFrameDuration": None}),
    "DRO_4_0 date and time": ({TIME: None}, {}),
    "DRO_4_1 time alone": ({DATE_TIME: None}, {}),
    "DRO_4_2 time before midnight": ({DATE_TIME: None, TIME: "233000"}, AFTER_MIDNIGHT),
    "DRO_4_3 over midnight": ({DATE_TIME: "20270104233000", TIME: "233000"}, AFTER_MIDNIGHT),
    "DRO_4_4 anonymized": (
        {DATE_TIME: "20270104233000"},
        AFTER_MIDNIGHT | {"SeriesDate": "19600101", "AcquisitionDate": "19600101"},
    ),
    "DRO_4_5 Zr-89": (ZIRCONIUM | {DATE_TIME: "20270102110000"}, {}),
    "DRO_5_0 Ga-68": ({NUCLIDE: GALLIUM_68, HALF_LIFE: "4057.7"}, {}),
    "DRO_7_0 enhanced": ({DOSE: "370"}, mapped("Bq/ml")),
    "DRO_7_2 enhanced SUV": ({DOSE: "370"}, mapped("g/ml{SUVbw}") | {"PatientWeight": None}),
    "SUV with no injection": ({}, {"Units": "GML", SEQUENCE: None, "PatientWeight": None}),
    "ADMIN with no time": ({DATE_TIME: None, TIME: None}, {"DecayCorrection": "ADMIN"}),
    "mouse": ({DOSE: "200000"}, {"PatientWeight": "0.021"}),
    "horse": ({DOSE: "1.1e9"}, {"PatientWeight": "720", "PatientSpeciesDescription": "Horse"}),
    "newborn": ({DOSE: "11e6"}, {"PatientWeight": "3", "PatientSize": "0.5"}),
    "water phantom": ({DOSE: "20e6"}, {"PatientWeight": "6.28"}),
    "declared phantom": ({DOSE: "0"}, {"PatientWeight": "0", "QualityControlSubject": "YES"}),
    "sealed source": (
        {NUCLIDE: coded("C-128A2", "SRT", "^68^Germanium"), HALF_LIFE: "23410080", DATE_TIME: None},
        {"PatientWeight": None},
    ),
    "dynamic": ({DATE_TIME: "20270105095000"}, {"SeriesType": ["DYNAMIC", "IMAGE"]}),
    "clocks a minute apart": ({DATE_TIME: "20270105093100"}, {}),
    "late frame of Rb-82": (
        {NUCLIDE: coded("79197006", "SCT", ""), HALF_LIFE: "75", DATE_TIME: "20270105091000"},
        {},
    ),
    "Y-90 therapy": ({NUCLIDE: coded("14691008", "SCT", ""), HALF_LIFE: "230760", DOSE: "5e9"}, {}),
    "another zone": ({DATE_TIME: "20270105103000+0300"}, {"TimezoneOffsetFromUTC": "+0100"}),
    "UTC and an unknown zone": ({DATE_TIME: "20270105133000+0000"}, {}),
    "dates shifted": ({DATE_TIME: "20270119083000"}, {"PatientIdentityRemoved": "YES"}),
    "private nuclide code": ({NUCLIDE: coded("X", "99X", "Other"), HALF_LIFE: "38304"}, {}),
    "planar NM": (TECHNETIUM | {DOSE: "0", TIME: "000000"}, PLANAR | {"PatientWeight": "0"}),
    "NM on the next day": (TECHNETIUM | {DOSE: "740", TIME: "120000"}, PLANAR),
    "Lu-177 SPECT": (
        TECHNETIUM | {NUCLIDE: coded("447553000", "SCT", ""), DOSE: "7400", TIME: "140000"},
        mapped("Bq/ml", NM),
    ),
    "malformed, for the value rules": ({TIME: None}, {"PatientWeight": ("LO", "70,5")}),
    "CT": ({DOSE: "0"}, {"SOPClassUID": uid.CTImageStorage}),
}

FAULTY = {
    "DRO_error_2_0": ({}, {"PatientWeight": None}, "weight", "missing"),
    "DRO_error_2_1": ({}, {"PatientWeight": "0"}, "weight", "zero"),
    "DRO_error_2_2": ({}, LEAN | {"PatientSex": None}, "body", "Sex"),
    "DRO_error_2_3": ({}, LEAN | {"PatientSex": "X"}, "body", "Sex"),
    "DRO_error_2_4": ({}, LEAN | {"PatientSize": None}, "body", "Size"),
    "DRO_error_2_5": ({}, LEAN | {"PatientSize": "0"}, "body", "Size"),
    "DRO_error_2_6": ({}, PHILIPS, "units", "scale factor"),
    "DRO_error_2_7": ({}, {"Units": "PROPCNTS"}, "units", "BQML"),
    "DRO_error_3_0": ({DOSE: None}, {}, "dose", "missing"),
    "DRO_error_3_1": ({DOSE: "-370000000"}, {}, "dose", "cannot be"),
    "DRO_error_3_2": ({}, REDATED | {"ActualFrameDuration": None}, "reference-time", "Duration"),
    "DRO_error_4_0": ({DATE_TIME: None, TIME: None}, {}, "injection-time", "missing"),
    "DRO_error_4_1": (ZIRCONIUM | {DATE_TIME: None}, {}, "injection-time", "date"),
    "DRO_error_4_2": (ZIRCONIUM | {DATE_TIME: "19601229110000"}, {}, "injection-time", "before"),
    "DRO_error_5_0": ({HALF_LIFE: None}, {}, "half-life", "missing"),
    "DRO_3_0, which tools must guess at": ({DOSE: "370"}, {}, "dose", "seems to be in MBq"),
    "grams": ({}, {"PatientWeight": "70000"}, "weight", "grams"),
    "negative weight": ({}, {"PatientWeight": "-70"}, "weight", "cannot be"),
    "centimetres": ({}, {"PatientSize": "175"}, "body", "metres"),
    "kBq": ({DOSE: "370000"}, {}, "dose", "cannot be"),
    "MBq taken for mCi": ({DOSE: "13690e6"}, {}, "dose", "cannot be"),
    "NM in Bq": (TECHNETIUM | {DOSE: "740e6"}, PLANAR, "dose", "seems to be in Bq"),
    "enhanced in Bq": ({}, mapped("Bq/ml"), "dose", "seems to be in Bq"),
    "enhanced counts": ({DOSE: "370"}, mapped("{counts}"), "units", "BQML"),
    "SPECT with no weight": (
        TECHNETIUM | {DOSE: "740"},
        mapped("Bq/ml", NM) | {"PatientWeight": None},
        "weight",
        "missing",
    ),
    "no injection": ({}, {SEQUENCE: []}, "dose", "no injection"),
    "blank form": ({DOSE: "0", TIME: "000000", DATE_TIME: None}, {}, "dose", "zero"),
    "minutes": ({HALF_LIFE: "109.77"}, {}, "half-life", "F-18, 6586 seconds"),
    "another nuclide's": ({NUCLIDE: GALLIUM_68}, {}, "half-life", "Ga-68"),
    "after the scan": ({DATE_TIME: "20270105103000"}, {}, "injection-time", "after"),
    "after, by the clock": ({DATE_TIME: None, TIME: "203000"}, {}, "injection-time", "after"),
    "after, and redated": ({DATE_TIME: "20270105103000"}, REDATED, "injection-time", "after"),
    "after, in its zone": (
        {DATE_TIME: "20270105090000-0100"},
        {"TimezoneOffsetFromUTC": "+0100"},
        "injection-time",
        "after",
    ),
    "tomorrow": ({DATE_TIME: "20270106083000"}, {}, "injection-time", "after"),
    "last year": ({DATE_TIME: "20260105083000"}, {}, "injection-time", "before"),
    "midnight": ({DATE_TIME: None, TIME: "000000"}, {}, "injection-time", "midnight"),
    "midnight today": ({DATE_TIME: "20270105000000"}, {}, "injection-time", "midnight"),
    "not corrected": ({}, {"CorrectedImage": ["DECY"]}, "uncorrected", "attenuation"),
    "the usual uncorrected series": (
        {DOSE: "0"},
        {"CorrectedImage": ["DECY"], "Units": "PROPCNTS", "PatientWeight": None},
        "not-quantitative",
        "no SUV",
    ),
}


@pytest.mark.parametrize("name", VALID)
def test_a_valid_image_has_no_finding(name):
    assert found(scan(*VALID[name])) == []


@pytest.mark.parametrize("name", FAULTY)
def test_one_fault_is_one_finding(name):
    given, more, rule, words = FAULTY[name]
    (finding,) = found(scan(given, more))
    assert finding.rule == f"suv-{rule}"
    assert words in finding.message


def test_other_beds_and_scale_factors_share_a_cache_entry_unless_a_fault_differs(monkeypatch):
    policy = Policy(PolicySettings(), verdicts.CATALOGUE)
    inspected = []
    monkeypatch.setattr(
        inspection_cache, "inspect", lambda *a, **k: inspected.append(a) or inspect(*a, **k)
    )
    gate = inspection_cache.InspectionCache(policy)
    series = {"StudyInstanceUID": "1.2.3", "SeriesInstanceUID": "1.2.3.4"} | PHILIPS

    def rules(number, time):
        own = {"AcquisitionTime": time, 0x70531009: ("DS", f"1.{number}")}
        findings = gate.inspect(scan({}, series | own), coerce=False).findings
        return [each.rule for each in findings if each.rule.startswith("suv-")]

    assert [rules(number, f"093{number}00") for number in range(8)] == [[]] * 8
    assert len(inspected) == 2
    assert rules(9, "073000") == ["suv-injection-time"]


@pytest.mark.parametrize("group", ["CID18", "CID4020"])
def test_the_nuclide_codes_are_those_of_the_standard(group):
    for each in Collection(group).concepts.values():
        nuclide = nuclide_named(each.meaning)
        assert nuclide
        assert coded_nuclide(Code(each.value, each.scheme_designator, "")) == nuclide
        if older := snomed_mapping["SCT"].get(each.value):
            assert coded_nuclide(Code(older, "SNM3", "")) == nuclide


@pytest.mark.parametrize(
    ("name", "rules"),
    [
        ("cases/objects/pet-weight-zero.dcm", ["suv-weight"]),
        ("cases/objects/pet-injected-after-scan.dcm", ["suv-injection-time"]),
        ("cases/objects/nm-dose-in-bq.dcm", ["suv-dose"]),
        ("cases/objects/not-the-ordered-patient.dcm", []),
        ("corpus/NMQC/Spatial_Resol_X.dcm", []),
        ("corpus/dicom/1.dcm", []),
        ("corpus/dicom/2.dcm", []),
        ("corpus/dose/NM-PetIm-Siemens.dcm", []),
    ],
)
def test_sample_files(name, rules):
    assert [each.rule for each in found(shared(name).read_bytes())] == rules
