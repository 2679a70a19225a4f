"""These tests check when the shipped alerts fire, and that the manual describes each one."""

import re
import subprocess

import yaml

from tools.runtime.steps import CHECKOUT

MONITORING = CHECKOUT / "monitoring"
(GROUP,) = yaml.safe_load((MONITORING / "alerts.yml").read_text())["groups"]


def test_alerts_fire_and_clear_when_they_should():
    command = ["promtool", "test", "rules", MONITORING / "alerts.test.yml"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_every_alert_is_seen_to_fire():
    tested = re.findall(r'alertname="(\w+)"', (MONITORING / "alerts.test.yml").read_text())
    assert set(tested) == {rule["alert"] for rule in GROUP["rules"]}


def test_the_manual_gives_each_alerts_severity_and_action():
    manual = (CHECKOUT / "docs/reference/monitoring.md").read_text()
    rows = re.findall(r"^\| `(Conformance\w+)` \| (\w+) \| .+ \| (.+) \|$", manual, re.MULTILINE)
    assert rows == [
        (rule["alert"], rule["labels"]["severity"], rule["annotations"]["action"])
        for rule in GROUP["rules"]
    ]
