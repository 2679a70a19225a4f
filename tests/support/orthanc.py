"""This module runs a real Orthanc for a test, on free ports and in its own folder.

Tests get one from the fixtures `start_orthanc` and `start_module_orthanc`:

    orthanc = start_orthanc({"Reject": ["cp252"]}, config={"OverwriteInstances": True})
    assert orthanc.post("/instances", data=image).status_code == 400
    assert orthanc.metric("objects_total", outcome="refused") == 1
"""

import time

import pytest
import requests
from prometheus_client.parser import text_string_to_metric_families

from tools.runtime.orthanc import OLDEST_WITH_EVERY_FEATURE
from tools.runtime.ports import free_port
from tools.runtime.server import Server, StartError, merged
from tools.runtime.steps import CHECKOUT

__all__ = ["Orthanc", "free_port", "wait_until"]

_METRIC_PREFIX = "orthanc_conformance_"


def wait_until(condition, timeout=60, message=None):
    """Poll `condition` and return its first true result."""
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        if time.monotonic() > deadline:
            pytest.fail(f"Timed out after {timeout} s of waiting for {message or condition}")
        time.sleep(0.05)
    return result


class Orthanc(Server):
    """An `Orthanc` is a `Server` with defaults for tests and a REST client. It takes these options:

    conformance  the Conformance section. An enabled Hl7 or Mpps gets a free port: see
                 `hl7_port` and `mpps_port`.
    config       other top-level keys, merged into the defaults. None removes a key.
    plugins      more plugins, loaded after Python and DICOMweb: "postgresql-index",
                 "postgresql-storage" or "worklists".
    script       the text of a Python script to load in place of plugin/main.py.
    stock        True leaves the Python plugin out.
    env          more environment variables.
    arguments    Orthanc's own options, such as "--verbose".
    """

    def __init__(
        self,
        folder,
        conformance=None,
        *,
        config=None,
        plugins=(),
        script=None,
        stock=False,
        env=None,
        arguments=(),
        installation=None,
    ):
        folder.mkdir(parents=True, exist_ok=True)
        script_file = CHECKOUT / "plugin/main.py"
        if script is not None:
            script_file = folder / "site_script.py"
            script_file.write_text(script)
        defaults = {
            "HttpPort": free_port(),
            "DicomPort": free_port(),
            "DicomAet": "ORTHANC",
            "RemoteAccessAllowed": False,
            "StorageDirectory": str(folder / "storage"),
            "IndexDirectory": str(folder / "storage"),
            "DicomWeb": {"Enable": True},
            "PythonScript": str(script_file),
            "Python": {"AllowThreads": True},
            "Conformance": merged(
                {"DataDirectory": str(folder / "conformance")}, _with_ports(conformance or {})
            ),
        }
        super().__init__(
            folder,
            merged(defaults, config or {}),
            plugins=[*([] if stock else ["python"]), "dicomweb", *plugins],
            env=env,
            installation=installation,
        )
        self.arguments = list(arguments)
        self.auth = None

    @property
    def data_directory(self):
        """Return the default DataDirectory of the plugin, which a test may have overridden."""
        return self.folder / "conformance"

    @property
    def storage_directory(self):
        return self.folder / "storage"

    @property
    def version(self):
        """Return Orthanc's version as a tuple, as in `orthanc.version >= (1, 13)`."""
        return self.installation.version

    @property
    def full(self):
        """Return False on 1.10.1, which has no commitment callback, AllowThreads or labels."""
        return self.version >= OLDEST_WITH_EVERY_FEATURE

    def command(self):
        return [*super().command(), *self.arguments]

    def failed_start(self):
        """Expect Orthanc to refuse to start, and return its log."""
        with pytest.raises(StartError):
            self.start()
        assert self.process.returncode > 0, f"Orthanc hung or crashed:\n{self.log}"
        return self.log

    def configure(self, conformance=None, *, config=None):
        """Change settings, for the next start, restart or reset."""
        changes = merged({"Conformance": conformance or {}}, config or {})
        self.configuration = merged(self.configuration, changes)
        self.write_configuration()

    def restart(self):
        """Start again on the same data and ports, after a clean stop if still running."""
        if self.running:
            assert self.stop() == 0, self.log
        return self.start()

    def reset(self):
        """POST /tools/reset, and wait until Orthanc is back."""
        offset = len(self.log)
        self.post("/tools/reset").raise_for_status()
        self._await_start(offset)

    def request(self, method, path, **options):
        options = {"timeout": 120, "auth": self.auth, **options}
        with requests.Session() as session:
            session.trust_env = False  # No proxy stands between a test and its server.
            return session.request(method, self.url + path, **options)

    def get(self, path, **options):
        return self.request("GET", path, **options)

    def post(self, path, data=None, **options):
        return self.request("POST", path, data=data, **options)

    def put(self, path, data=None, **options):
        return self.request("PUT", path, data=data, **options)

    def delete(self, path, **options):
        return self.request("DELETE", path, **options)

    def metric(self, name, /, **labels):
        """Return the sum of the samples that have these labels, or 0 if there is none yet.

        The prefix of the name may be left out. A name that is not exported is an error.
        """
        name = _METRIC_PREFIX + name.removeprefix(_METRIC_PREFIX)
        response = self.get("/conformance/metrics")
        response.raise_for_status()
        families = list(text_string_to_metric_families(response.text))
        samples = [each for family in families for each in family.samples if each.name == name]
        suffixes = ("", "_total", "_count", "_sum", "_bucket")
        unused = {each.name + end for each in families if not each.samples for end in suffixes}
        assert samples or name in unused, f"{name} is not exported"
        return sum(each.value for each in samples if labels.items() <= each.labels.items())


def _with_ports(conformance):
    listeners = {
        name: {"Port": free_port(), **section}
        for name, section in conformance.items()
        if name in ("Hl7", "Mpps") and isinstance(section, dict) and section.get("Enable")
    }
    return conformance | listeners
