"""Objects built here, each with one kind of fault."""

import pytest
from pydicom import uid

from orthanc_conformance.dicom.index import ElementIndex
from orthanc_conformance.engine.inspection import inspect
from orthanc_conformance.engine.inspection_cache import InspectionCache
from orthanc_conformance.engine.policy import Policy
from orthanc_conformance.engine.settings import PolicySettings
from orthanc_conformance.rules.instance import Instance
from orthanc_conformance.rules.standard.iod import cache, walk
from tests.support.shared import shared
from tests.support.verdicts import CATALOGUE, findings, inspected, repaired
from tools.objects import code, image

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

MR = {
    "SOPClassUID": uid.MRImageStorage,
    "Modality": "MR",
    "ScanningSequence": "SE",
    "SequenceVariant": "NONE",
    **dict.fromkeys(["ScanOptions", "MRAcquisitionType", "RepetitionTime", "EchoTime"], ""),
    "EchoTrainLength": "",
}
REPORT = {
    "SOPClassUID": uid.ComprehensiveSRStorage,
    "Modality": "SR",
    "SeriesNumber": "1",
    "InstanceNumber": "1",
    "ContentDate": "20270105",
    "ContentTime": "101500",
    "CompletionFlag": "COMPLETE",
    "VerificationFlag": "UNVERIFIED",
    "ReferencedPerformedProcedureStepSequence": [],
    "PerformedProcedureCodeSequence": [],
    "ValueType": "CONTAINER",
    "ConceptNameCodeSequence": [code("18748-4", "LN", "Diagnostic Imaging Report")],
    "ContinuityOfContent": "SEPARATE",
}
REFERENCE = {"ReferencedSOPClassUID": uid.CTImageStorage, "ReferencedSOPInstanceUID": "2.25.7"}


def found(source):
    return [(f.rule.removeprefix("iod-"), f.path) for f in findings(source, "iod")]


def content(value_type, **more):
    name = [code("121071", "DCM", "Finding")]
    item = {"RelationshipType": "CONTAINS", "ValueType": value_type}
    return item | {"ConceptNameCodeSequence": name} | more


@pytest.mark.parametrize("base", [{}, MR, REPORT], ids=["CT", "MR", "SR"])
@pytest.mark.parametrize("syntax", [uid.ImplicitVRLittleEndian, uid.ExplicitVRBigEndian])
def test_a_valid_object_has_no_finding(base, syntax):
    assert found(image(base, transfer_syntax=syntax, delimited=True)) == []


@pytest.mark.parametrize(
    ("case", "keyword"),
    [
        ("no-pixel-data", "PixelData"),
        ("no-orientation", "ImageOrientationPatient"),
        ("no-study-uid", "StudyInstanceUID"),
    ],
)
class TestCases:
    def test_built_here(self, case, keyword):
        (finding,) = findings({keyword: None}, "all")
        assert (finding.rule, finding.severity, finding.path) == (
            "iod-type1-missing",
            "error",
            keyword,
        )

    def test_the_file(self, case, keyword):
        errors = findings(shared(f"cases/objects/{case}.dcm").read_bytes(), "all")
        assert [f.path for f in errors if f.severity == "error"] == [keyword]


def test_a_finding_names_the_attribute_the_module_and_the_section():
    (finding,) = findings({"PatientSex": None}, "iod")
    assert finding.message == (
        "Patient's Sex (0010,0040) is missing. "
        "It is Type 2 in the Patient Module (PS3.3 C.7.1.1). It may be empty."
    )


def test_a_message_quotes_no_value():
    (finding,) = findings({"PatientSex": "SECRET"}, "iod")
    assert "SECRET" not in finding.message
    assert "M, F or O" in finding.message


@pytest.mark.parametrize(
    ("attributes", "expected"),
    [
        ({"Modality": b"  "}, [("type1-empty", "Modality")]),
        ({"Rows": None}, [("type1-missing", "Rows")]),
        ({"BitsAllocated": 8}, [("enumerated-value", "BitsAllocated")]),
        ({"ReferencedStudySequence": []}, []),
        ({"Modality": "OURS", "EchoTime": "5"}, []),  # A Defined Term, and an extension.
        ({"SOPClassUID": "1.2.3.4", "PatientSex": None}, []),
        # Optional modules
        ({"WindowCenter": "40"}, [("type1-missing", "WindowWidth")]),
        ({"ContrastBolusRoute": "IV"}, [("type2-missing", "ContrastBolusAgent")]),
        ({"TriggerSourceOrType": "ECG"}, []),
        # Conditions: true, false and unknown
        ({"BodyPartExamined": "KNEE"}, [("type2-missing", "Laterality")]),
        ({"BodyPartExamined": "KNEE", "ImageLaterality": "L"}, []),
        ({"BodyPartExamined": None}, []),
        ({"BodyPartExamined": None, "Laterality": "L"}, []),
        (MR | {"ScanningSequence": ["SE", "IR"]}, [("type2-missing", "InversionTime")]),
        (MR | {"InversionTime": "100"}, [("not-expected", "InversionTime")]),
        (MR | {"ScanningSequence": "EP", "RepetitionTime": None}, []),
        (
            MR | {"ScanningSequence": None, "InversionTime": "100", "RepetitionTime": None},
            [("type1-missing", "ScanningSequence")],
        ),
        (MR | {"ImageType": ["ORIGINAL", "PRIMARY"]}, [("count", "ImageType")]),
        # One module overrides another's Type.
        (
            {"SOPClassUID": uid.SecondaryCaptureImageStorage, "Modality": None}
            | {"ConversionType": "WSD", "RescaleType": "US"},
            [],
        ),
        (
            {"SOPClassUID": uid.CTImageStorage, "NumberOfFrames": "2"},
            [("constraint", "NumberOfFrames")],
        ),
    ],
)
def test_modules_types_and_conditions(attributes, expected):
    assert found(attributes) == expected


def test_each_overlay_is_a_module_of_its_own():
    def overlay(group):
        values = {0x10: 8, 0x11: 8, 0x40: "G", 0x50: [1, 1], 0x100: 1, 0x102: 0, 0x3000: bytes(8)}
        return {group << 16 | element: value for element, value in values.items()}

    both = overlay(0x6000) | overlay(0x6004)
    assert found(both) == []
    assert found(both | {0x60040040: None}) == [("type1-missing", "OverlayType(6004,0040)")]


@pytest.mark.parametrize(
    ("item", "expected"),
    [
        (code("", "99X", "Head"), [("type1-empty", "CodeValue")]),
        ({"CodeValue": "1", "CodeMeaning": "Head"}, [("type1-missing", "CodingSchemeDesignator")]),
        ({}, [("type1-missing", "CodeValue"), ("type1-missing", "CodeMeaning")]),
        ({"URNCodeValue": "urn:x:head", "CodeMeaning": "Head"}, []),
    ],
)
def test_the_code_sequence_macro(item, expected):
    request = {"ScheduledProtocolCodeSequence": [code("1", "99X", "Sound"), item]}
    place = "RequestAttributesSequence[0].ScheduledProtocolCodeSequence[1]"
    assert found({"RequestAttributesSequence": [request]}) == [
        (rule, f"{place}.{keyword}") for rule, keyword in expected
    ]


@pytest.mark.parametrize(
    ("item", "expected"),
    [
        (
            content("CODE", ConceptCodeSequence=[code("1", "99X", "")]),
            [("type1-empty", "ConceptCodeSequence[0].CodeMeaning")],
        ),
        (content("DATE", Date="20270105", Time="10"), [("not-expected", "Time")]),
        (
            content("NUM", MeasuredValueSequence=[]),
            [("type1-missing", "NumericValueQualifierCodeSequence")],
        ),
        (
            content("IMAGE", ReferencedSOPSequence=[REFERENCE]),
            [("constraint", "ReferencedSOPSequence[0].ReferencedSOPInstanceUID")],
        ),
        (
            content("SCOORD", GraphicType="CIRCLE", GraphicData=[1.0, 1.0]),
            [("constraint", "GraphicData")],
        ),
    ],
)
def test_a_content_item_is_held_to_the_macro_of_its_value_type(item, expected):
    assert found(REPORT | {"ContentSequence": [item]}) == [
        (rule, f"ContentSequence[0].{path}") for rule, path in expected
    ]


def test_thousands_of_like_faults_are_one_finding():
    items = [REFERENCE, {"ReferencedSOPClassUID": uid.CTImageStorage}] * 1500
    (finding,) = findings({"SourceImageSequence": items}, "iod")
    assert (finding.path, finding.count) == (
        "SourceImageSequence[1].ReferencedSOPInstanceUID",
        1500,
    )


def test_a_report_may_nest_deeper_than_python_recurses():
    def sequence(item):
        return b"\x40\x00\x30\xa7SQ\0\0\xff\xff\xff\xff\xfe\xff\x00\xe0\xff\xff\xff\xff" + item

    container = b"\x40\x00\x10\xa0CS\x08\x00CONTAINS\x40\x00\x40\xa0CS\x0a\x00CONTAINER "
    valid = container + b"\x40\x00\x50\xa0CS\x08\x00SEPARATE"
    end = b"\xfe\xff\x0d\xe0\0\0\0\0\xfe\xff\xdd\xe0\0\0\0\0"
    data = image(REPORT | {"PixelData": None}) + sequence(valid) * 3000 + sequence(container)
    with ElementIndex(data + end * 3001) as index:
        ((problem, (item,)),) = walk.find_problems(Instance(index)).items()
        assert problem.message.startswith("Continuity Of Content")
        assert len(list(item.lineage())) == 3002


class TestRepair:
    def test_absent_type_2_attributes_are_added_empty_at_any_depth(self):
        observer = {
            "VerifyingObserverName": "A^B",
            "VerifyingOrganization": "General",
            "VerificationDateTime": "20270105",
        }
        verified = {"VerificationFlag": "VERIFIED", "VerifyingObserverSequence": [observer] * 2}
        data = repaired(REPORT | verified | {"PatientBirthDate": None}, "iod")
        assert data["PatientBirthDate"].is_empty
        for item in data.VerifyingObserverSequence:
            assert item.VerifyingObserverIdentificationCodeSequence == []

    @pytest.mark.parametrize("selector", ["all", "errors"])
    def test_it_is_not_chosen_by_a_selector_of_the_first_release(self, selector):
        assert inspected({"PatientSex": None}, selector, also=["iod"]).repaired is None

    def test_nothing_of_type_1_is_made_up(self):
        assert inspected({"Modality": None}, "iod").repaired is None

    @pytest.mark.parametrize(("position", "is_added"), [("HFS", False), (None, True)])
    def test_nothing_is_added_that_would_put_another_attribute_at_fault(self, position, is_added):
        nm = {"SOPClassUID": uid.NuclearMedicineImageStorage, "PatientPosition": position}
        results = inspected(nm, "iod").findings
        (finding,) = [f for f in results if f.path == "PatientOrientationCodeSequence"]
        assert finding.fixed is is_added


class TestCache:
    def test_a_verdict_is_not_taken_for_that_of_other_values(self):
        sexes = ["M", "X", "", "F", "X"]
        assert [bool(found({"PatientSex": sex})) for sex in sexes] == [s == "X" for s in sexes]

    def test_a_vendors_own_value_of_image_type_takes_no_room(self, monkeypatch):
        monkeypatch.setattr(walk, "_CACHE", cache.ItemVerdictCache())
        sizes = set()
        for number in range(3):
            assert not found({"ImageType": ["ORIGINAL", "PRIMARY", "AXIAL", f"KIND{number}"]})
            sizes.add(walk._CACHE.size)
        assert len(sizes) == 1

    def test_it_stays_within_its_size(self, monkeypatch):
        monkeypatch.setattr(cache, "MAX_SIZE", 2000)
        monkeypatch.setattr(walk, "_CACHE", cache.ItemVerdictCache())
        for number in range(60):
            assert found({"BodyPartExamined": f"PART{number}", "Modality": ""}) == [
                ("type1-empty", "Modality")
            ]
            assert 0 < walk._CACHE.size <= 2000
        assert len(walk._CACHE._steps) <= 2000

    def test_slices_use_the_inspection_cache_until_one_has_an_empty_value(self):
        policy = Policy(PolicySettings(), CATALOGUE)
        inspection_cache = InspectionCache(policy)
        series = {"StudyInstanceUID": "2.25.1", "SeriesInstanceUID": "2.25.2", "StudyID": None}
        followed = 0
        for z in ["1", "2", "3", "4", None, "5"]:
            data = image(series | {"ImagePositionPatient": ["0", "0", z] if z else ""})
            result = inspection_cache.inspect(data, coerce=False)
            assert result == inspect(data, policy, coerce=False)
            assert len(result.findings) == (1 if z else 2)
            followed += not result.index_size
        assert followed >= 2
