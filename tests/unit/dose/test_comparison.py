from zoneinfo import ZoneInfo

import pytest

from orthanc_conformance.dicom.index import ElementIndex
from orthanc_conformance.dicom.keyword_tags import from_dataset
from orthanc_conformance.dose.comparison import DoseComparison
from orthanc_conformance.dose.series import read_series
from orthanc_conformance.dose.settings import DoseCheckSettings
from orthanc_conformance.rules.examples import coded
from orthanc_conformance.worklist.item import ItemSource, WorklistItem
from orthanc_conformance.worklist.protocol_context import ProtocolContext, Radiopharmaceutical
from tests.support.pet import ENHANCED_PET, GALLIUM_68, NM, injection, pet_image

BERLIN = ZoneInfo("Europe/Berlin")


def order(dose="370 MBq", start="20270105083000", *, agent="FDG", step="S1", **changes):
    context = ProtocolContext(Radiopharmaceutical(agent, total_dose=dose, start_date_time=start))
    protocol = {"ProtocolContextSequence": list(map(from_dataset, context.content_items(str)))}
    steps = [{"ScheduledProcedureStepID": step, "ScheduledProtocolCodeSequence": [protocol]}]
    values = {"PatientID": "P1001", "PatientWeight": "70", "ScheduledProcedureStepSequence": steps}
    return WorklistItem(step, ItemSource.REST, values | changes)


def findings(image, *orders, **tolerances):
    with ElementIndex(image) as index:
        series = read_series(index)
    comparison = DoseComparison(series, DoseCheckSettings(**tolerances), BERLIN)
    return comparison.findings(list(orders) or [order()])


def differing(image, *orders, **tolerances):
    return [each.path.rpartition(".")[2] for each in findings(image, *orders, **tolerances)]


def at(date_time=None, time=None, dose="370000000"):
    return injection(
        dose, RadiopharmaceuticalStartDateTime=date_time, RadiopharmaceuticalStartTime=time
    )


@pytest.mark.parametrize(
    "image",
    [
        pet_image(),
        pet_image(injection("370"), sop_class=ENHANCED_PET),
        pet_image(injection("370"), sop_class=NM),
        pet_image(injection("3.5e8"), PatientWeight="72.5"),
        pet_image(injection("3.34e8")),
        pet_image(injection(), injection("0", RadiopharmaceuticalStartDateTime=None)),
        pet_image(at("20270105083400")),
        pet_image(at(time="083000.00")),
        pet_image(at("20270105073000+0000")),
        pet_image(at(time="0730"), TimezoneOffsetFromUTC="+0000"),
        pet_image(at("20270105", "0830")),
        pet_image(injection(RadionuclideCodeSequence=coded("F18", "99X", "F-18"))),
    ],
    ids=lambda _: "",
)
def test_an_image_that_agrees_with_its_order_has_no_finding(image):
    assert findings(image) == []


@pytest.mark.parametrize(
    ("image", "keyword", "words"),
    [
        (pet_image(injection("3700000000")), "RadionuclideTotalDose", "10 times the order's"),
        (pet_image(injection("3700"), sop_class=NM), "RadionuclideTotalDose", "10 times"),
        (pet_image(injection("307000000")), "RadionuclideTotalDose", "0.83 times"),
        (pet_image(injection("370")), "RadionuclideTotalDose", "is in MBq, where"),
        (pet_image(injection(), sop_class=ENHANCED_PET), "RadionuclideTotalDose", "is in Bq"),
        (pet_image(injection("1e7")), "RadionuclideTotalDose", "entered in mCi"),
        (pet_image(at("20270105093000")), "RadiopharmaceuticalStartDateTime", "60 min later"),
        (pet_image(at("20270104083000")), "RadiopharmaceuticalStartDateTime", "1440 min earlier"),
        (pet_image(at(time="082000")), "RadiopharmaceuticalStartTime", "10 min earlier"),
        (pet_image(injection("0")), "RadionuclideTotalDose", "blank or zero"),
        (pet_image(injection(None), sop_class=NM), "RadionuclideTotalDose", "blank or zero"),
        (pet_image(at()), "RadiopharmaceuticalStartDateTime", "blank"),
        (pet_image(PatientWeight=None), "PatientWeight", "blank or zero"),
        (pet_image(RadiopharmaceuticalInformationSequence=[]), "Sequence", "no injection"),
        (pet_image(injection(RadionuclideHalfLife="109.77")), "RadionuclideHalfLife", "F-18"),
        (
            pet_image(at(time="082500", dose="334e6"), PatientWeight="73.4"),
            "RadionuclideTotalDose",
            "SUV 20% too high",
        ),
        (
            pet_image(at(time="083400", dose="400e6"), PatientWeight="67"),
            "RadionuclideTotalDose",
            "SUV 14% too low",
        ),
        (pet_image(PatientWeight="154"), "PatientWeight", "in pounds"),
        (
            pet_image(injection(RadionuclideCodeSequence=GALLIUM_68)),
            "RadionuclideCodeSequence",
            "is Ga-68, but the order's is F-18",
        ),
        (
            pet_image(injection(RadionuclideCodeSequence=None, RadionuclideHalfLife="4062")),
            "RadionuclideHalfLife",
            "F-18",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_slip_is_reported_where_it_is(image, keyword, words):
    (finding,) = findings(image)
    assert finding.path.endswith(keyword)
    assert words in finding.message


def test_a_dose_corrected_for_decay_to_another_time_agrees():
    an_hour_on = str(round(370e6 * 2 ** (-60 / 109.77)))
    assert findings(pet_image(at("20270105093000", dose=an_hour_on))) == []
    assert differing(pet_image(at("20270105083000", dose=an_hour_on))) == ["RadionuclideTotalDose"]


def test_decay_follows_elapsed_time_when_the_clocks_change():
    an_hour_on = str(round(370e6 * 2 ** (-60 / 109.77)))
    image = pet_image(at("20270328033000", dose=an_hour_on))
    assert findings(image, order(start="20270328013000")) == []


def test_a_time_without_a_date_may_lie_across_midnight():
    assert findings(pet_image(at(time="000100")), order(start="20270104235900")) == []


def test_tolerances_are_the_sites_to_choose():
    image = pet_image(at("20270105083200", dose="390000000"), PatientWeight="71")
    assert findings(image) == []
    strict = {"dose_tolerance_percent": 2, "time_tolerance_minutes": 1}
    assert differing(image, **strict, weight_tolerance_percent=1) == [
        "RadionuclideTotalDose",
        "RadiopharmaceuticalStartDateTime",
        "PatientWeight",
    ]


def test_each_step_of_an_exam_has_its_own_injection():
    rest, stress = order(step="REST"), order("1110 MBq", "20270105120000", step="STRESS")
    second = at("20270105120000", dose="1110000000")
    assert findings(pet_image(second), rest, stress) == []
    assert "RadionuclideTotalDose" in differing(pet_image(second), rest)


def test_a_second_tracer_that_the_order_omits_is_no_fault():
    gallium = injection("1", RadionuclideCodeSequence=GALLIUM_68)
    assert findings(pet_image(gallium, injection())) == []
    assert differing(pet_image(gallium, injection("1e9"))) == ["RadionuclideTotalDose"]


def test_an_order_with_no_value_judges_nothing():
    image = pet_image(RadiopharmaceuticalInformationSequence=[], PatientWeight="")
    assert findings(image, order(None, None, PatientWeight="")) is None


@pytest.mark.parametrize("midnight", [{"time": "000000.00"}, {"date_time": "20270105000000"}])
def test_midnight_with_no_dose_is_a_form_that_nobody_filled_in(midnight):
    assert all("blank" in each.message for each in findings(pet_image(at(**midnight, dose="0"))))
    assert findings(pet_image(at(**midnight, dose="0")), order(None, None)) == []
    assert "510 min earlier" in findings(pet_image(at(**midnight)))[0].message


def test_slips_that_offset_each_other_leave_the_suv_right():
    assert findings(pet_image(injection("400e6"), PatientWeight="73.4")) == []


def test_the_sum_has_a_tolerance_of_its_own_or_follows_the_others():
    image = pet_image(at(time="082500", dose="334e6"), PatientWeight="73.4")
    assert findings(image, suv_tolerance_percent=25) == []
    assert findings(pet_image(at(time="085500")), time_tolerance_minutes=30) == []


def test_minutes_count_for_a_short_half_life_but_their_rounding_does_not():
    ammonia = order(agent="Ammonia N^13^")
    nitrogen = {"RadionuclideCodeSequence": None, "RadionuclideHalfLife": "598"}
    assert findings(pet_image(at(time="083050") | nitrogen), ammonia) == []
    (finding,) = findings(pet_image(at(time="083400") | nitrogen), ammonia)
    assert "SUV 24% too low" in finding.message


@pytest.mark.parametrize("offset", ["+0100", "+0200"])
@pytest.mark.parametrize("stated", [{"time": "023000"}, {"date_time": "20271031023000"}])
def test_a_time_in_the_hour_that_comes_twice_may_be_either(offset, stated):
    assert findings(pet_image(at(**stated)), order(start=f"20271031023000{offset}")) == []


def test_an_offset_in_the_image_tells_the_two_hours_apart():
    (finding,) = findings(pet_image(at("20271031023000+0200")), order(start="20271031023000+0100"))
    assert "60 min earlier" in finding.message
