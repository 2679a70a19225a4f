from datetime import date

import pytest

from orthanc_conformance.dicom import dates


def test_a_date_is_eight_ascii_digits_that_name_a_day():
    assert dates.read_date("20280229") == date(2028, 2, 29)
    for text in ("", "20270229", "00000101", "202701", "2027-01-05", "20270105\n", "２０２７0105"):
        assert dates.read_date(text) is None


@pytest.mark.parametrize(
    ("text", "parts", "valid"),
    [
        ("08", (8, None, None, 0), True),
        ("0800", (8, 0, None, 0), True),
        ("235960.5", (23, 59, 60, 500_000), True),
        ("083000.123456789", (8, 30, 0, 123_456), True),
        ("24", (24, None, None, 0), False),
        ("0860", (8, 60, None, 0), False),
        ("083061", (8, 30, 61, 0), False),
    ],
)
def test_a_time_keeps_its_precision(text, parts, valid):
    assert (dates.split_time(text), dates.split_time(text).is_valid) == (parts, valid)


@pytest.mark.parametrize("text", ["", "8", "083", "0830.5", "083000.", "08:30", "0830 "])
def test_other_text_is_no_time(text):
    assert dates.split_time(text) is None


def test_an_offset_is_in_seconds_and_has_a_limit():
    assert [dates.read_offset(text) for text in ("-0530", "+0000", "+1400")] == [-19800, 0, 50400]
    assert [dates.read_offset(text) for text in ("+1500", "+0160", "0100", "+01")] == [None] * 4
    assert dates.read_offset("+1500", max_hours=15) == 54000


@pytest.mark.parametrize(
    ("text", "parts", "has_minute", "has_offset"),
    [
        ("20270105", ("20270105", "", ""), False, False),
        ("2027010508+0100", ("20270105", "08", "+0100"), False, True),
        ("20270105083000.5", ("20270105", "083000.5", ""), True, False),
        ("202701", None, False, False),
    ],
)
def test_a_date_and_time_is_split(text, parts, has_minute, has_offset):
    assert dates.split_date_time(text) == parts
    assert (dates.has_minute(text), dates.has_offset(text)) == (has_minute, has_offset)
