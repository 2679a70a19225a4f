import csv
import datetime
import io
import json

import pytest

from orthanc_conformance.engine.instance_info import InstanceInfo, Origin, Sender
from orthanc_conformance.rules.finding import Finding
from orthanc_conformance.rules.rule import Severity
from tests.support.devices import Site
from tests.support.verdicts import CATALOGUE

ERROR, WARNING = "cp323-unity-meaning", "cp159-therapy-description"


@pytest.fixture
def site(database):
    return Site(database)


def test_a_report_says_how_often_since_when_and_what_the_rule_is(site):
    site.receive("CT1", day="2020-01-01")
    site.receive("CT1", ERROR, day="2020-02-01", fixed=True)
    site.receive("CT1", ERROR, day="2020-03-01")
    site.receive("CT1", ERROR, day="2020-03-01", refused=True)
    report = json.loads(site.report())
    assert (report["Objects"], report["Refused"], report["FirstSeen"]) == (4, 1, "2020-01-01")
    (fault,) = report["Rules"][0].pop("Faults")
    assert (fault["Attribute"], fault["Objects"], fault["Repaired"]) == ("B", 3, 1)
    assert (fault["FirstSeen"], fault["LastSeen"]) == ("2020-02-01", "2020-03-01")
    assert report["Rules"] == [
        {
            "Rule": ERROR,
            "Severity": "error",
            "Summary": CATALOGUE.get(ERROR).summary,
            "Explanation": CATALOGUE.get(ERROR).explanation,
            "Reference": "PS3.16 7.2.2",
            "Repair": CATALOGUE.get(ERROR).repair,
            "Objects": 3,
            "Repaired": 1,
            "Refused": 1,
            "FirstSeen": "2020-02-01",
            "LastSeen": "2020-03-01",
            "Trend": [{"Day": "2020-02-01", "Objects": 1}, {"Day": "2020-03-01", "Objects": 2}],
            "Examples": [
                {"Day": "2020-03-01", "Path": "A.B", "Instance": "instance-2020-03-01"},
                {"Day": "2020-02-01", "Path": "A.B", "Instance": "instance-2020-02-01"},
            ],
            "TotalFaults": 1,
        }
    ]


@pytest.mark.parametrize("flush_between", [False, True])
def test_an_example_keeps_its_own_path(site, flush_between):
    site.receive("CT1", ERROR, path="Stored")
    if flush_between:
        site.totals.flush()
    site.receive("CT1", ERROR, path="Refused", refused=True)
    assert json.loads(site.report())["Rules"][0]["Examples"][0]["Path"] == "Stored"


def test_slices_are_counted_the_same_on_the_quick_way(site):
    faults = [[], *([Finding(rule, Severity.ERROR, "A", "")] for rule in (ERROR, WARNING))]
    quick, slow = Sender(Origin.CSTORE, "QUICK"), Sender(Origin.CSTORE, "SLOW")
    for number, kind in enumerate([1, 1, 1, 0, 0, 2, 1, 1, 1, 1, 2, 2]):
        instance_info = InstanceInfo(software_versions=str(number // 9))
        site.totals.count_stored(instance_info, quick, faults[kind], f"slice-{number}")
        site.totals.count_object(instance_info, slow)
        site.totals.count_findings(instance_info, slow, faults[kind], f"slice-{number}")
        if number == 6:
            site.totals.flush()
    devices = json.loads(site.get().body)["Devices"]
    one, other = (json.loads(site.get(f"/{device['ID']}").body) for device in devices)
    assert one["Objects"] == other["Objects"] == 12
    assert one["Rules"] == other["Rules"] != []


def test_the_list_has_the_worst_first_and_is_searched_and_paged(site):
    site.receive("CLEAN")
    for _ in range(3):
        site.receive("NAGGING", WARNING)
    site.receive("WRONG", WARNING, ERROR)

    def titles(**options):
        return [device["CallingAet"] for device in site.devices(**options)]

    assert titles() == ["WRONG", "NAGGING", "CLEAN"]
    assert titles(offset="1", limit="1") == ["NAGGING"]
    assert titles(search="acme CP323") == ["WRONG"]
    assert titles(source="audit") == []


def test_the_list_counts_all_time_but_its_trend_is_recent(site):
    recent = (datetime.datetime.now(datetime.UTC).date() - datetime.timedelta(28)).isoformat()
    site.receive("CT1", ERROR, day="2020-01-01")
    site.receive("CT1", ERROR, day=recent)
    (rule,) = site.devices()[0]["Rules"]
    assert (rule["Objects"], rule["Trend"]) == (2, [{"Day": recent, "Objects": 1}])


def test_a_device_known_only_from_requests_and_a_removed_rule_are_reported(site):
    finding = Finding("site-gone", Severity.ERROR, "", "")
    site.totals.count_findings(InstanceInfo(), Sender(Origin.OTHER, "PET1"), [finding], "")
    report = json.loads(site.report())
    assert (report["CallingAet"], report["Objects"]) == ("PET1", 0)
    assert report["Rules"][0]["Summary"] == "This rule was removed."
    assert b"site-gone" in site.report("/csv")


def test_no_message_or_value_reaches_a_report_and_no_instance_the_export(site):
    site.receive("CT1", ERROR, fixed=True)
    assert b"Doe" not in site.get().body + site.report() + site.report("/csv")
    assert b"instance-" not in site.report("/csv")


@pytest.mark.parametrize(
    ("maker", "cell"),
    [
        ('Müller, 東芝 "X-1"', 'Müller, 東芝 "X-1"'),
        ("=1+1", "'=1+1"),
        ("+1", "'+1"),
        ("-1", "'-1"),
        ("@SUM(A1)", "'@SUM(A1)"),
        ("\t=1", "' =1"),
        ("a;=1+1", "a;'=1+1"),
        ("a\r\n=1", "a  =1"),
    ],
)
def test_a_spreadsheet_shows_a_name_and_does_not_run_it(site, maker, cell):
    site.receive("CT1", ERROR, maker=maker)
    (row,) = csv.DictReader(io.StringIO(site.report("/csv").decode("utf-8-sig")))
    assert (row["Manufacturer"], row["Rule"], row["Objects"]) == (cell, ERROR, "1")


def test_bad_requests_name_their_fault(site):
    assert site.get("/0123").status == 404
    assert json.loads(site.get(source="audt").body)["Field"] == "Source"
