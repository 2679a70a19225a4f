"""These tests check the metrics, alerts and dashboard with a real Prometheus and Orthanc."""

import json
import re
import subprocess

import pytest
import requests

from tests.support.orthanc import wait_until
from tests.support.prometheus import MONITORING, scraping
from tools.demo import play
from tools.demo.ris import Ris
from tools.runtime.server import Server, example_configuration, merged
from tools.runtime.steps import CHECKOUT

pytestmark = pytest.mark.full

DASHBOARD = json.loads((MONITORING / "grafana/dashboards/orthanc-conformance.json").read_text())
QUERIES = [
    pytest.param(target["expr"], id=f"{panel['title']} {target['refId']}")
    for panel in DASHBOARD["panels"]
    for target in panel.get("targets", [])
]
GRAFANA_VARIABLES = {"$instance": ".*", "$__range": "10m", "$__rate_interval": "10m"}


@pytest.fixture(scope="module")
def ris():
    with Ris() as ris:
        yield ris


@pytest.fixture(scope="module")
def orthanc(ris, tmp_path_factory):
    folder = tmp_path_factory.mktemp("orthanc")
    configuration = merged(example_configuration(folder, free_ports=True), ris.configuration)
    configuration["Conformance"]["Worklist"]["CompleteOnStableStudy"] = ["NO_MPPS"]
    with Server(folder, configuration) as server:
        yield server


@pytest.fixture(scope="module")
def prometheus(orthanc, tmp_path_factory):
    with scraping(orthanc, tmp_path_factory.mktemp("prometheus")) as server:
        yield server


@pytest.fixture(scope="module")
def before_demo(prometheus):
    """Return what each selector in the alerts finds before any traffic."""
    alerts = (MONITORING / "alerts.yml").read_text()
    selectors = re.findall(r"orthanc_conformance_\w+(?:\{.*?\})?", alerts)
    wait_until(lambda: prometheus.query("count_over_time(up[10m]) > 1"))
    return {selector: prometheus.query(selector) for selector in [*selectors, "ALERTS"]}


@pytest.fixture(scope="module")
def after_demo(before_demo, orthanc, prometheus, ris):
    play(orthanc, ris)
    return prometheus


@pytest.fixture(scope="module")
def exposition(after_demo, orthanc):
    return requests.get(f"{orthanc.url}/conformance/metrics", timeout=60).text


def test_what_alerts_depend_on_exists_from_the_start_and_none_fires(before_demo):
    assert [selector for selector, series in before_demo.items() if not series] == [
        "orthanc_conformance_new_faults",  # A gauge by device: its alert needs no earlier sample.
        "ALERTS",
    ]


def test_the_demos_faults_raise_their_alerts_and_no_other(after_demo):
    def firing():
        return {labels["alertname"] for labels, _ in after_demo.query("ALERTS")}

    expected = {
        f"Conformance{name}"
        for name in ("ObjectsRefused", "CommitmentFailed", "DoseMismatch", "NewFault")
    }
    wait_until(lambda: firing() >= expected)
    assert firing() == expected


@pytest.mark.parametrize("query", QUERIES)
def test_every_panel_has_data(after_demo, query):
    for variable, value in GRAFANA_VARIABLES.items():
        query = query.replace(variable, value)
    wait_until(lambda: after_demo.query(query), timeout=30, message=query)


def test_promtool_has_no_complaint(exposition):
    command = ["promtool", "check", "metrics"]
    done = subprocess.run(command, input=exposition, capture_output=True, text=True)
    assert (done.returncode, done.stdout + done.stderr) == (0, "")


def test_the_manual_lists_every_metric(exposition):
    manual = (CHECKOUT / "docs/reference/monitoring.md").read_text().partition("## Metrics")[2]
    listed = re.findall(r"^\| `(\w+)` \|", manual, re.MULTILINE)
    exported = re.findall(r"^# TYPE orthanc_conformance_(\w+)", exposition, re.MULTILINE)
    assert sorted(listed) == sorted(exported)
