import pytest

from orthanc_conformance.dicom.keyword_tags import (
    PROTOCOL_CONTEXT,
    PROTOCOLS,
    START_DATE,
    START_TIME,
    STATIONS,
    STEPS,
)
from orthanc_conformance.worklist.matching import InvalidQuery, WorklistQuery

YAMADA = "Yamada^Tarou=山田^太郎=やまだ^たろう"
EXPIRY = "ScheduledProcedureStepExpirationDateTime"


@pytest.mark.parametrize(
    ("keyword", "key", "matching", "others"),
    [
        ("PatientID", "P1", ["P1"], ["p1", "P10", ""]),
        ("PatientID", "", ["P1", ""], []),
        ("PatientID", "*", ["P1", ""], []),
        ("PatientID", "P?*", ["P1", "P10"], ["P", "XP1", ""]),
        ("PatientID", "[a].+*", ["[a].+1"], ["a.+1", "[a]xx"]),
        ("PatientName", "doe^jane", ["DOE^JANE", "Doe^Jane^^"], ["Doe^Janet", "Doe"]),
        ("PatientName", "DOE^*^*", ["Doe", "Doe^Jane"], ["Doer^Jane"]),
        ("PatientName", "MÜLLER*", ["Müller^Jörg", "Mu\u0308ller"], ["Muller"]),
        ("PatientName", "山田*", [YAMADA], ["Yamada^Tarou"]),
        ("PatientName", "yamada^tarou", [YAMADA], []),
        ("PatientName", "=山田^太郎", [YAMADA], ["山田^太郎"]),
        ("StudyInstanceUID", "1.2\\1.3", ["1.2", "1.3"], ["1.22", ""]),
        ("StudyInstanceUID", "1.*", [], ["1.2"]),
        (STATIONS, "CT2", ["CT1\\CT2", "CT2"], ["CT1", "CT22", ""]),
        ("Modality", "CT\\PT", ["CT", "PT"], ["MR"]),
        ("PatientWeight", "70", ["70.0"], ["7", ""]),
        (START_DATE, "20270105", ["20270105"], ["20270106", ""]),
        (START_DATE, "2027-01-05", ["20270105"], ["20270106"]),
        (START_DATE, "20270105-20270106", ["20270105", "20270106"], ["20270104", "20270107"]),
        (START_DATE, "-20270105", ["19990101", "20270105"], ["20270106", ""]),
        (START_DATE, "20270105-", ["20270105", "20990101"], ["20270104", ""]),
        (START_TIME, "0830", ["083000", "0830", "083059"], ["0831"]),
        (START_TIME, "080000-1000", ["08", "100000", "100059.9"], ["075959", "1001", ""]),
        (EXPIRY, "2027-2028", ["20270101", "20281231235959+0100"], ["2029"]),
    ],
)
def test_a_key_matches_some_values_and_not_others(keyword, key, matching, others):
    query = WorklistQuery({keyword: key})
    assert [value for value in matching + others if query.matches({keyword: value})] == matching


def test_ranges_of_date_and_time_make_one_period():
    query = WorklistQuery({START_DATE: "20270105-20270107", START_TIME: "2200-0600"})
    starts = ["20270105 2159", "20270105 2200", "20270106 1200", "20270107 0600", "20270107 0601"]
    steps = {s: dict(zip((START_DATE, START_TIME), s.split(), strict=True)) for s in starts}
    assert [start for start, step in steps.items() if query.matches(step)] == starts[1:4]


def test_a_sequence_matches_if_one_item_meets_all_keys_and_only_those_are_returned():
    query = WorklistQuery({PROTOCOLS: [{"CodeValue": "A", "CodingSchemeDesignator": "L"}]})
    wanted = {"CodeValue": "A", "CodingSchemeDesignator": "L"}
    halves = [{"CodeValue": "A"}, {"CodeValue": "B", "CodingSchemeDesignator": "L"}]
    assert not query.matches({})
    assert not query.matches({PROTOCOLS: halves})
    assert query.matches({PROTOCOLS: [*halves, wanted]})
    assert query.answer({PROTOCOLS: [*halves, wanted]}) == {PROTOCOLS: [wanted]}


def test_protocol_context_is_returned_and_never_matched_on():
    query = WorklistQuery(
        {PROTOCOLS: [{PROTOCOL_CONTEXT: [{"ValueType": "TEXT", "DateTime": "junk"}]}]}
    )
    tags = {PROTOCOLS: [{PROTOCOL_CONTEXT: [{"ValueType": "CODE", "DateTime": ""}]}]}
    assert query.matches({})
    assert query.matches(tags)
    assert query.answer(tags) == tags


def test_the_answer_has_every_key_asked_for_and_no_other():
    query = WorklistQuery(
        {"PatientID": "", "PatientSex": "", STEPS: [{"Modality": "", PROTOCOLS: []}]}
    )
    answer = query.answer({"PatientID": "P1", "PatientName": "Doe", STEPS: [{STATIONS: "CT1"}]})
    assert answer == {"PatientID": "P1", "PatientSex": "", STEPS: [{"Modality": "", PROTOCOLS: []}]}


@pytest.mark.parametrize("key", [[], [{}]])
def test_an_empty_sequence_asks_for_all_of_it(key):
    tags = {STEPS: [{"Modality": "CT"}]}
    assert WorklistQuery({STEPS: key}).answer(tags) == tags


def test_a_bad_date_is_refused_by_name_without_its_value():
    with pytest.raises(InvalidQuery, match=r"^PatientBirthDate is neither") as error:
        WorklistQuery({"PatientBirthDate": "1961"})
    assert "1961" not in str(error.value)


def test_many_stars_do_not_hang_the_matcher():
    assert not WorklistQuery({"PatientID": "*a" * 30 + "b"}).matches({"PatientID": "a" * 64})


@pytest.mark.parametrize(
    ("days", "matching"),
    [
        ("", "05 01,05 23,06 01,06 23"),
        ("20270105", "05 01,05 23"),
        ("20270105-20270106", "05 23,06 01"),
    ],
)
def test_a_range_of_times_may_pass_midnight(days, matching):
    day, clock = "ScheduledProcedureStepStartDate", "ScheduledProcedureStepStartTime"
    query = WorklistQuery({day: days, clock: "2200-0600"})
    starts = [(d, h) for d in ("05", "06") for h in ("01", "12", "23")]
    found = [f"{d} {h}" for d, h in starts if query.matches({day: f"202701{d}", clock: f"{h}30"})]
    assert ",".join(found) == matching
