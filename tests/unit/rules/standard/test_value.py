import random

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydicom import uid

from orthanc_conformance.dicom.index import ElementIndex
from orthanc_conformance.dicom.syntax import EXPLICIT_BIG, EXPLICIT_LITTLE, IMPLICIT_LITTLE
from orthanc_conformance.dicom.tags import STRING_VRS, TAGS, vr_of
from orthanc_conformance.rules.standard.elements import cache, forms
from orthanc_conformance.rules.standard.elements.fast_path import is_surely_valid
from orthanc_conformance.rules.standard.elements.verdict import check_element
from tests.support import data_sets
from tests.support.verdicts import broken, findings, inspected
from tests.support.written import element, item, with_bytes, with_value
from tools.objects import image

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def even(value):
    return value + b" " * (len(value) % 2)


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("StudyDate", b"00010101"),
        ("StudyDate", b"99991231"),
        ("StudyDate", b"20240229"),
        ("StudyDate", b"  "),
        ("DateOfLastCalibration", b"20260101\\20260131"),
        ("StudyTime", b"10"),
        ("StudyTime", b"235960.123456"),
        ("StudyTime", b"1015    "),
        ("AcquisitionDateTime", b"2026"),
        ("AcquisitionDateTime", b"202603-0500"),
        ("AcquisitionDateTime", b"20260331101500.5+1400"),
        ("SliceLocation", b" -1.5E-3"),
        ("SliceLocation", b".5"),
        ("SliceLocation", b"1234567890.12345"),
        ("WindowCenter", b"1\\\\2"),
        ("InstanceNumber", b"-2147483648"),
        ("InstanceNumber", b" +7"),
        ("PatientName", b"a" * 64 + b"=" + b"b" * 64),
        ("PatientName", b"^^^^"),
        ("ImageComments", b"one\\two\r\n\tthree"),
        ("StudyDescription", b" " + b"x" * 64),
        ("FrameOfReferenceUID", b"1.2.840.10008.1.4.1.1\0"),
        ("FrameOfReferenceUID", b"2.25.0"),
        ("PatientOrientation", b"LPH\\F"),
        ("ImageOrientationPatient", b"0.70711\\0.70711\\0\\0\\0\\-1"),
        ("TimezoneOffsetFromUTC", b"-0330"),
    ],
    ids=str,
)
def test_what_the_standard_allows_is_no_finding(key, value):
    assert broken(with_value(key, even(value)), "value", "encoding", "pixel") == []


@pytest.mark.parametrize(
    ("key", "value", "rule", "repaired"),
    [
        ("PixelSpacing", b"0,25\\0,25", "number", b"0.25\\0.25"),
        ("PixelSpacing", b"0.25,0.75", "number", b"0.25\\0.75"),
        ("PixelSpacing", b"1,5", "number", None),
        ("PixelSpacing", b"0,25,0,75", "number", None),
        ("SliceThickness", b"2,5", "number", b"2.5"),
        ("SliceThickness", b"0,625", "number", b"0.625"),
        ("KVP", b"1,000", "number", None),
        ("KVP", b"80.0/ 90.0", "number", None),
        ("KVP", b"NaN", "number", None),
        ("WindowCenter", b"40,5", "number", None),
        ("SeriesNumber", b"3.00", "number", b"3"),
        ("SeriesNumber", b"3.5", "number", None),
        ("SeriesNumber", b"2147483648", "number", None),
        ("StudyDate", b"2026.03.04", "date-separators", b"20260304"),
        ("StudyDate", b"2026-03-04", "date-separators", b"20260304"),
        ("StudyTime", b"10:15:00.5", "date-separators", b"101500.5"),
        ("StudyTime", b"10:15", "date-separators", b"1015"),
        ("StudyDate", b"03.04.2026", "date", None),
        ("StudyDate", b"2026.02.30", "date", None),
        ("StudyDate", b"20260229", "date", None),
        ("StudyDate", b"***", "date", None),
        ("PatientBirthDate", b"00/00/0000", "date", b""),
        ("StudyTime", b"240000", "date", None),
        ("StudyTime", b"10150", "date", None),
        ("AcquisitionDateTime", b"20260304T1015", "date", None),
        ("AcquisitionDateTime", b"202603041015+1500", "date", None),
        ("StudyTime", b"101500.1234567", "form", None),
        ("FrameOfReferenceUID", b"1.2..3", "uid", None),
        ("FrameOfReferenceUID", b"1.2." + b"3" * 62, "uid", None),
        ("FrameOfReferenceUID", b"1.2.03", "form", None),
        ("FrameOfReferenceUID", b"9.99.1", "form", None),
        ("FrameOfReferenceUID", b"1.2.840.10008.5.1.4.1.1.22", "form", None),
        ("FrameOfReferenceUID", b"1.2.3 ", "padding", b"1.2.3\0"),
        ("BodyPartExamined", "胸部".encode(), "form", None),
        ("BodyPartExamined", b"Head", "form", b"HEAD"),
        ("BodyPartExamined", b"l-spine", "form", None),
        ("PatientAge", b"56Y", "form", b"056Y"),
        ("PatientAge", b"Y", "form", None),
        ("PatientName", b"a^b^c^d^e^f", "form", None),
        ("StudyDescription", b"two\nlines", "form", None),
        ("StudyDescription", b"a\0b", "form", None),
        ("TimezoneOffsetFromUTC", b"0100", "form", None),
        ("StudyID", b"1234567890123456X", "too-long", b"1234567890123456"),
        ("AccessionNumber", b"1234567890123456X", "too-long", None),
        ("PatientID", b"1" * 65, "too-long", None),
        ("PatientName", b"a" * 65, "too-long", None),
        ("SliceLocation", b"-100.07999975030691", "too-long", b"-100.07999975031"),
        ("SliceLocation", b"6.103608758678569e-05", "too-long", b"6.10360875868E-5"),
        ("PatientID", b"P4000\0", "padding", b"P4000"),
        ("StudyDate", b" 20260304", "padding", b"20260304"),
        ("PatientName", b" Tarn^Ilse", "leading-space", b"Tarn^Ilse"),
        ("StudyDescription", b"Chest\\Abdomen", "multiplicity", None),
        ("PixelSpacing", b"0.5", "multiplicity", None),
        ("AcquisitionMatrix", bytes(6), "multiplicity", None),
        ("ReconstructionDiameter", b"1e", "number", None),
        ("SliceThickness", b"0", "range", None),
        ("WindowWidth", b"0.5", "range", None),
        ("SpacingBetweenSlices", b"-1", "range", None),
        ("VelocityEncodingDirection", bytes(24), "range", None),
        ("VelocityEncodingDirection", bytes(20), "number", None),
        ("PatientOrientation", b"AP\\F", "range", None),
        ("PatientOrientation", b"L\\L", "range", None),
        ("ImageOrientationPatient", b"1.001\\0\\0\\0\\1\\0", "range", None),
    ],
    ids=str,
)
def test_a_bad_value_is_one_finding_and_is_repaired_only_if_it_has_one_reading(
    key, value, rule, repaired
):
    data = with_value(key, even(value))
    found = findings(data, "value", "encoding", "pixel")
    assert [(f.rule, f.path) for f in found] == [(f"value-{rule}", key)]
    result = inspected(data, f"value-{rule}").repaired
    if repaired is None:
        assert result is None
    else:
        with ElementIndex(result) as index:
            assert index.root.raw(key) == even(repaired)
        assert broken(result, "value", "encoding") == []


@pytest.mark.parametrize(
    ("width", "center"), [(b"350", b"40.5"), (b"350\\80", b"40,5"), (b"350,5", b"40,5")]
)
def test_the_width_of_a_window_tells_how_many_centers_it_has(width, center):
    data = image({"WindowCenter": b"40,5", "WindowWidth": width})
    with ElementIndex(inspected(data, "value").repaired or data) as index:
        assert index.root.raw("WindowCenter") == center


def test_a_message_never_quotes_the_value():
    data = image({"PatientName": "Secret^" * 12, "PatientBirthDate": b"31.12.1970"})
    found = findings(data, "value")
    assert len(found) == 3
    assert not any("Secret" in f.message or "1970" in f.message for f in found)


@pytest.mark.parametrize(("length", "expected"), [(16, []), (17, ["value-too-long"])])
@pytest.mark.parametrize(
    ("label", "codec", "letter"), [("ISO_IR 192", "utf-8", "ü"), ("GBK", "gbk", "乗")]
)
def test_length_is_in_characters_and_half_of_one_is_no_backslash(
    label, codec, letter, length, expected
):
    attributes = {"SpecificCharacterSet": label, "StudyID": (letter * length).encode(codec)}
    assert broken(attributes, "value") == expected
    if expected:
        with ElementIndex(inspected(attributes, "value-too-long").repaired) as index:
            assert index.root.text("StudyID") == letter * 16


def test_the_same_item_is_checked_anew_under_another_character_set():
    nested = {"ReferencedImageSequence": [{"StudyID": b"\xb0\xe1" * 10}]}
    assert broken(nested | {"SpecificCharacterSet": "GBK"}, "value") == []
    assert broken(nested | {"SpecificCharacterSet": "ISO_IR 100"}, "value") == ["value-too-long"]


@pytest.mark.parametrize(
    "attributes",
    [
        {"WindowCenter": "0", "WindowWidth": "0.5", "VOILUTFunction": "SIGMOID"},
        {"SOPClassUID": uid.NuclearMedicineImageStorage, "SpacingBetweenSlices": "-4"},
        {"AnatomicalOrientationType": "QUADRUPED", "PatientOrientation": ["LE", "CR"]},
        {"Exposure": "2", "ExposureInuAs": "2900"},
    ],
    ids=str,
)
def test_another_attribute_can_make_a_value_right(attributes):
    assert not [rule for rule in broken(attributes, "value") if rule.startswith("value")]


def test_two_figures_for_one_quantity_must_agree():
    assert broken({"Exposure": "2", "ExposureInuAs": "20000"}, "value") == ["value-conflict"]


def test_an_identifying_uid_keeps_even_its_padding():
    data = with_value("SeriesInstanceUID", b"1.2.3 ")
    result = inspected(data, "value")
    assert ([f.rule for f in result.findings], result.repaired) == (["value-padding"], None)


@pytest.mark.parametrize("syntax", [uid.ImplicitVRLittleEndian, uid.ExplicitVRBigEndian])
@pytest.mark.parametrize("delimited", [False, True])
def test_values_are_checked_in_every_encoding_and_inside_private_sequences(syntax, delimited):
    inner = {"ReferencedImageSequence": [{}, {"KVP": b"1,5", "TemporalPositionIndex": 0}]}
    private = {0x00090010: ("LO", "ACME"), 0x00091001: ("SQ", [{}, inner])}
    data = image(private | inner, transfer_syntax=syntax, delimited=delimited)
    assert {(f.rule, f.path) for f in findings(data, "value", "encoding")} == {
        ("value-number", "ReferencedImageSequence[1].KVP"),
        ("value-range", "ReferencedImageSequence[1].TemporalPositionIndex"),
        ("value-form", "(0009,1001)[1].ReferencedImageSequence[1].KVP"),
        ("value-range", "(0009,1001)[1].ReferencedImageSequence[1].TemporalPositionIndex"),
    }


def test_a_private_value_is_only_a_warning_and_does_not_hold_up_other_repairs():
    private = {0x00090010: ("LO", "ACME"), 0x00091001: ("DA", b"2026.03.04")}
    result = inspected(private | {"StudyDate": b"2026.03.04"}, "value")
    assert [(f.rule, f.fixed) for f in result.findings] == [
        ("value-date-separators", True),
        ("value-form", False),
    ]


def test_a_damaged_private_sequence_is_passed_over():
    content = item(element("KVP", b"12"))[:-5] + b"\xff" * 9
    data = with_value(0x00090010, b"ACME", "LO", with_value(0x00091001, content, "SQ"))
    assert broken(data, "value", "encoding") == []


def test_thousands_of_like_faults_are_one_line_and_are_all_repaired():
    items = b"".join(item(element("KVP", b"%d,5 " % (n % 9))) for n in range(3000))
    data = with_bytes("ReferencedImageSequence", element("ReferencedImageSequence", items))
    assert [(f.rule, f.count) for f in findings(data, "value")] == [("value-number", 3000)]
    result = inspected(data, "value")
    assert [(f.fixed, f.count) for f in result.findings] == [(True, 3000)]
    assert len(result.findings[0].changes) <= 20


def test_of_like_faults_only_those_that_are_gone_are_called_repaired():
    items = [{"KVP": value} for value in (b"80/90", b"1,5", b"2,5")]
    result = inspected({"ReferencedImageSequence": items}, "value")
    assert [(f.path, f.fixed, f.count) for f in result.findings] == [
        ("ReferencedImageSequence[1].KVP", True, 2),
        ("ReferencedImageSequence[0].KVP", False, 1),
    ]


def test_what_a_correction_rule_reports_is_not_reported_again():
    assert broken({"ImageType": ["ORIGINAL"]}, "value") == ["cp333-image-type"]


@given(st.sampled_from(sorted(STRING_VRS)), st.text("0129 .+-E:^=\\Ya\0\n", max_size=20))
def test_the_quick_match_passes_nothing_that_the_full_check_would_report(vr, text):
    raw = text.encode()
    with pytest.MonkeyPatch.context() as patch:
        quickly = forms.string_problems(vr, raw)
        patch.setattr(forms, "_surely_valid", lambda vr: lambda value: False)
        assert forms._string_problems(vr, raw) == quickly


_PIECES = [
    b"1",
    b"12",
    b".",
    b"\\",
    b" ",
    b"\0",
    b"A",
    b"^",
    b"Y",
    b"20260101",
    b"1.2.",
    b"\xfe\xff",
]
_KEYS = ["StudyID", "StudyDate", "StudyTime", "PatientAge", "PatientName", "OtherPatientNames"]
_KEYS += ["ImagePositionPatient", "ImageType", "SOPClassUID", "ImageComments", "AcquisitionMatrix"]
_KEYS += ["TextValue", "LongCodeValue", "SeriesNumber", "ICCProfile", 0x00090010, 0x00091001]
_KEYS += ["ShutterShape", "LeafJawPositions", "FrameType", "ReferencedWaveformChannels"]


@pytest.mark.parametrize("syntax", [IMPLICIT_LITTLE, EXPLICIT_LITTLE, EXPLICIT_BIG])
def test_the_fast_path_passes_no_element_that_has_a_problem(syntax):
    chance, passed = random.Random(1), 0
    for _ in range(20_000):
        tag = TAGS[chance.choice(_KEYS)]
        vr = vr_of(tag) if chance.random() < 0.8 else chance.choice(["UN", "LO", "FD", "UT", "DS"])
        pieces = chance.choices(chance.sample(_PIECES, 3), k=chance.choice([0, 1, 2, 3, 5, 9, 33]))
        encoded = syntax.element(tag, vr, b"".join(pieces))
        if is_surely_valid(syntax, encoded, 0, len(encoded)):
            passed += 1
            assert check_element(syntax, encoded, 0) == (), encoded
    assert passed > 2000


@pytest.mark.parametrize(
    ("key", "value", "empty"),
    [
        ("ImagePositionPatient", b"\\\\", True),
        ("StudyID", b"\0 ", True),
        ("StudyID", b" 1", False),
        ("ImageComments", b"\\ ", False),
        ("Rows", bytes(2), False),
    ],
)
def test_padding_and_delimiters_alone_are_no_value(key, value, empty):
    with ElementIndex(with_value(key, value)) as index:
        assert index.root.is_empty(key) == empty


def test_memory_is_bounded():
    kept = cache.ElementVerdictCache()
    for number in range(50_000):
        kept.keep(b"%200d" % number, ())
    assert 0 < len(kept) < 15_000


@pytest.mark.parametrize(
    ("change", "found"),
    [
        ({"StudyID": b"x" * 18}, ["value-too-long"]),
        ({"StudyID": b"\xb0\xe1" * 10, "SpecificCharacterSet": "GBK"}, []),
        ({"StudyID": b"\xb0\xe1" * 10}, ["value-too-long"]),
        ({"ImageComments": b"\x01" * 400}, ["value-form"]),
    ],
    ids=["short", "valid text", "other character set", "long"],
)
def test_only_elements_that_were_valid_in_the_last_data_set_are_skipped(change, found):
    cache.seen_data_sets.cache_clear()
    usual = {"StudyID": "1", "ImageComments": "x" * 400, "SpecificCharacterSet": "ISO_IR 100"}
    chinese = usual | {"StudyID": b"\xb0\xe1" * 10, "SpecificCharacterSet": "GBK"}
    assert [broken(each, "value") for each in (usual, usual, chinese)] == [[], [], []]
    assert [broken(usual | change, "value") for _ in range(2)] == [found, found]
    assert broken(usual, "value") == []


@given(data_sets.objects(), st.randoms())
def test_findings_do_not_depend_on_the_data_sets_before(example, chance):
    style, content = example
    plain = [tag for tag, (vr, _) in content.items() if vr not in ("SQ", "fragments")]
    values = [b"", b"AB", b"1.2\0", b"\xfc ", b"1,5 ", b"x" * 300]
    files = []
    for _ in range(5):
        tag = chance.choice(plain)
        content = content | {tag: (content[tag][0], chance.choice(values))}
        files.append(style.file(content))
    in_a_row = [findings(file, "value", "encoding") for file in files]
    for file, found in zip(files, in_a_row, strict=True):
        cache.seen_data_sets.cache_clear()
        assert findings(file, "value", "encoding") == found
