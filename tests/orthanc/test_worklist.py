"""These tests query the worklist on Orthanc's own DICOM port, as modalities do."""

import pytest

from orthanc_conformance.dicom.keyword_tags import (
    PROTOCOL_CONTEXT,
    PROTOCOLS,
    START_DATE,
    START_TIME,
    STATIONS,
)
from tests.support.worklist import (
    FDG,
    OPEN_TO_QUERIES,
    STEPS,
    context_of,
    dataset,
    find,
    findscu,
    item,
    query,
)

NAMES = {
    "CN": "Wang^XiaoDong=王^小东",
    "JP": "Yamada^Tarou=山田^太郎=やまだ^たろう",
    "DE": "Müller^Jörg",
}
PERFORMER = "ScheduledPerformingPhysicianName"
CODE = {"CodeValue": "", "CodingSchemeDesignator": "", "CodeMeaning": ""}
CONTEXT = {
    "349358000": "35321007",
    "123003": "20270105083000+0100",
    "123006": (370e6, "Bq"),
}


@pytest.fixture(scope="module")
def orthanc(start_module_orthanc):
    settings = {"Worklist": {"Enable": True, "TimeZone": "Europe/Berlin"}}
    server = start_module_orthanc(settings, config=OPEN_TO_QUERIES)
    steps = {
        "CN": {STATIONS: "PET1\\PET2", PERFORMER: "Li^Na=李^娜"},
        "JP": {"Modality": "CT", STATIONS: "CT1", START_TIME: "1000"},
        "DE": {"Modality": "MR", STATIONS: None, START_DATE: "20270106", START_TIME: "230000"},
    }
    for number, (key, step) in enumerate(steps.items()):
        tags = {"PatientName": NAMES[key], "AccessionNumber": key, "PatientID": f"P{number}"}
        body = {"Tags": item(step, StudyInstanceUID=f"1.2.{number}", **tags)}
        if key == "CN":
            body["Radiopharmaceutical"] = FDG
        server.post("/conformance/worklist", json=body).raise_for_status()
    return server


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        (query(PatientID="P1"), "JP"),
        (query(PatientID="P?"), "CN DE JP"),
        (query(PatientID="nobody"), ""),
        (query(PatientName="MÜLLER^*"), "DE"),
        (query(PatientName="mü*", SpecificCharacterSet="ISO_IR 100"), "DE"),
        (query(PatientName="王*", SpecificCharacterSet="GB18030"), "CN"),
        (query(PatientName="山田^太郎", SpecificCharacterSet="\\ISO 2022 IR 87"), "JP"),
        (query(StudyInstanceUID="1.2.0\\1.2.2"), "CN DE"),
        (query({"Modality": "CT"}), "JP"),
        (query({"Modality": "CT\\MR"}), "DE JP"),
        (query({STATIONS: "PET2"}), "CN"),
        (query({STATIONS: "?ET2"}), "CN"),
        (query({STATIONS: "*", PERFORMER: "*"}), "CN DE JP"),
        (query({PERFORMER: "li^na"}), "CN"),
        (query({START_DATE: "20270106-"}), "DE"),
        (query({START_DATE: "20270105", START_TIME: "0930"}), "CN"),
        (query({START_DATE: "20270105", START_TIME: "100000-120000"}), "JP"),
        (query({START_DATE: "20270105-20270106", START_TIME: "1000-2300"}), "DE JP"),
        (query({PROTOCOLS: [CODE]}), "CN DE JP"),
        (query({PROTOCOLS: [CODE | {"CodeValue": "UNSPECIFIED"}]}), "CN"),
        (query({PROTOCOLS: [{PROTOCOL_CONTEXT: [{"ValueType": "TEXT"}]}]}), "CN DE JP"),
    ],
)
def test_matches_arrive_with_their_step(orthanc, keys, expected):
    found = find(orthanc.dicom_port, keys)
    assert found.accessions == expected.split()
    assert all(answer[STEPS][0].ScheduledProcedureStepID == "S1" for answer in found.answers)


def test_names_arrive_whole_for_both_clients(orthanc):
    for answers in (findscu(orthanc.dicom_port), find(orthanc.dicom_port).answers):
        assert {answer.AccessionNumber: answer.PatientName for answer in answers} == NAMES


def test_every_requested_key_comes_back_and_no_other(orthanc):
    step = {"ScheduledStationName": "", PERFORMER: ""}
    more = {"PregnancyStatus": [], "MedicalAlerts": "", "ReferencedStudySequence": []}
    more["RequestedProcedureCodeSequence"] = [CODE]
    keys = query(step, PatientID="P2", **more)
    answer = find(orthanc.dicom_port, keys).only
    assert set(answer.dir()) == {*keys, "SpecificCharacterSet"}
    assert set(answer[STEPS][0].dir()) == set(keys[STEPS][0])
    assert all(answer[keyword].is_empty for keyword in more)


def test_a_private_key_does_not_fail_the_query(orthanc):
    keys = dataset(query(PatientID="P1"))
    keys.private_block(0x0009, "ACME", create=True).add_new(1, "LO", "")
    assert find(orthanc.dicom_port, keys).accessions == ["JP"]


def content_keys(**more):
    values = {"ValueType": "", "NumericValue": "", "DateTime": ""}
    codes = ("ConceptNameCodeSequence", "ConceptCodeSequence", "MeasurementUnitsCodeSequence")
    return [values | {keyword: [CODE] for keyword in codes} | more]


@pytest.mark.parametrize(
    "protocols",
    [
        [],
        [CODE | {PROTOCOL_CONTEXT: []}],
        [CODE | {PROTOCOL_CONTEXT: content_keys(ContentItemModifierSequence=content_keys())}],
    ],
    ids=["whole protocol", "whole context", "each key"],
)
def test_the_protocol_context_arrives_however_it_is_asked_for(orthanc, protocols):
    keys = query({PROTOCOLS: protocols}, AccessionNumber="CN")
    for answer in (*findscu(orthanc.dicom_port, keys), find(orthanc.dicom_port, keys).only):
        assert context_of(answer).items() >= CONTEXT.items()


def test_a_match_that_orthanc_would_strip_of_its_step_is_left_out_and_logged(orthanc):
    keys = query({START_DATE: "20270105-20270107", START_TIME: "0900-1100"})
    assert find(orthanc.dicom_port, keys).accessions == ["CN", "JP"]
    assert "PET1 does not get 1 matching worklist item(s)" in orthanc.log


@pytest.mark.filterwarnings("ignore:Invalid value")
def test_orthanc_itself_refuses_a_star_for_a_time(orthanc):
    assert find(orthanc.dicom_port, query({START_TIME: "*"})) == (0xC000, [])
    assert "Wildcards are not allowed on tag 0040,0003" in orthanc.log


def test_case_sensitive_names_give_no_answer_without_its_step(start_orthanc):
    config = OPEN_TO_QUERIES | {"CaseSensitivePN": True}
    server = start_orthanc({"Worklist": {"Enable": True}}, config=config)
    body = {"Tags": item({PERFORMER: "Li^Na"})}
    server.post("/conformance/worklist", json=body).raise_for_status()
    assert find(server.dicom_port, query({PERFORMER: "Li*"})).only[STEPS][0].Modality == "PT"
    assert find(server.dicom_port, query({PERFORMER: "li*"})).accessions == []
    assert "PET1 does not get 1 matching worklist item(s)" in server.log


@pytest.mark.filterwarnings("ignore:Invalid value")
def test_a_bad_key_fails_the_query_and_is_named(orthanc):
    assert find(orthanc.dicom_port, query(PatientBirthDate="1961")) == (0xC000, [])
    assert "PatientBirthDate is neither a valid DA value" in orthanc.log
    assert orthanc.metric("worklist_queries_total", result="refused") == 1
    assert orthanc.metric("internal_errors_total") == 0


def test_latin1_is_warned_about_and_empties_no_name(start_orthanc):
    config = OPEN_TO_QUERIES | {"DefaultEncoding": None}
    orthanc = start_orthanc({"Worklist": {"Enable": True}}, config=config)
    assert "DefaultEncoding is Latin1" in orthanc.log
    for number, name in enumerate((*NAMES.values(), "王^小东")):
        body = {"Tags": item(PatientName=name, PatientID=f"P{number}")}
        orthanc.post("/conformance/worklist", json=body).raise_for_status()
    names = {str(answer.PatientName) for answer in find(orthanc.dicom_port).answers}
    assert names == {"Wang^XiaoDong", "Yamada^Tarou", "Müller^Jörg", "?^??"}
    assert orthanc.metric("worklist_unencodable_answers_total") == 3
    assert "characters in PatientName" in orthanc.log
    assert "Yamada" not in orthanc.log
