"""These tests flood the list of devices with names, on SQLite and on PostgreSQL."""

import concurrent.futures
import json

import pytest

from orthanc_conformance.devices import limit, tally, totals
from orthanc_conformance.devices.device import OTHER_DEVICES, CountSource
from orthanc_conformance.devices.gauge import DeviceGauges
from orthanc_conformance.engine.instance_info import InstanceInfo, Origin, Sender
from orthanc_conformance.health.metrics import Metrics
from orthanc_conformance.records.connection import RecordsUnavailable
from tests.support.devices import Site

RULE = "value-too-long"
OTHER = OTHER_DEVICES.calling_aet
MONDAY, TUESDAY = "2026-03-02", "2026-03-03"


@pytest.fixture
def site(database, monkeypatch):
    """Return a site whose list has four permanent places and two provisional ones."""
    monkeypatch.setattr(limit, "MAX_DEVICES", 6)
    monkeypatch.setattr(limit, "PROVISIONAL_PLACES", 2)
    return Site(database)


def flood(site, count, prefix="X", objects=1, **details):
    for number in range(count):
        for _ in range(objects):
            site.receive(f"{prefix}{number}", RULE, **details)
        if number % 3 == 0:
            site.totals.flush()
    site.totals.flush()


def listed(site, **options):
    return {device["CallingAet"]: device for device in site.devices(**options)}


def rows(database, table):
    with database.read() as transaction:
        return transaction.run(f"SELECT count(*) FROM {table}")[0][0]


def test_a_flood_changes_nothing_about_earlier_devices_and_is_counted_in_full(site, database):
    site.receive("RARE", day="2020-01-01")
    site.receive("CT1", RULE)
    site.post("/accept", Reason="Ticket 7")
    before = listed(site)
    flood(site, 40, fixed=True, refused=True)
    after = listed(site)
    assert {name: after[name] for name in before} == before
    other = after[OTHER]
    assert [name for name in after if after[name]["Combined"]] == [OTHER]
    for counts in other["Rules"][0], other["Rules"][0]["Faults"][0]:
        assert (counts["Objects"], counts["Repaired"], counts["Refused"]) == (36, 36, 36)
    assert (other["Objects"], other["Trend"][0]["Objects"]) == (36, 36)
    assert other["Rules"][0]["Faults"][0]["State"] == "Counted"
    tables = "devices", "watched_devices", "provisional_devices", "device_faults", "device_totals"
    assert [rows(database, table) for table in tables] == [7, 6, 2, 6, 13]


def test_a_device_gets_in_after_a_flood_and_outlasts_a_flood_of_single_objects(site):
    flood(site, 20)
    flood(site, 1, "CT", objects=2)
    flood(site, 20, "Y")
    assert listed(site)["CT0"]["Objects"] == 2


@pytest.mark.parametrize("reason", ["second day", "accepted fault", "new fault", None])
def test_only_an_established_device_keeps_its_provisional_place(site, reason):
    flood(site, 20, objects=3, day="2026-03-01")
    site.receive("CR1", RULE, day=MONDAY, software="1")
    id = listed(site)["CR1"]["ID"]
    if reason == "second day":
        site.receive("CR1", day=TUESDAY)
    elif reason == "accepted fault":
        site.post(f"/{id}/accept", Reason="Ticket 7")
    elif reason == "new fault":
        site.receive("CR1", RULE, path="Rows", day=MONDAY, software="2")
    flood(site, 20, "Y", objects=3)
    assert ("CR1" in listed(site)) == bool(reason)


def test_the_limit_holds_when_every_device_is_established(site):
    for number in range(12):
        for day in MONDAY, TUESDAY:
            site.receive(f"CT{number}", day=day)
        site.totals.flush()
    objects = {name: device["Objects"] for name, device in listed(site).items()}
    assert objects == {f"CT{number}": 2 for number in range(6)} | {OTHER: 12}


def test_records_above_the_limit_stay_whole_and_go_on_counting(site, monkeypatch):
    with monkeypatch.context() as earlier_release:
        earlier_release.setattr(limit, "MAX_DEVICES", 100)
        flood(site, 10, "OLD")
    flood(site, 20)
    flood(site, 10, "OLD")
    found = listed(site)
    assert [found[f"OLD{number}"]["Objects"] for number in range(10)] == [2] * 10
    assert (len(found), found[OTHER]["Objects"]) == (13, 18)


def test_the_other_devices_have_a_limited_number_of_faults(site, monkeypatch):
    monkeypatch.setattr(tally, "MAX_FAULTS_OF_A_DEVICE", 2)
    for number in range(20):
        flood(site, 1, f"X{number}-", path=f"Private{number}")
    faults = listed(site)[OTHER]["Rules"][0]["Faults"]
    assert sorted(fault["Objects"] for fault in faults) == [1, 1, 12]


def test_a_flood_during_an_outage_leaves_memory_for_listed_devices(site, database, monkeypatch):
    def fail(topic):
        raise RecordsUnavailable("down")

    flood(site, 1, "CT")
    monkeypatch.setattr(totals, "_MAX_PENDING_LINES", 30)
    with monkeypatch.context() as outage:
        outage.setattr(database, "write", fail)
        for number in range(200):
            info = InstanceInfo(station_name=str(number), software_versions=str(number))
            site.totals.count_stored(info, Sender(Origin.REST), [], "id")
        site.receive("CT0", RULE)
        assert len(site.totals._latest) <= limit.MAX_DEVICES
        with pytest.raises(RecordsUnavailable):
            site.totals.flush()
    assert listed(site)["CT0"]["Objects"] == 2
    assert sum(device["Objects"] for device in site.devices()) == 202


def test_two_nodes_share_the_limit(site, database):
    with concurrent.futures.ThreadPoolExecutor(2) as pool:
        list(pool.map(flood, [site, Site(database)], [30, 30]))
    assert len(site.devices()) == 7
    assert sum(device["Objects"] for device in site.devices()) == 60


def test_an_audit_has_its_own_list_and_leaves_nothing_behind(site, database):
    flood(site, 6)
    before, audit = listed(site), totals.DeviceTotals(database, CountSource.AUDIT)
    for number in reversed(range(20)):
        info = InstanceInfo(modality="CT", manufacturer="ACME")
        audit.count_object(info, Sender(Origin.OTHER, f"X{number}"))
        audit.flush()
    assert listed(site, source="audit")[OTHER]["Objects"] == 14
    with database.write(tally.TOPIC) as transaction:
        tally.forget(transaction, CountSource.AUDIT)
    assert listed(site) == before
    tables = "devices", "watched_devices", "provisional_devices"
    assert [rows(database, table) for table in tables] == [6, 6, 2]


@pytest.mark.parametrize(
    ("names", "is_full", "other"), [(5, False, None), (6, True, None), (7, True, OTHER_DEVICES.id)]
)
def test_the_route_and_the_metrics_say_when_the_list_is_full(site, names, is_full, other):
    flood(site, names)
    answer = json.loads(site.get(search="no such device").body)
    assert (answer["MaxDevices"], answer["IsFull"], answer["OtherDevices"]) == (6, is_full, other)
    DeviceGauges(site.fault_acceptance, metrics := Metrics()).update()
    text = metrics.exposition().decode()
    assert f'_devices{{source="gate"}} {min(names, 6)}.0' in text
    assert "_devices_limit 6.0" in text


def test_no_override_is_offered_for_the_other_devices(site):
    flood(site, 7)
    assert site.get(f"/{OTHER_DEVICES.id}/repair", rule=RULE).status == 409
