"""This benchmark times the overview and the first page of devices at a large site."""

import datetime
import functools
import tempfile
from pathlib import Path

from pydicom.datadict import keyword_dict

from orthanc_conformance.devices.new_faults import NewFaultDetector, NewFaultSettings
from orthanc_conformance.devices.totals import DeviceTotals
from orthanc_conformance.engine.instance_info import InstanceInfo, Origin, Sender
from orthanc_conformance.records.database import Database
from orthanc_conformance.rules.catalogue import RuleCatalogue
from orthanc_conformance.rules.finding import Finding
from tools.bench.measuring import in_turn, orthanc, ratios, spread
from tools.demo.narration import call, download

_DEVICES, _RULES, _ATTRIBUTES, _DAYS = 500, 10, 10, 30


def run() -> None:
    """Time each view with all the devices, and with a tenth of them."""
    print(f"Seconds, with {_DEVICES} devices, {_RULES * _ATTRIBUTES} faults each, {_DAYS} days")
    large, small = _measure(_DEVICES), _measure(_DEVICES // 10)
    for view, seconds in large.items():
        print(f"  {view}: {spread(seconds)}; ratio to a tenth: {ratios(seconds, small[view])}")


def _measure(devices: int) -> dict[str, list[float]]:
    with tempfile.TemporaryDirectory() as name:
        server = orthanc(Path(name), stock=False)
        _fill(Path(server.configuration["Conformance"]["DataDirectory"]), devices)
        with server:
            first = call(server, "/conformance/devices?limit=1")["Devices"][0]["ID"]
            views = {
                "Overview": "overview",
                "Devices": "devices?limit=20",
                "A search": "devices?limit=20&search=ct4",
                "One device": f"devices/{first}",
                "Metrics": "metrics",
            }
            sides = {
                view: functools.partial(download, server, f"/conformance/{path}")
                for view, path in views.items()
            }
            return in_turn(sides, 5)


def _fill(directory: Path, devices: int) -> None:
    rules = list(RuleCatalogue())[:_RULES]
    keywords = sorted(filter(None, keyword_dict))[:_ATTRIBUTES]
    findings = [Finding.of(rule, keyword, "") for rule in rules for keyword in keywords]
    directory.mkdir(parents=True, exist_ok=True)
    database = Database(directory)
    totals = DeviceTotals(
        database,
        new_fault_detector=NewFaultDetector(NewFaultSettings(), (rule.id for rule in rules)),
    )
    today = datetime.datetime.now(datetime.UTC).date()
    for number in range(devices):
        device = InstanceInfo(modality="CT"), Sender(Origin.CSTORE, f"CT{number}")
        for back in range(_DAYS):
            day = (today - datetime.timedelta(back)).isoformat()
            totals.count_object(*device, day=day)
            totals.count_findings(*device, findings, "instance", day=day)
        totals.flush()
    database.close()
