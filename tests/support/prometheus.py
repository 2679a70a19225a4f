"""This module runs a real Prometheus that scrapes one Orthanc, with the shipped configuration."""

import contextlib
import subprocess

import requests
import yaml

from tests.support.orthanc import free_port, wait_until
from tools.runtime.ports import is_listening
from tools.runtime.steps import CHECKOUT

MONITORING = CHECKOUT / "monitoring"


class Prometheus:
    """A `Prometheus` is a client for the query API of a running Prometheus."""

    def __init__(self, port):
        self.port = port

    def query(self, expression):
        """Return (labels, value) for each series of the expression whose value is a number."""
        url = f"http://127.0.0.1:{self.port}/api/v1/query"
        answer = requests.get(url, {"query": expression}, timeout=60)
        if answer.status_code == 503:  # Still starting.
            return []
        assert answer.ok, f"{expression}: {answer.text}"
        series = [(each["metric"], each["value"][1]) for each in answer.json()["data"]["result"]]
        return [(labels, float(value)) for labels, value in series if value != "NaN"]


@contextlib.contextmanager
def scraping(orthanc, folder):
    settings = yaml.safe_load((MONITORING / "prometheus.yml").read_text())
    settings["global"] = {"scrape_interval": "2s", "evaluation_interval": "1s"}
    settings["rule_files"] = [str(MONITORING / name) for name in settings["rule_files"]]
    (job,) = settings["scrape_configs"]
    job["static_configs"] = [{"targets": [f"127.0.0.1:{orthanc.http_port}"]}]
    job["basic_auth"]["password_file"] = "password"
    (folder / "password").write_text("unused")
    (folder / "prometheus.yml").write_text(yaml.safe_dump(settings))

    prometheus = Prometheus(free_port())
    command = ["prometheus", "--config.file=prometheus.yml", "--storage.tsdb.path=data"]
    command += [f"--web.listen-address=127.0.0.1:{prometheus.port}", "--log.level=warn"]
    with subprocess.Popen(command, cwd=folder) as process:
        try:
            wait_until(lambda: is_listening(prometheus.port), message="Prometheus")
            wait_until(lambda: prometheus.query("up == 1"), message="the first scrape")
            yield prometheus
        finally:
            process.terminate()
