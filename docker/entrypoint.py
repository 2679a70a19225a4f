#!/usr/bin/python3
"""The entry point of the container image.

`serve` starts Orthanc with the password from the environment. `health` checks that the plugin
answers.
"""

import base64
import json
import os
import sys
import tempfile
import urllib.request
from pathlib import Path

USER = "admin"
_CONFIGURATION = Path("/etc/orthanc")
STATUS = f"http://127.0.0.1:{os.environ.get('HEALTH_PORT', 8042)}/conformance/status"


def password() -> str:
    chosen = os.environ.get("ORTHANC_PASSWORD", "")
    if file := os.environ.get("ORTHANC_PASSWORD_FILE"):
        try:
            chosen = Path(file).read_text("utf-8-sig").rstrip("\r\n")
        except OSError as error:
            sys.exit(f"Cannot read ORTHANC_PASSWORD_FILE: {error}")
    if not chosen:
        sys.exit("This image has no password. Set ORTHANC_PASSWORD or ORTHANC_PASSWORD_FILE.")
    return chosen


def serve(options: list[str]) -> None:
    """Start Orthanc with the configuration in /etc/orthanc, and with the user `admin`.

    Orthanc reads every file of one folder. This function therefore makes a private folder that has
    links to the configuration files, and one more file with the user and the password.
    """
    users = {"AuthenticationEnabled": True, "RegisteredUsers": {USER: password()}}
    folder = Path(tempfile.mkdtemp(prefix="orthanc-"))
    for number, file in enumerate(sorted(_CONFIGURATION.glob("*.json"))):
        (folder / f"{number}-{file.name}").symlink_to(file)
    (folder / "users.json").write_text(json.dumps(users))
    os.execv("/usr/sbin/Orthanc", ["Orthanc", *options, str(folder)])


def health() -> None:
    token = base64.b64encode(f"{USER}:{password()}".encode()).decode()
    request = urllib.request.Request(STATUS, headers={"Authorization": f"Basic {token}"})
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        direct.open(request, timeout=10).close()
    except OSError as error:
        sys.exit(f"{STATUS}: {error}")


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["serve", *options]:
            serve(options)
        case ["health"]:
            health()
        case _:
            sys.exit("Usage: entrypoint serve [ORTHANC OPTION]... | entrypoint health")
