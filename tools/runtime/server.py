"""This module configures, starts and stops one Orthanc process."""

import json
import signal
import subprocess
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

from orthanc_conformance.cli import orthanc_json
from tools.runtime.orthanc import Installation, find_orthanc
from tools.runtime.ports import free_port, is_listening
from tools.runtime.steps import CHECKOUT, SetupError

STARTED = "Orthanc has started"
_START_SECONDS = 120
_STOP_SECONDS = 60
_LISTEN_SECONDS = 15

Configuration = dict[str, Any]


class StartError(SetupError):
    """This error means that Orthanc did not start. The message holds the end of Orthanc's log."""


def merged(base: Mapping[str, Any], overrides: Mapping[str, Any]) -> Configuration:
    """Return `base` with `overrides` applied. Sections merge key by key, and None removes a key."""
    result = dict(base)
    for key, value in overrides.items():
        if value is None:
            result.pop(key, None)
        elif isinstance(value, Mapping) and isinstance(result.get(key), Mapping):
            result[key] = merged(result[key], value)
        else:
            result[key] = value
    return result


def example_configuration(folder: Path, *, free_ports: bool = False) -> Configuration:
    """Return the checkout's orthanc.json, changed to keep its data in `folder`."""
    try:
        example: Configuration = orthanc_json.parse((CHECKOUT / "orthanc.json").read_bytes())
    except ValueError as error:
        raise SetupError(f"orthanc.json {error}\nCorrect it, and try again.") from error
    overrides: Configuration = {
        "StorageDirectory": str(folder / "storage"),
        "IndexDirectory": str(folder / "storage"),
        "PythonScript": str(CHECKOUT / example["PythonScript"]),
        "Conformance": {"DataDirectory": str(folder / "conformance")},
    }
    if free_ports:
        overrides |= {"HttpPort": free_port(), "DicomPort": free_port()}
        overrides["DicomModalities"] = {"DEMO": ["DEMO", "127.0.0.1", free_port()]}
        overrides["Conformance"] |= {"Hl7": {"Port": free_port()}, "Mpps": {"Port": free_port()}}
    return merged(example, overrides)


class Server:
    """A `Server` is an Orthanc process that keeps its configuration file and log in `folder`.

    with Server(folder, example_configuration(folder)) as orthanc:
        print(orthanc.url)
    """

    def __init__(
        self,
        folder: Path,
        configuration: Configuration,
        *,
        plugins: Sequence[str] = ("python", "dicomweb"),
        env: Mapping[str, str] | None = None,
        installation: Installation | None = None,
    ) -> None:
        self.folder = folder.absolute()
        self.installation = installation or find_orthanc()
        libraries = [str(self.installation.plugin(name)) for name in plugins]
        self.configuration: Configuration = {"Plugins": libraries, **configuration}
        self.env = dict(env or {})
        self.log_file = self.folder / "orthanc.log"
        self._process: subprocess.Popen[bytes] | None = None

    def __enter__(self) -> Self:
        return self.start()

    def __exit__(self, *exception: object) -> None:
        self.stop()

    @property
    def http_port(self) -> int:
        return int(self.configuration["HttpPort"])

    @property
    def dicom_port(self) -> int:
        return int(self.configuration["DicomPort"])

    @property
    def hl7_port(self) -> int:
        return int(self.configuration["Conformance"]["Hl7"]["Port"])

    @property
    def mpps_port(self) -> int:
        return int(self.configuration["Conformance"]["Mpps"]["Port"])

    @property
    def aet(self) -> str:
        return str(self.configuration["DicomAet"])

    @property
    def url(self) -> str:
        return f"http://127.0.0.1:{self.http_port}"

    @property
    def process(self) -> subprocess.Popen[bytes]:
        if self._process is None:
            raise RuntimeError("This Orthanc has not been started")
        return self._process

    @property
    def pid(self) -> int:
        return self.process.pid

    @property
    def running(self) -> bool:
        return self._process is not None and self._process.poll() is None

    @property
    def log(self) -> str:
        """Return everything that Orthanc and Python have printed, across restarts."""
        return self.log_file.read_text(errors="replace") if self.log_file.exists() else ""

    def command(self) -> list[str]:
        """Write the configuration file, and return the command that starts Orthanc with it."""
        return [*self.installation.command, str(self.write_configuration())]

    def write_configuration(self) -> Path:
        """Write the current configuration to orthanc.json in the folder, and return its path."""
        self.folder.mkdir(parents=True, exist_ok=True)
        file = self.folder / "orthanc.json"
        file.write_text(json.dumps(self.configuration, indent=2, ensure_ascii=False), "utf-8")
        return file

    def start(self) -> Self:
        """Start Orthanc, and wait until it has started and the plugin's own ports are open."""
        command = self.command()
        offset = len(self.log)
        with self.log_file.open("ab") as log:
            self._process = subprocess.Popen(
                command,
                env=self.installation.environment() | self.env,
                cwd=self.folder,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )
        try:
            self._await_start(offset)
        except BaseException:
            self.kill()
            raise
        return self

    def stop(self) -> int:
        """Send SIGTERM, and return the exit code. Raise `TimeoutError` if Orthanc hangs."""
        self.process.send_signal(signal.SIGTERM)
        try:
            return self.process.wait(_STOP_SECONDS)
        except subprocess.TimeoutExpired:
            self.kill()
            raise TimeoutError(f"Orthanc hung on SIGTERM:\n{self.log[-3000:]}") from None

    def kill(self) -> None:
        """Send SIGKILL, and wait until the process has ended."""
        self.process.kill()
        self.process.wait()

    def _await_start(self, log_offset: int) -> None:
        deadline = time.monotonic() + _START_SECONDS
        while STARTED not in self.log[log_offset:]:
            if not self.running or time.monotonic() > deadline:
                raise StartError(
                    f"Orthanc did not start:\n{self.log[log_offset:][-3000:]}\n"
                    f"Correct what it reports and try again. The whole log is {self.log_file}."
                )
            time.sleep(0.02)
        # The plugin opens its ports a moment later. If it cannot, it logs that and Orthanc runs on.
        deadline = time.monotonic() + _LISTEN_SECONDS
        for port in self._plugin_ports():
            while self.running and not is_listening(port) and time.monotonic() < deadline:
                time.sleep(0.02)

    def _plugin_ports(self) -> list[int]:
        conformance = self.configuration.get("Conformance", {})
        if not conformance.get("Enable", True):
            return []
        sections = [conformance.get(name, {}) for name in ("Hl7", "Mpps")]
        return [each["Port"] for each in sections if each.get("Enable") and "Port" in each]
