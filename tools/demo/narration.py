"""This module calls Orthanc's REST API and prints the lines of the demo."""

import json
import textwrap
import urllib.request
from typing import Any

from tools.runtime.server import Server

_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def heading(text: str) -> None:
    """Print the title of a scene."""
    print(f"\n{text}")


def print_line(label: str, text: object) -> None:
    """Print an indented label and its text, wrapped to 100 columns."""
    lead = f"   {label:<12}"
    print(textwrap.fill(str(text), 100, initial_indent=lead, subsequent_indent=" " * len(lead)))


def download(orthanc: Server, path: str, body: bytes | None = None) -> bytes:
    """Return the body of Orthanc's answer to a GET, or to a POST if `body` is given."""
    with _DIRECT.open(orthanc.url + path, body, timeout=60) as response:
        return bytes(response.read())


def call(orthanc: Server, path: str, body: bytes | None = None) -> Any:
    """Send a request as `download` does, and return the parsed JSON of the answer."""
    return json.loads(download(orthanc, path, body))


def post(orthanc: Server, path: str, body: object) -> Any:
    """Send `body` as JSON by POST, and return the parsed JSON of the answer."""
    return call(orthanc, path, json.dumps(body).encode())


def instance_id(orthanc: Server, sop_instance_uid: str) -> str | None:
    """Return Orthanc's id of the instance, or None if the instance is not stored."""
    found = call(orthanc, "/tools/lookup", sop_instance_uid.encode())
    return found[0]["ID"] if found else None


def print_findings(findings: list[dict[str, Any]]) -> None:
    """Print each finding, with the values that its repair changed."""
    for finding in findings:
        print_line("repaired" if finding["Fixed"] else finding["Severity"], f"{finding['Rule']}:")
        print_line("", finding["Message"])
        for change in finding["Changes"]:
            before, after = (_quoted(change.get(side)) for side in ("Before", "After"))
            print_line("", f"{change['Path'].rpartition('.')[2]}: {before} -> {after}")
    if not findings:
        print_line("findings", "none")


def _quoted(value: str | None) -> str:
    return "absent" if value is None else f'"{value}"'
