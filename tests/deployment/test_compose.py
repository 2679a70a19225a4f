"""These tests check the compose file, without starting any container."""

import json
import re
import subprocess
from pathlib import Path

import pytest

from tools.runtime.programs import compose_command
from tools.runtime.steps import CHECKOUT

PASSWORDS = {"ORTHANC_PASSWORD": "first secret", "GRAFANA_PASSWORD": "second secret"}


def compose_config(variables):
    command = [*compose_command(), "--env-file", "/dev/null", "config", "--format", "json"]
    return subprocess.run(command, cwd=CHECKOUT, env=variables, capture_output=True, text=True)


@pytest.fixture(scope="module")
def services():
    done = compose_config(PASSWORDS)
    assert (done.returncode, done.stderr) == (0, "")
    return json.loads(done.stdout)["services"]


@pytest.mark.parametrize("missing", PASSWORDS)
def test_nothing_starts_without_both_passwords(missing):
    done = compose_config(PASSWORDS | {missing: ""})
    assert done.returncode != 0
    assert missing in done.stderr


@pytest.mark.parametrize("name", ["orthanc", "prometheus", "grafana"])
def test_each_service_is_checked_keeps_its_data_and_stays_on_loopback(services, name):
    service = services[name]
    assert service["healthcheck"]["test"]
    assert {port["host_ip"] for port in service["ports"]} == {"127.0.0.1"}
    assert any(volume["type"] == "volume" for volume in service["volumes"])
    mounted = [Path(volume["source"]) for volume in service["volumes"] if volume["type"] == "bind"]
    assert [path for path in mounted if not path.exists()] == []
    assert "build" in service or re.search(r":v?\d+\.\d+\.\d+$", service["image"])
