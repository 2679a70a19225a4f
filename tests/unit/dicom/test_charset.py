from pathlib import Path

import pydicom
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydicom.charset import convert_encodings, decode_bytes
from pydicom.data import get_charset_files

from orthanc_conformance.dicom import charset
from orthanc_conformance.dicom.index import ElementIndex
from orthanc_conformance.dicom.terms import DEFINED, intended

LINES = "The first line includes中文.\r\nThe secocd line includes中文, too.\r\nThe third line.\r\n"
JAPANESE = "\\ISO 2022 IR 87"
KOREAN = "\\ISO 2022 IR 149"

# Some characters of each character set.
ALPHABETS = {
    "ISO_IR 100": "äéßÿ°",
    "ISO_IR 101": "ŁżěŐ",
    "ISO_IR 109": "ĉĦġ",
    "ISO_IR 110": "āĶų",
    "ISO_IR 126": "Διό",
    "ISO_IR 127": "قبا",
    "ISO_IR 138": "שרו",
    "ISO_IR 144": "Люё",
    "ISO_IR 148": "ğİş",
    "ISO_IR 166": "นาม้",
    "ISO_IR 203": "€œŠ",
    "ISO_IR 13": "ﾔﾏﾀﾞ",
    "ISO_IR 192": "ä王😀",
    "GB18030": "王誠過ä😀",
    "GBK": "王誠過",
    JAPANESE: "山田やま倍",
    KOREAN: "홍길洪",
    "\\ISO 2022 IR 58": "张小东",
    "ISO 2022 IR 13\\ISO 2022 IR 87\\ISO 2022 IR 159": "ﾔﾏ山田鷗",
    "ISO 2022 IR 100\\ISO 2022 IR 144\\ISO 2022 IR 149": "äéЛю홍",
}


def terms(declared):
    return tuple(declared.split("\\")) if declared else ()


def lines(chinese):
    return (
        bytes.fromhex("546865206669727374206c696e6520696e636c75646573")
        + bytes.fromhex(chinese + "2e0d0a546865207365636f6364206c696e6520696e636c75646573")
        + bytes.fromhex(chinese + "2c20746f6f2e0d0a546865207468697264206c696e652e0d0a")
    )


@pytest.mark.parametrize(
    ("declared", "vr", "raw", "text"),
    [
        (
            "ISO_IR 192",
            "PN",
            bytes.fromhex("57616e675e5869616f446f6e673de78e8b5ee5b08fe69db13d"),
            "Wang^XiaoDong=王^小東=",
        ),
        ("ISO_IR 192", "LT", lines("e4b8ade69687"), LINES),
        (
            "GB18030",
            "PN",
            bytes.fromhex("57616e675e5869616f446f6e673dcdf55ed0a1b6ab3d"),
            "Wang^XiaoDong=王^小东=",
        ),
        ("GB18030", "LT", lines("d6d0cec4"), LINES),
    ],
    ids=["X.1", "X.2", "X.3", "X.4"],
)
def test_the_chinese_examples_of_the_correction(declared, vr, raw, text):
    assert charset.is_valid(raw, terms(declared), vr)
    assert charset.decode(raw, terms(declared), vr) == text
    assert charset.encode(text, terms(declared), vr) == raw


def test_pydicoms_character_set_files_read_as_in_pydicom():
    paths = get_charset_files("chr*.dcm")
    assert len(paths) == 17
    for path in paths:
        expected = pydicom.dcmread(path)
        with ElementIndex(Path(path).read_bytes()) as index:
            assert index.extended_text, path
            for item, tag in index.extended_text:
                expected_item = expected[item.tag][item.number] if item.parent else expected
                values = (
                    expected_item[tag].value
                    if expected_item[tag].VM > 1
                    else [expected_item[tag].value]
                )
                assert [v.rstrip("=") for v in item.values(tag)] == list(map(str, values)), path
                assert charset.is_valid(item.raw(tag), item.character_set, item.vr(tag)), path


@pytest.mark.parametrize(
    ("declared", "raw", "text"),
    [
        ("GB18030", b"\xd5\x5c^\xdf\x5e", "誠^過"),
        ("GBK", b"\xd5\x5c\\\xdf\x5e", "誠\\過"),
        ("GBK", b"\xc1\xf5\xfe\x9f", "刘䶮"),
        (JAPANESE, b"\x1b$BG\\;^\x1b(B^A", "倍枝^A"),
        (JAPANESE, b"\x1b$B;3 ED\x1b(B", "山 田"),
        ("ISO 2022 IR 87", b"A=\x1b$B;3\x1b(B", "A=山"),
        ("ISO 2022 IR 149", b"\xc8\xab^\xb1\xe6", "홍^길"),
        ("ISO 2022 IR 100\\ISO 2022 IR 144", b"\x1b-L\xe4^\xe4", "ф^ä"),
        ("\\ISO 2022 IR 203", b"\x1b-b\xa4", "€"),
        ("ISO_IR 13", b"\xd4\\\xcf", "ﾔ\\ﾏ"),
        ("ISO_IR 192", "\ufffd".encode(), "\ufffd"),
        ("ISO IR 144", b"\xe4", "ф"),
    ],
)
def test_valid_text(declared, raw, text):
    assert charset.decode_strictly(raw, terms(declared), "PN") == text


@pytest.mark.parametrize(
    ("declared", "raw"),
    [
        pytest.param("", b"M\xfcller", id="nothing declared"),
        pytest.param("ISO 2022 IR 6", b"M\xfcller", id="ASCII declared"),
        pytest.param("ISO_IR 192", b"M\xfcller", id="Latin-1 as UTF-8"),
        pytest.param("ISO_IR 192", b"\xc0\xaf", id="overlong"),
        pytest.param("ISO_IR 192", b"\xed\xa0\x80", id="surrogate"),
        pytest.param("ISO_IR 192", b"\xe7\x8e ", id="cut short"),
        pytest.param("ISO_IR 192", b"\x1b(BA", id="escape in UTF-8"),
        pytest.param("ISO_IR 100", b"\x1b-A\xe4", id="escape without extension"),
        pytest.param("ISO_IR 100", b"\x80", id="C1 control"),
        pytest.param("ISO_IR 109", b"\xa5", id="unassigned"),
        pytest.param("ISO_IR 13", b"\xe0\xa1", id="Shift_JIS kanji"),
        pytest.param("GBK", b"\x81\x30\x8a\x31", id="four bytes in GBK"),
        pytest.param("GB18030", b"\xcd ", id="lone lead byte"),
        pytest.param(JAPANESE, b"\x1b$B;3", id="no return to ASCII"),
        pytest.param(JAPANESE, b"\x1b$B;3\r\n\x1b(B", id="line ends in kanji"),
        pytest.param(JAPANESE, b"\x1b$B;3E\x1b(B", id="half a kanji"),
        pytest.param(JAPANESE, b"\x1b$B\x2d\x21\x1b(B", id="vendor's row 13"),
        pytest.param(JAPANESE, b"\x1b$)C\xc8\xab", id="undeclared set"),
        pytest.param(JAPANESE, b"A\x1b", id="lone escape"),
        pytest.param(KOREAN, b"\xc8\xab", id="never designated"),
        pytest.param(KOREAN, b"\x1b$)C\xc8\xab^\xb1\xe6", id="not designated again"),
        pytest.param(KOREAN, b"\x1b$)C\x8c\x63", id="Windows' extra Hangul"),
    ],
)
def test_invalid_text(declared, raw):
    assert not charset.is_valid(raw, terms(declared), "PN")


def test_only_the_delimiters_of_the_vr_end_a_designation():
    def valid_in(separator):
        raw = b"\x1b$)C\xc8\xab" + separator + b"\xb1\xe6"
        return [vr for vr in ("PN", "LO", "LT") if charset.is_valid(raw, terms(KOREAN), vr)]

    assert valid_in(b" ") == ["PN", "LO", "LT"]
    assert valid_in(b"^") == ["LO", "LT"]
    assert valid_in(b"\\") == ["LT"]
    assert valid_in(b"\r\n") == []


def test_lenient_reading_keeps_what_it_can():
    assert charset.decode(b"M\xfcller", terms("ISO_IR 192"), "PN") == "M\ufffdller"
    assert charset.decode(b"\xc8\xab", terms(KOREAN), "PN") == "홍"
    assert charset.decode(b"\xe4", terms("ISO_IR 100\\KLINGON"), "PN") == "ä"


@pytest.mark.parametrize("declared", ["", "ISO_IR 100", "GBK", JAPANESE])
def test_a_character_that_the_set_lacks_is_never_replaced(declared):
    with pytest.raises(UnicodeError):
        charset.encode("홍", terms(declared), "LO")


@pytest.mark.parametrize("declared", ALPHABETS)
@given(data=st.data(), vr=st.sampled_from(["PN", "LO", "LT"]))
def test_encoded_text_reads_back(declared, data, vr):
    text = data.draw(st.text(ALPHABETS[declared] + "Az ^=\\\r\n"))
    raw = charset.encode(text, terms(declared), vr)
    assert charset.decode_strictly(raw, terms(declared), vr) == text


# pydicom lacks IR 203, and keeps the escape sequence of IR 58 in the text.
@pytest.mark.parametrize("declared", [a for a in ALPHABETS if not a.endswith(("203", "58"))])
def test_pydicom_reads_what_the_plugin_encodes(declared):
    text = f"A {ALPHABETS[declared]} z\r\n{ALPHABETS[declared]}"
    raw = charset.encode(text, terms(declared), "LT")
    assert decode_bytes(raw, convert_encodings(list(terms(declared))), {0x0A, 0x0D}) == text


DECLARED_SETS = st.lists(
    st.sampled_from([*sorted(DEFINED), "", "UTF-8", "ISO_IR 87", "?"]), max_size=3
)
PIECES = st.sampled_from([b"\x1b", b"\x1b$B", b"\x1b(J", b"\x1b$)C", b"\x1b$(D", b"^", b"\xc8\xab"])


@given(DECLARED_SETS, st.lists(PIECES | st.binary(max_size=3)))
def test_any_bytes_can_be_read_and_both_readings_agree(declared, pieces):
    raw = b"".join(pieces)
    text = charset.decode(raw, tuple(declared), "PN")
    assert charset.decode_strictly(raw, tuple(declared), "PN") in (None, text)
    assert "\x1b" not in text


@given(DECLARED_SETS)
def test_an_intended_character_set_needs_no_further_correction(declared):
    meant = intended(tuple(declared))
    assert meant is None or intended(meant) == meant


@pytest.mark.parametrize(
    ("name", "raw", "text"),
    [
        ("ISO_IR 100", b"\xe4", "ä"),
        ("iso-8859-5", b"\xe4", "ф"),
        (" utf8 ", b"\xc3\xa4", "ä"),
        ("windows-1252", b"\x80", "€"),
        ("Windows 1251", b"\xe4", "д"),
        ("windows-874", b"\xa1", "ก"),
        ("Shift_JIS", b"\x95\x5c", "表"),
        ("Windows-31J", b"\xfb\xfc", "髙"),
        ("Big5", b"\xb3\x5c", "許"),
        ("EUC-KR", b"\xc8\xab", "홍"),
        ("ISO_IR 149", b"\xc8\xab", "홍"),
        ("ISO-2022-JP", b"\x1b$B;3\x1b(B", "山"),
        (JAPANESE, b"\x1b$B;3\x1b(B", "山"),
        ("windows-1252", b"\x81", None),
    ],
)
def test_assumed_encodings(name, raw, text):
    encoding = charset.assumed_encoding(name)
    assert charset.assumed_encoding(encoding) == encoding
    assert charset.decode_assumed(raw, encoding, "LO") == text


@pytest.mark.parametrize(
    "name", ["", "klingon", "UTF-16", "cp037", "utf-7", "hex", "rot13", "unicode_escape", "a\0"]
)
def test_an_encoding_that_dicom_text_cannot_be_in_is_refused(name):
    with pytest.raises(ValueError, match="windows-1252"):
        charset.assumed_encoding(name)
