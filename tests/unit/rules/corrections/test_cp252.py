import io
import subprocess
from pathlib import Path

import pydicom
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydicom import uid
from pydicom.data import get_charset_files

from orthanc_conformance.dicom.index import ElementIndex
from tests.support.text import labelled
from tests.support.verdicts import inspected
from tools.objects import code

UNKNOWN, EXTENSION = "cp252-unknown-term", "cp252-code-extension"
INVALID, SUSPECT = "cp252-invalid-text", "cp252-suspect-encoding"
SYNTAXES = [
    uid.ImplicitVRLittleEndian,
    uid.ExplicitVRLittleEndian,
    uid.ExplicitVRBigEndian,
    uid.DeflatedExplicitVRLittleEndian,
]
CREATOR = {0x00090010: ("LO", "ACME")}
KANJI = b"\x1b$B;3ED\x1b(B"


def run(file, assume=None, coerce=("all", INVALID, SUSPECT)):
    return inspected(file, *coerce, assume_encoding=assume)


def found(file):
    return [finding.rule for finding in run(file, coerce=()).findings]


def left(inspection):
    return [finding.rule for finding in inspection.findings if not finding.fixed]


def read(file):
    return pydicom.dcmread(io.BytesIO(file))


def raw(file, key):
    with ElementIndex(file) as index:
        return index.root.raw(key).rstrip(b" ")


def named(declared, name):
    return labelled(declared, {"PatientName": name})


def test_pydicoms_character_set_files_have_no_finding():
    paths = get_charset_files("chr*.dcm")
    assert len(paths) == 17
    rules = [rule for path in paths for rule in found(Path(path).read_bytes())]
    assert [rule for rule in rules if rule.startswith(("cp252", "input"))] == []


@pytest.mark.parametrize(
    "declared",
    [None, "", "ISO_IR 203", "GBK", "ISO_IR 192\0", "ISO 2022 IR 100", "\\ISO 2022 IR 58"],
)
def test_well_formed_character_sets(declared):
    assert found(labelled(declared)) == []


@pytest.mark.parametrize(
    ("declared", "name", "rules", "right"),
    [
        ("ISO IR 100", b"M\xfcller", [UNKNOWN], b"ISO_IR 100"),
        ("ISO_IR100", b"M\xfcller", [UNKNOWN], b"ISO_IR 100"),
        ("iso_ir 144", b"\xbb\xee", [UNKNOWN], b"ISO_IR 144"),
        ("ISO-8859-15", b"\xa4", [UNKNOWN], b"ISO_IR 203"),
        ("ISO_2022_IR_6", b"A", [UNKNOWN], b""),
        ("\\ISO_2022_IR_6", b"A", [UNKNOWN], b""),
        ("ISO_2022_IR_100", b"M\xfcller", [UNKNOWN], b"ISO_IR 100"),
        ("ISO_2022_IR_100", b"\x1b-AM\xfcller", [UNKNOWN], b"ISO 2022 IR 100"),
        ("ISO_IR 999", b"A", [UNKNOWN], b""),
        ("ISO 2022 IR 6\\IS", b"A", [UNKNOWN], b""),
        ("ISO_IR 192\\GB18030", b"A", [EXTENSION], b""),
        ("GB18030\\ISO IR 192", b"A", [EXTENSION, UNKNOWN], b""),
        ("ISO_IR 6", b"A", [UNKNOWN], b""),
        ("UTF-8", "王".encode(), [UNKNOWN], b"ISO_IR 192"),
        ("ISO_IR 87", KANJI, [UNKNOWN], b"\\ISO 2022 IR 87"),
        ("ISO_IR 100\\", b"\xe4", [UNKNOWN], b"ISO_IR 100"),
        ("ISO_IR 13\\ISO 2022 IR 87", KANJI, [UNKNOWN], b"ISO 2022 IR 13\\ISO 2022 IR 87"),
        ("ISO_IR 100\\ISO_IR 192", "王".encode(), [EXTENSION], b"ISO_IR 192"),
        ("\\GB18030", b"\xcd\xf5", [EXTENSION], b"GB18030"),
        ("GBK\\ISO 2022 IR 58", b"\xcd\xf5", [EXTENSION], b"GBK"),
        ("ISO_IR 100\\ISO_IR 100", b"\xe4", [EXTENSION], b"ISO_IR 100"),
        ("\\ISO 2022 IR 87\\ISO 2022 IR 87", KANJI, [EXTENSION], b"\\ISO 2022 IR 87"),
        ("UTF-8\\ISO_IR 100", b"A", [EXTENSION, UNKNOWN], b"ISO_IR 192"),
    ],
)
def test_a_character_set_with_one_meaning_is_corrected(declared, name, rules, right):
    file = named(declared, name)
    assert found(file) == rules
    repaired = run(file, coerce=("all",)).repaired
    assert raw(repaired, "SpecificCharacterSet") == right
    assert raw(repaired, "PatientName") == raw(file, "PatientName")
    assert found(repaired) == []


@pytest.mark.parametrize(
    ("declared", "name", "rules"),
    [
        ("WINDOWS-1252", b"M\xfcller", [UNKNOWN]),
        ("ISO_IR 999", b"\xe4", [UNKNOWN]),
        ("UTF-8", b"M\xfcller", [INVALID, UNKNOWN]),
        ("ISO_IR 6", b"M\xfcller", [INVALID, UNKNOWN]),
        ("ISO_IR 192\\GB18030", b"\xc3\xa4", [EXTENSION]),
        ("ISO_IR 100\\ISO_IR 192", b"M\xfcller", [EXTENSION]),
        ("ISO_IR 100\\GB18030", b"M\xfcller", [EXTENSION]),  # Valid in both.
        ("ISO_IR 192", KANJI, [EXTENSION]),
    ],
)
def test_a_character_set_in_doubt_stays(declared, name, rules):
    inspection = run(named(declared, name))
    assert left(inspection) == rules
    assert inspection.repaired is None


@pytest.mark.parametrize(
    ("declared", "name", "rule"),
    [
        (None, b"M\xfcller", INVALID),
        ("", "Müller".encode(), INVALID),
        (None, KANJI, INVALID),
        ("ISO_IR 100", KANJI, INVALID),
        ("ISO_IR 192", b"\xc0\xaf", INVALID),
        ("ISO_IR 109", b"\xa5", INVALID),
        ("ISO_IR 13", "山田".encode("shift_jis"), INVALID),
        ("ISO_IR 100", b"O\x92Neil", SUSPECT),
        ("ISO_IR 100", "Müller".encode(), SUSPECT),
        ("ISO_IR 100", "MÜLLER".encode(), SUSPECT),
        ("ISO_IR 100", "µm".encode(), SUSPECT),
        ("ISO_IR 100", "王^小東".encode(), SUSPECT),
        ("ISO_IR 101", "Kraków".encode(), SUSPECT),
        ("ISO_IR 144", "Иван".encode(), SUSPECT),
    ],
)
def test_text_that_does_not_fit_its_character_set(declared, name, rule):
    (finding,) = run(named(declared, name)).findings
    assert (finding.rule, finding.path, finding.fixed) == (rule, "PatientName", False)
    assert finding.message.isascii()
    assert "ller" not in finding.message


@pytest.mark.parametrize(
    ("declared", "codec", "text"),
    [
        ("ISO_IR 101", "iso8859_2", "RÓŻA"),
        ("ISO_IR 101", "iso8859_2", "Úžice"),
        ("ISO_IR 100", "latin-1", "NESTLÉ®"),
        ("ISO_IR 100", "latin-1", "groß«"),
        ("ISO_IR 144", "iso8859_5", "УЗ"),
        ("ISO_IR 166", "tis_620", "ยก"),
    ],
)
def test_words_that_are_valid_utf8_by_chance_are_not_suspect(declared, codec, text):
    assert text.encode(codec).decode("utf-8") != text
    assert found(named(declared, text.encode(codec))) == []


@pytest.mark.parametrize("declared", ["ISO_2022_IR_6", "ISO_2022_IR_144", "GB18030\\ISO IR 192"])
def test_dcmtk_can_convert_what_a_character_set_is_corrected_to(declared, tmp_path):
    (tmp_path / "file").write_bytes(run(labelled(declared), coerce=("cp252",)).repaired)
    subprocess.run(["dcmconv", "+U8", tmp_path / "file", tmp_path / "converted"], check=True)


def test_a_character_set_in_doubt_stays_for_the_sake_of_text_in_a_private_sequence():
    private = {**CREATOR, 0x00091002: ("SQ", [{"CodeMeaning": b"Sch\xe4del "}])}
    assert run(labelled("WINDOWS-1252", private)).repaired is None


@pytest.mark.parametrize(
    ("declared", "codec", "name"),
    [
        ("ISO_IR 100", "windows-1251", "Зимина^Вера"),
        ("ISO_IR 100", "GBK", "林^小雨"),
        ("ISO_IR 100", "ISO-8859-2", "Łęcka^Żaneta"),
        ("ISO IR 100", "windows-1251", "Зимина^Вера"),
        ("GB18030", "EUC-KR", "홍^길동"),
    ],
)
def test_a_character_set_that_is_always_wrong_is_overruled_once(declared, codec, name):
    file = named(declared, name.encode(codec))
    assert SUSPECT not in [finding.rule for finding in run(file, codec).findings]
    repaired = run(file, f"always {codec}").repaired
    assert (read(repaired).SpecificCharacterSet, read(repaired).PatientName) == ("ISO_IR 192", name)
    again = run(repaired, f"always {codec}")
    assert (again.findings, again.repaired) == ([], None)


@pytest.mark.parametrize(
    ("declared", "name"),
    [("ISO_IR 100", b"Tarn"), ("ISO_IR 100", b"M\xfcller"), ("ISO_IR 192", "Łęcka".encode())],
)
def test_text_that_is_read_rightly_already_is_not_overruled(declared, name):
    assert run(named(declared, name), "Always windows-1252").findings == []


def test_a_converted_patient_id_is_among_the_changes_shown():
    text = "Вера".encode("cp1251")
    file = labelled("ISO_IR 100", {"StudyDescription": text, "PatientID": text})
    (finding,) = run(file, "always windows-1251").findings
    after = {change.path: change.after for change in finding.changes}
    assert (finding.fixed, finding.count, after["PatientID"]) == (True, 2, "Вера")


def test_private_text_does_not_keep_a_character_set_that_is_always_wrong():
    text = "Вера".encode("cp1251")
    file = labelled("ISO_IR 100", {"PatientName": text, **CREATOR, 0x00091001: ("LO", text)})
    repaired = run(file, "always windows-1251").repaired
    assert (read(repaired).PatientName, raw(repaired, 0x00091001)) == ("Вера", text)


def test_an_item_is_read_under_its_own_character_set_and_passes_it_on():
    inner = {"ContentSequence": [{"TextValue": b"\xe4 "}]}
    items = [{"SpecificCharacterSet": "ISO_IR 100", **inner}, inner]
    (finding,) = run(labelled("ISO_IR 192", {"ContentSequence": items})).findings
    assert (finding.rule, finding.count) == (INVALID, 1)
    assert finding.path == "ContentSequence[1].ContentSequence[0].TextValue"


@pytest.mark.parametrize(
    ("declared", "assume", "codec", "name"),
    [
        (None, "ISO_IR 100", "latin-1", "Müller^Jörg"),
        ("ISO_IR 192", "windows-1252", "cp1252", "Œuvre^Zoé"),
        ("ISO_IR 100", "windows-1252", "cp1252", "O’Neil^Seán"),
        ("ISO_IR 100", "UTF-8", "utf-8", "Müller^Jörg"),
        (None, "GB18030", "gb18030", "Wang=誠^過"),
        ("ISO_IR 13", "Shift_JIS", "shift_jis", "Yamada=山田^能"),
        ("\\ISO 2022 IR 149", "EUC-KR", "euc_kr", "Hong=홍^길동"),
        ("ISO_IR 192", "\\ISO 2022 IR 87", "iso2022_jp", "Yamada=山田"),
        ("WINDOWS-1251", "windows-1251", "cp1251", "Иванов^Пётр"),
    ],
)
def test_transcoding_gives_the_text_that_the_device_meant(declared, assume, codec, name):
    inspection = run(named(declared, name.encode(codec)), assume)
    result = read(inspection.repaired)
    assert (result.SpecificCharacterSet, result.PatientName) == ("ISO_IR 192", name)
    assert left(inspection) == []


def test_transcoding_needs_the_encoding_and_the_rules_own_id():
    file = named(None, b"M\xfcller")
    assert run(file).repaired is None
    assert run(file, "ISO_IR 100", coerce=("all", "errors", "cp252")).repaired is None


@pytest.mark.parametrize(
    ("other", "reason"),
    [
        (b"\x81", "is not valid"),
        ("Schädel".encode(), "seems to be in UTF-8"),
        ("éŒŒ.".encode("cp1252"), "seems to be in UTF-8"),
    ],
)
def test_one_value_in_another_encoding_keeps_all_as_they_are(other, reason):
    file = labelled("ISO_IR 192", {"PatientName": b"M\xfcller", "StudyDescription": other})
    inspection = run(file, "windows-1252")
    assert inspection.repaired is None
    assert f"StudyDescription {reason}" in inspection.findings[0].message


def test_text_that_would_outgrow_its_length_field_stays():
    inspection = run(labelled(None, {"ImageComments": b"\x80" * 30_000}), "windows-1252")
    assert inspection.repaired is None
    assert "ImageComments would be too long" in inspection.findings[0].message


def test_items_with_a_sound_character_set_are_converted_from_that_character_set():
    items = [
        {"SpecificCharacterSet": "ISO_IR 144", "TextValue": b"\xbb\xee"},
        {"SpecificCharacterSet": "ISO_IR 100", "TextValue": b"\xa3\xb3"},
        {"TextValue": b"\xa3\xb3"},
    ]
    file = labelled("ISO_IR 100", {"PatientName": b"\x8cwit", "ContentSequence": items})
    result = read(run(file, "windows-1250").repaired)
    assert result.PatientName == "Świt"
    assert [item.TextValue for item in result.ContentSequence] == ["Лю", "Łł", "Łł"]


def test_text_in_an_implicit_overlay_group_is_converted_too():
    attributes = {"StudyDescription": b"Sch\xe4del ", 0x60020022: ("LO", b"Ma\xdf ")}
    file = labelled(None, attributes, transfer_syntax=uid.ImplicitVRLittleEndian)
    result = read(run(file, "ISO_IR 100").repaired)
    assert (result.StudyDescription, result[0x60020022].value) == ("Schädel", "Maß")


FROZEN = {
    "(0009,1001)": {**CREATOR, 0x00091001: ("LO", b"Sch\xe4del ")},
    "(0009,1002)[0].CodeMeaning": {
        **CREATOR,
        0x00091002: ("SQ", [{"CodeMeaning": b"Sch\xe4del "}]),
    },
    "OriginalAttributesSequence[0].ModifiedAttributesSequence[0].StudyDescription": {
        "OriginalAttributesSequence": [
            {"ModifiedAttributesSequence": [{"StudyDescription": b"Sch\xe4del "}]}
        ]
    },
}


@pytest.mark.parametrize("delimited", [False, True])
@pytest.mark.parametrize("path", FROZEN)
def test_readable_text_that_must_not_change_forbids_transcoding(path, delimited):
    file = labelled(
        "ISO_IR 100", {"PatientName": b"O\x92Neil", **FROZEN[path]}, delimited=delimited
    )
    inspection = run(file, "windows-1252")
    assert inspection.repaired is None
    assert f"{path} must stay as it is" in inspection.findings[0].message


@pytest.mark.parametrize("syntax", SYNTAXES[:2])
@pytest.mark.parametrize("path", FROZEN)
def test_text_that_was_unreadable_already_is_left_and_named(path, syntax):
    file = labelled(None, {"PatientName": b"M\xfcller", **FROZEN[path]}, transfer_syntax=syntax)
    inspection = run(file, "windows-1252")
    assert raw(inspection.repaired, "PatientName") == "Müller".encode()
    assert b"Sch\xe4del" in inspection.repaired
    (fixed,) = [finding for finding in inspection.findings if finding.fixed]
    assert f"any text in {path} does not match" in fixed.message
    assert run(inspection.repaired, "windows-1252").repaired is None


def test_a_private_value_that_may_be_text_is_named_but_binary_is_not():
    private = {**CREATOR, 0x00091001: ("UN", b"\xe8\x03\0\0\xff\0"), 0x00091002: ("UN", b"S\xe4ge")}
    inspection = run(labelled("ISO_IR 100", {"PatientName": b"O\x92Neil", **private}), "cp1252")
    assert raw(inspection.repaired, 0x00091002) == b"S\xe4ge"
    assert "any text in (0009,1002) does not match" in inspection.findings[0].message


def test_a_private_item_with_its_own_character_set_is_no_obstacle():
    item = {"SpecificCharacterSet": "ISO_IR 100", "CodeMeaning": b"S\xe4ge"}
    attributes = {"PatientName": b"O\x92Neil", **CREATOR, 0x00091002: ("SQ", [item])}
    inspection = run(labelled("ISO_IR 100", attributes), "windows-1252")
    assert read(inspection.repaired)[0x00091002][0].CodeMeaning == "Säge"
    assert "(0009,1002)" not in inspection.findings[0].message


def test_private_text_is_cured_only_by_a_character_set_that_fits_it():
    def private(text):
        return labelled(None, {**CREATOR, 0x00091001: ("LO", text)})

    assert read(run(private("Säge ".encode()), "UTF-8").repaired)[0x00091001].value == "Säge"
    assert run(private(b"S\xe4ge"), "windows-1252").repaired is None


def unity_beside(meaning):
    item = {
        "MeasurementUnitsCodeSequence": [code("1", "UCUM", "1")],
        "ConceptNameCodeSequence": [code("1", "99TEST", meaning)],
    }
    return {"RealWorldValueMappingSequence": [item]}


def kept_bytes(result):
    (entry,) = result.OriginalAttributesSequence
    kept = entry.NonconformingModifiedAttributesSequence
    return {each.SelectorAttribute: each.NonconformingDataElementValue for each in kept}


@pytest.mark.filterwarnings("ignore:Incorrect value for Specific Character Set")
@pytest.mark.parametrize(
    ("declared", "assume", "meaning"),
    [
        ("ISO IR 144", None, "Доля".encode("iso8859_5")),
        (None, "windows-1251", "Доля".encode("cp1251")),
        (None, "UTF-8", "Доля".encode()),
    ],
)
def test_original_attributes_hold_no_text_that_depends_on_the_old_character_set(
    declared, assume, meaning, tmp_path
):
    repaired = run(labelled(declared, unity_beside(meaning)), assume).repaired
    result = read(repaired)
    (earlier,) = result.OriginalAttributesSequence[0].ModifiedAttributesSequence
    assert raw(repaired, "SpecificCharacterSet") != (declared or "").encode()
    now, before = result.RealWorldValueMappingSequence[0], earlier.RealWorldValueMappingSequence[0]
    assert now.ConceptNameCodeSequence[0].CodeMeaning == "Доля"
    assert before.ConceptNameCodeSequence[0].CodeMeaning == ""
    assert before.MeasurementUnitsCodeSequence[0].CodeMeaning == "1"
    assert kept_bytes(result) == {0x00080104: meaning}

    (tmp_path / "file").write_bytes(repaired)
    dump = subprocess.run(["dcmdump", "+U8", tmp_path / "file"], capture_output=True, check=True)
    assert "Доля" in dump.stdout.decode()


@pytest.mark.filterwarnings("error::UserWarning")
@given(
    # The bytes of "éa" are never valid UTF-8. Text that is valid UTF-8 by chance is not converted.
    texts=st.lists(st.text("aZ éßŒ€’", max_size=8).map("éa{}.".format), min_size=3, max_size=3),
    declared=st.sampled_from([None, "ISO_IR 192"]),
    syntax=st.sampled_from(SYNTAXES),
    delimited=st.booleans(),
)
def test_transcoding_converts_all_keeps_the_old_bytes_and_happens_once(
    texts, declared, syntax, delimited
):
    name, comment, meaning = (text.encode("cp1252") for text in texts)
    attributes = {
        "PatientName": name,
        "ImageComments": comment,
        "ProcedureCodeSequence": [code("1", "99TEST", meaning)],
    }
    file = labelled(declared, attributes, transfer_syntax=syntax, delimited=delimited)
    repaired = run(file, "windows-1252").repaired

    result = read(repaired)
    new = [result.PatientName, result.ImageComments, result.ProcedureCodeSequence[0].CodeMeaning]
    assert new == texts
    assert all("\ufffd" not in str(element.value) for element in result.iterall())
    old = {tag: value.rstrip(b" ") for tag, value in kept_bytes(result).items()}
    assert old == {0x00100010: name, 0x00204000: comment, 0x00080104: meaning}
    assert raw(repaired, "PixelData") == raw(file, "PixelData")
    again = run(repaired, "windows-1252")
    assert (again.findings, again.repaired) == ([], None)
