"""These tests send a dose report with a wrong unit to a real Orthanc."""

from tests.support.reports import changed, encoded, in_unit
from tests.support.standard_reports import PROJECTION_DOSE

FILED = {"PatientID": "PHANTOM-1", "StudyInstanceUID": "2.25.10", "SeriesInstanceUID": "2.25.11"}
RIGHT = PROJECTION_DOSE | FILED
WRONG = changed(RIGHT, "122130", lambda item: [in_unit(item, "dGy.cm2")])


def test_a_policy_that_does_not_name_the_group_stores_it_as_it_came(start_orthanc):
    orthanc = start_orthanc({"Coerce": ["all"], "Reject": ["all"]})
    stored = orthanc.post("/instances", encoded(WRONG)).json()["ID"]
    assert orthanc.get(f"/instances/{stored}/file").content == encoded(WRONG)
    findings = orthanc.get(f"/conformance/instances/{stored}").json()["Findings"]
    [found] = [each for each in findings if each["Rule"].startswith("template")]
    assert found["Rule"] == "template-unit"
    assert "At Irradiation Event X-Ray Data 1 > Dose Area Product." in found["Message"]


def test_a_policy_that_names_the_group_refuses_it(start_orthanc):
    orthanc = start_orthanc({"Reject": ["template"]})
    assert not orthanc.post("/instances", encoded(WRONG)).ok
    assert orthanc.post("/instances", encoded(RIGHT)).ok
