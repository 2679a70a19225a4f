import pytest
from pydicom import uid

from orthanc_conformance.engine.inspection import inspect
from orthanc_conformance.rules.finding import ValueChange
from tests.support.configured import changed, earlier, outcome, policy
from tests.support.data_sets import SYNTAXES
from tests.support.text import labelled
from tools.objects import code, image

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

LUT = {"VOILUTSequence": [{"LUTDescriptor": [2, 0, 16], "LUTExplanation": "Soft"}]}
REQUESTS = {"RequestAttributesSequence": [{"RequestedProcedureID": each} for each in ("R1", "R2")]}
# The creator is not in the first block, as after another system has added its own.
PRIVATE = {0x00190010: ("LO", "OTHER"), 0x00190011: ("LO", "ACME 1.0")} | {
    0x00191001: ("LO", "theirs"),
    0x00191101: ("LO", "ours"),
}
OURS = "(0019,{ACME 1.0}01)"


def replace(pattern, template, key="AccessionNumber"):
    return {"Replace": {key: {"Pattern": pattern, "With": template}}}


@pytest.mark.parametrize(
    ("when", "attributes", "fits"),
    [
        ({"StationName": "ct*"}, {}, True),
        ({"StationName": "C?"}, {}, False),
        ({"StationName": "\tCT1\N{NO-BREAK SPACE}"}, {}, True),
        ({"BodyPartExamined": "l-spine"}, {"BodyPartExamined": b"L-SPINE "}, True),
        ({"PatientBirthDate": "00000000"}, {"PatientBirthDate": b"00000000"}, True),
        ({"KVP": "*,*"}, {"KVP": b"0,5 "}, True),
        ({"StationName": ["MR*", "C??"]}, {}, True),
        ({"StationName": "CT*", "Modality": "MR"}, {}, False),
        ({"StationName": "[A]."}, {"StationName": "[A]."}, True),
        ({"StationName": "[A]."}, {"StationName": "AB"}, False),
        ({"StationName": ""}, {"StationName": None}, True),
        ({"StationName": ""}, {"StationName": b"  "}, True),
        ({"StationName": ""}, {}, False),
        ({"StationName": "*"}, {"StationName": ""}, False),
        ({"00081010": "CT1", "(0008,0060)": "CT", "0008,0070": "ACME", "0x00280010": 8}, {}, True),
        ({"ImageType": "AXIAL"}, {}, True),
        ({"ImageType": "ORIGINAL\\PRIMARY\\*"}, {}, True),
        ({"ImageType": "LOCALIZER"}, {}, False),
        ({"KVP": 120}, {"KVP": "120.000"}, True),
        ({"KVP": "120.0"}, {"KVP": "1.2E2"}, True),
        ({"KVP": "*.000"}, {"KVP": "120.000"}, True),
        ({"KVP": 12}, {"KVP": "120"}, False),
        ({"StudyID": "7"}, {"StudyID": "007"}, False),
        ({"PatientName": "Doe^Jane"}, {"PatientName": b"DOE^JANE^^^="}, True),
        ({"PatientName": "Doe"}, {"PatientName": "Doe^Jane"}, False),
        ({"PatientName": ""}, {"PatientName": b"^^^^"}, True),
        ({"PatientName": "*"}, {"PatientName": b"^^^^"}, False),
        ({"CTDIvol": 0.1}, {"CTDIvol": 0.1}, True),
        ({"VOILUTSequence": "*", "PixelData": "*"}, LUT, True),
        ({"VOILUTSequence": ""}, {"VOILUTSequence": []}, True),
        ({"VOILUTSequence": ""}, LUT, False),
        ({"RequestAttributesSequence.RequestedProcedureID": "R2"}, REQUESTS, True),
        ({"RequestAttributesSequence[*].RequestedProcedureID": "R2"}, REQUESTS, True),
        ({"RequestAttributesSequence[0].RequestedProcedureID": "R2"}, REQUESTS, False),
        ({"(0040,0275)[1].00401001": "R2"}, REQUESTS, True),
        ({"RequestAttributesSequence.RequestedProcedureID": ""}, {}, True),
        ({OURS: "ours", "(0019,1001)": "theirs"}, PRIVATE, True),
        ({OURS: "theirs"}, PRIVATE, False),
        ({OURS: ""}, {}, True),
        (
            {"StudyID": "HO\u0302P*"},
            {"SpecificCharacterSet": "ISO_IR 100", "StudyID": "Hôpital"},
            True,
        ),
    ],
)
@pytest.mark.parametrize("syntax", SYNTAXES[:3])
def test_conditions(when, attributes, fits, syntax):
    data = image(attributes, transfer_syntax=syntax)
    assert bool(outcome(data, {"When": when}).findings) is fits
    assert bool(outcome(data, {"Unless": when}).findings) is not fits


def test_a_finding_has_the_sites_words_and_the_place_that_they_are_about():
    when = {"Manufacturer": "ACME", "StudyDescription": ""}
    rule = {
        "Id": "ward-description",
        "Severity": "error",
        "Message": "Describe\nit.\0",
        "When": when,
    }
    result = outcome({}, rule, Reject=["errors"])
    (finding,) = result.findings
    assert (finding.rule, finding.severity) == ("ward-description", "error")
    assert (finding.path, finding.message) == ("StudyDescription", "Describe it.")
    assert result.refusal_rules(result.effective_policies[0]) == ["ward-description"]


def test_nothing_changes_unless_coerce_selects_the_rule():
    rule = {"Set": {"InstitutionName": "General"}}
    result = outcome({}, rule, Coerce=[])
    assert (result.repaired, [finding.fixed for finding in result.findings]) == (None, [False])
    assert outcome({}, rule, Ignore=["all"]).findings == []


@pytest.mark.parametrize("delimited", [False, True])
@pytest.mark.parametrize("syntax", SYNTAXES)
def test_all_three_repairs_are_made_and_recorded(syntax, delimited):
    rule = {
        "When": {"StationName": "CT*"},
        "Unless": {"InstitutionName": "General"},
        "Set": {"InstitutionName": "General"},
        "Copy": {"AccessionNumber": "StudyID"},
        "Remove": ["VOILUTSequence", "ImageComments"],
    }
    attributes = LUT | REQUESTS | {"InstitutionName": "Default", "StudyID": "S7"}
    result = changed(image(attributes, transfer_syntax=syntax, delimited=delimited), rule)
    assert (result.InstitutionName, result.AccessionNumber) == ("General", "S7")
    assert "VOILUTSequence" not in result
    assert len(result.RequestAttributesSequence) == 2
    before = earlier(result)
    assert (before.InstitutionName, before.AccessionNumber, len(before)) == ("Default", "", 3)
    assert before.VOILUTSequence[0].LUTDescriptor == [2, 0, 16]


def test_spaces_around_a_pattern_do_not_count():
    assert changed({}, replace(" CT* ", "MR$1", "StationName")).StationName == "MR1"


def test_the_order_of_keys_has_no_say():
    values = [("StudyID", "1"), ("KVP", 1)]
    one, other = (outcome({}, {"Set": dict(each)}).findings for each in (values, values[::-1]))
    assert one == other


def test_a_finding_shows_before_and_after():
    (finding,) = outcome({}, {"Set": {"StationName": "CT2"}, "Remove": ["Manufacturer"]}).findings
    assert finding.changes == (
        ValueChange("StationName", "CT1", "CT2"),
        ValueChange("Manufacturer", "ACME"),
    )


@pytest.mark.parametrize(
    ("key", "written", "value"),
    [
        ("WindowCenter", [40, -600.5], [40, -600.5]),
        ("WindowCenter", "40 \\ 50", [40, 50]),
        ("ImageComments", "a\\b", "a\\b"),
        ("PlanarConfiguration", 1, 1),
        ("RecommendedDisplayFrameRateInFloat", "0.100000001", pytest.approx(0.1)),
        ("StudyComments", "", ""),
        ("ReferencedStudySequence", "", []),
        ("VOILUTSequence", "", []),
    ],
)
@pytest.mark.parametrize("syntax", SYNTAXES[:3])
def test_a_value_is_written_in_its_vr(key, written, value, syntax):
    result = changed(image(LUT, transfer_syntax=syntax), {"Set": {key: written}})
    assert result[key].value == value


def test_a_number_is_signed_where_the_pixels_are():
    rule = {"Set": {"PixelPaddingValue": -2000}}
    assert changed({"PixelRepresentation": 1}, rule).PixelPaddingValue == -2000
    assert "fits the VR US" in outcome({}, rule).findings[0].message


@pytest.mark.parametrize(
    ("declared", "text"),
    [
        ("ISO_IR 100", "Hôpital"),
        ("ISO_IR 144", "Больница"),
        ("ISO_IR 192", "Łódź 病院"),
        ("GB18030", "誠医院"),
        (["", "ISO 2022 IR 87"], "山田病院"),
    ],
)
def test_text_is_written_in_the_objects_character_set(declared, text):
    result = changed({"SpecificCharacterSet": declared}, {"Set": {"InstitutionName": text}})
    assert (result.InstitutionName, result.SpecificCharacterSet) == (text, declared)


def test_text_that_fits_only_after_a_conversion_is_set_after_it():
    data = labelled(None, {"PatientName": b"M\xfcller"})
    section = {"AssumeEncoding": "latin1", "Coerce": ["site", "cp252-invalid-text"]}
    result = changed(data, {"Set": {"InstitutionName": "Łódź"}}, **section)
    assert (result.InstitutionName, result.PatientName) == ("Łódź", "Müller")


@pytest.mark.parametrize(
    ("attributes", "rule", "reason"),
    [
        ({}, {"Set": {"InstitutionName": "Hôpital"}}, "character set lacks"),
        ({"SpecificCharacterSet": "ISO_IR 100"}, {"Set": {"StudyID": "Łódź"}}, "set lacks"),
        ({}, {"Copy": {"AccessionNumber": "StudyInstanceUID"}}, "longer than the 16"),
        ({}, {"Copy": {"BodyPartExamined": "PatientName"}}, "breaks the VR CS"),
        ({}, {"Copy": {"StudyID": "ImageType"}}, "the VM is 1"),
        ({"StudyID": b"\xe4"}, {"Copy": {"AccessionNumber": "StudyID"}}, "cannot be read"),
        (REQUESTS, {"Copy": {"StudyID": "00400275.RequestedProcedureID"}}, "different values"),
        ({}, {"Set": {"(0019,1001)": "x"}}, "only by its creator's name"),
        ({"ImageComments": "_" * 99}, replace("*_*", "$1-$2", "ImageComments"), "goes on changing"),
        ({"DigitalSignaturesSequence": []}, {}, "digitally signed"),
    ],
)
def test_what_cannot_be_done_leaves_the_object_whole_and_says_why(attributes, rule, reason):
    result = outcome(attributes, rule | {"Remove": ["Manufacturer"]})
    (finding,) = [each for each in result.findings if each.rule == "site-0"]
    assert (result.repaired, finding.fixed) == (None, False)
    assert reason in finding.message
    assert "Phantom" not in finding.message


def test_an_empty_value_is_never_copied_over_another():
    rule = {"Copy": {"StationName": "StudyComments"}}
    assert outcome({}, rule).findings == []


def test_a_missing_value_with_none_to_copy_is_still_reported():
    rule = {"When": {"AccessionNumber": ""}, "Copy": {"AccessionNumber": "StudyComments"}}
    (finding,) = outcome({}, rule).findings
    assert (finding.path, finding.fixed) == ("AccessionNumber", False)
    assert "StudyComments has no value" in finding.message


def test_a_value_can_be_moved_and_tidied_in_one_rule():
    rule = {"Copy": {"AccessionNumber": "StudyID"}, "Remove": ["StudyID"]} | replace("S*", "A$1")
    result = changed({"StudyID": "S7"}, rule)
    assert (result.AccessionNumber, "StudyID" in result) == ("A7", False)


def test_an_earlier_value_can_be_kept_elsewhere():
    rule = {"When": {"StudyComments": ""}, "Copy": {"StudyComments": "StationName"}}
    result = changed({}, rule | {"Set": {"StationName": "NEW"}})
    assert (result.StudyComments, result.StationName) == ("CT1", "NEW")


@pytest.mark.parametrize(
    ("pattern", "template", "old", "new"),
    [
        ("RIS-*", "$1", "RIS-12", "12"),
        ("RIS-*", "$1", "ris-12", None),
        ("0*", "$1", "000120", "120"),
        ("*", "H-$1", "12", "H-12"),
        ("*", "H-$1", "H-12", None),
        ("*", "H-$1", "", None),
        ("*", "$1*", "12", "12*"),
        ("*_*", "$1 $2", "a_b_c", "a b c"),
        ("*, *", "$2^$1", "Ilse, Tarn", "Tarn^Ilse"),
        ("???*", "$1$2$3", "ABCDEF", "ABC"),
        ("*-*.?", "$3$1", "a-b-c.d.e", "ea"),
    ],
)
def test_replace(pattern, template, old, new):
    source, rule = {"AccessionNumber": old}, replace(pattern, template)
    if new is None:
        assert outcome(source, rule).findings == []
    else:
        assert changed(source, rule).AccessionNumber == new


def test_a_pattern_that_would_ruin_a_regular_expression_comes_to_an_end():
    source = {"TextValue": "a" * 100_000}
    pattern = "*a" * 100 + "*b"
    assert outcome(source, {"When": {"TextValue": pattern}}).findings == []
    assert outcome(source, replace(pattern, "$1", "TextValue")).findings == []


def test_lookup_takes_each_value_and_leaves_those_that_it_lacks():
    tables = {"ImageType": {"AXIAL": "HELICAL"}, "StudyDescription": {"": "CT", "x": "y"}}
    result = changed({}, {"Lookup": tables})
    assert (result.ImageType, result.StudyDescription) == (["ORIGINAL", "PRIMARY", "HELICAL"], "CT")
    assert outcome({"StudyDescription": "z", "ImageType": None}, {"Lookup": tables}).findings == []


def test_a_path_changes_every_item_or_the_one_that_it_names():
    def ids(path):
        result = changed(REQUESTS, {"Set": {f"{path}.RequestedProcedureID": "X"}})
        assert len(earlier(result).RequestAttributesSequence) == 2
        return [item.RequestedProcedureID for item in result.RequestAttributesSequence]

    assert ids("RequestAttributesSequence") == ["X", "X"]
    assert ids("RequestAttributesSequence[1]") == ["R1", "X"]
    assert outcome({}, {"Set": {"RequestAttributesSequence.StudyID": "X"}}).findings == []


def test_within_a_sequence_a_rule_goes_item_by_item():
    codes = [code("A", "99X", "one"), code("B", "99X", "two"), code("B", "99Y", "three")]
    rule = {
        "When": {"ProcedureCodeSequence.CodeValue": "B"},
        "Unless": {"ProcedureCodeSequence.CodingSchemeDesignator": "99Y"},
        "Copy": {"ProcedureCodeSequence.CodeMeaning": "ProcedureCodeSequence.CodeValue"},
    }
    result = changed({"ProcedureCodeSequence": codes}, rule)
    assert [item.CodeMeaning for item in result.ProcedureCodeSequence] == ["one", "B", "three"]


@pytest.mark.parametrize("delimited", [False, True])
def test_a_sequence_goes_even_if_another_rule_repairs_something_in_it(delimited):
    inner = {"TherapyDescription": "STENT", "InterventionStatus": "PRE"}
    source = {"InterventionSequence": [inner], "ContentSequence": [LUT | inner]}
    rule = {"Remove": ["InterventionSequence", "ContentSequence.VOILUTSequence"]}
    result = changed(image(source, delimited=delimited), rule)
    assert "InterventionSequence" not in result
    assert result.ContentSequence[0].dir() == ["InterventionDescription", "InterventionStatus"]
    assert earlier(result).InterventionSequence[0].TherapyDescription == "STENT"
    assert earlier(result).ContentSequence[0].VOILUTSequence[0].LUTExplanation == "Soft"


@pytest.mark.parametrize("action", [{"Set": {OURS: "new "}}, {"Remove": [OURS]}])
def test_a_private_element_is_found_by_its_creator_and_recorded_with_it(action):
    result = changed(PRIVATE, action)
    assert result[0x00191001].value == "theirs"
    assert (result[0x00191101].value if 0x00191101 in result else None) == (
        "new" if "Set" in action else None
    )
    assert [element.value for element in earlier(result)] == ["ACME 1.0", "ours"]


def test_private_elements_are_added_in_a_free_block():
    added = {"(0019,{NEW}01)": "a", "(0019,{NEW}02)": "b", "(0019,{NEWER}01)": "c"}
    result = changed(PRIVATE | {0x00191201: ("LO", "orphan")}, {"Set": added})
    assert [result.private_block(0x19, "NEW")[n].value for n in (1, 2)] == ["a", "b"]
    assert result.private_block(0x19, "NEWER")[1].value == "c"
    assert (result[0x00191201].value, 0x00190012 in result) == ("orphan", False)
    assert earlier(result).private_block(0x19, "NEW")[1].value == ""


def test_a_private_number_without_a_vr_is_read_by_the_creators_dictionary():
    source = {0x00190010: ("LO", "GEMS_ACQU_01"), 0x00191002: ("SL", 912)}
    data = image(source, transfer_syntax=uid.ImplicitVRLittleEndian)
    assert changed(data, {"Copy": {"StudyID": "(0019,{GEMS_ACQU_01}02)"}}).StudyID == "912"


@pytest.mark.parametrize("delimited", [False, True])
def test_a_private_sequence_can_be_removed(delimited):
    source = image(PRIVATE | {0x00191102: ("SQ", [LUT])}, delimited=delimited)
    result = changed(source, {"Remove": ["(0019,{ACME 1.0}02)"]})
    assert 0x00191102 not in result
    assert earlier(result)[0x00191102][0].VOILUTSequence


def test_a_replaced_value_that_broke_its_vr_is_recorded_as_bytes():
    result = changed({"StudyDate": "00/00/0000"}, {"Set": {"StudyDate": ""}})
    (kept,) = result.OriginalAttributesSequence[0].NonconformingModifiedAttributesSequence
    assert (earlier(result).StudyDate, kept.NonconformingDataElementValue) == ("", b"00/00/0000")


def test_one_rule_may_go_by_what_another_has_set():
    rules = [{"When": {"StudyID": str(n)}, "Set": {"StudyID": n + 1}} for n in range(10)]
    result = changed({"StudyID": "0"}, *rules)
    assert (result.StudyID, earlier(result).StudyID) == ("10", "0")
    assert len(result.OriginalAttributesSequence) == 1


def test_rules_that_undo_each_other_are_named_and_change_nothing():
    result = inspect(image(), policy(*({"Set": {"StudyID": n}} for n in "AB")), coerce=True)
    assert result.repaired is None
    assert "site-0 and site-1 undo each other" in str(result.failures["repair"])


def test_a_site_may_change_the_patient_id():
    rule = {"When": {"StationName": "CT1"}} | replace("*", "EXT-$1", "PatientID")
    result = changed({}, rule)
    assert (result.PatientID, earlier(result).PatientID) == ("EXT-PHANTOM-1", "PHANTOM-1")


def test_a_table_finds_a_name_or_number_in_any_spelling():
    rule = {"Lookup": {"OperatorsName": {"A^B": "C^D"}, "KVP": {"80": 81}}}
    result = changed({"OperatorsName": b"A^B^^\\E", "KVP": "80.0"}, rule)
    assert (list(result.OperatorsName), result.KVP) == (["C^D", "E"], 81)


def test_no_object_is_left_without_its_patient_id():
    result = outcome({"PatientID": "000"}, replace("0*", "$1", "PatientID"))
    assert result.repaired is None
    assert "Patient ID would be empty" in result.findings[0].message


def test_an_overlay_is_removed_by_its_tag():
    assert 0x60003000 not in changed({0x60003000: ("OW", b"\1\0")}, {"Remove": ["(6000,3000)"]})
