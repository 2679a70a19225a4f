from datetime import date, datetime, time, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from orthanc_conformance.worklist import times

BERLIN = times.site_zone("Europe/Berlin")


@pytest.mark.parametrize(
    "text",
    [
        *("20270125", "2027-01-25", "2027/1/25", "2027.01.25", " 2027-01-25\u00a0"),
        *("25.1.2027", "25/01/2027", "1/25/2027", "25 Jan 2027", "25-JAN-2027", "January 25, 2027"),
        *("2027年1月25日", "２０２７０１２５", "2027-01-25T00:00:00Z", "2027-01-25 00:00:00.000"),
    ],
)
def test_spellings_of_a_date(text):
    assert times.parse_date(text) == date(2027, 1, 25)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("05/01/2027", "either way round"),
        ("25.01.27", "four-digit year"),
        ("2027-02-30", "no such day"),
        ("2027-01-251", "four-digit year"),
        ("30000101", "before 3000"),
        ("2027-01-24T23:00:00Z", "a date alone"),
        ("9" * 100, "too long"),
    ],
)
def test_a_doubtful_date_is_refused_with_the_cause(text, cause):
    with pytest.raises(ValueError, match=cause) as error:
        times.parse_date(text)
    assert text not in str(error.value)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0830", time(8, 30)),
        ("8:30", time(8, 30)),
        ("8.30", time(8, 30)),
        ("8h30", time(8, 30)),
        ("083015,5", time(8, 30, 15, 500000)),
        ("8:30 PM", time(20, 30)),
        ("12:05\u202fa.m.", time(0, 5)),
        ("12:05 pm", time(12, 5)),
    ],
)
def test_spellings_of_a_time(text, expected):
    assert times.parse_time(text) == expected


@pytest.mark.parametrize("text", ["830", "2400", "08:60", "13:00 PM", ""])
def test_what_is_no_time_is_refused(text):
    with pytest.raises(ValueError, match=r"time|hour"):
        times.parse_time(text)


@pytest.mark.parametrize(
    "text",
    [
        *("20270705083000", "202707050830+0200", "2027-07-05T06:30:00.000Z"),
        *("2027-07-05 02:30-04:00", "5.7.2027, 8:30", "2027-07-04T23:30:00 -07"),
    ],
)
def test_an_instant_is_given_in_the_sites_zone(text):
    assert times.to_dt(times.parse_datetime(text, BERLIN)) == "20270705083000+0200"


@pytest.mark.parametrize("text", ["2027-03-28 02:30", "2027-10-31 02:30"])
def test_a_time_that_the_clocks_skip_or_repeat_is_not_exact(text):
    assert times.parse_datetime(text, BERLIN).minute == 30
    with pytest.raises(ValueError, match="add the offset"):
        times.parse_datetime(text, BERLIN, exact=True)


def test_an_offset_settles_a_repeated_time():
    second = times.parse_datetime("2027-10-31 02:30+01:00", BERLIN, exact=True)
    assert times.to_dt(second) == "20271031023000+0100"


def test_the_systems_zone_knows_summer_time(monkeypatch):
    monkeypatch.setenv("TZ", "America/New_York")
    offsets = [times.site_zone().utcoffset(datetime(2027, month, 1)) for month in (1, 7)]
    assert offsets == [timedelta(hours=-5), timedelta(hours=-4)]


def test_a_misspelt_zone_gets_a_suggestion():
    with pytest.raises(ValueError, match='Did you mean "Europe/Berlin"'):
        times.site_zone("Europe/Berlim")


@given(st.datetimes(datetime(1970, 1, 1), datetime(2100, 1, 1)))
def test_what_is_written_reads_back(moment):
    assert times.parse_datetime(times.to_dt(moment), BERLIN).replace(tzinfo=None) == moment
