"""This module runs release 1.0.0, which it takes from the repository's own history."""

import os
import subprocess
import sys

import pytest

from orthanc_conformance.rules.catalogue import is_original_group
from tools.runtime.steps import CHECKOUT

_COMMIT = "b605357"
TODAY = CHECKOUT / "plugin"


def unpack(folder):
    """Unpack the release, and return the folder with its package. Skip the test without history."""
    archive = folder / "release.tar"
    try:
        command = ["git", "-C", CHECKOUT, "archive", "--output", archive, _COMMIT]
        subprocess.run(command, check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        pytest.skip(f"needs git, and commit {_COMMIT} in the checkout's history")
    subprocess.run(["tar", "-xf", archive], cwd=folder, check=True)
    return folder / "plugin"


def switch(orthanc, package):
    """Stop `orthanc` if it runs, and start it with the plugin in the folder `package`."""
    usual = orthanc.installation.environment()["PYTHONPATH"]
    orthanc.env["PYTHONPATH"] = usual.replace(str(TODAY), str(package))
    if orthanc.configuration["PythonScript"].endswith("main.py"):  # It selects the package.
        orthanc.configure(config={"PythonScript": str(package / "main.py")})
    orthanc.restart()
    assert orthanc.get("/conformance/user").ok == (package == TODAY), "The other release runs"
    return orthanc


def python(package, *arguments):
    """Run Python with the plugin in the folder `package`."""
    env = os.environ | {"PYTHONPATH": str(package)}
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, env=env, capture_output=True, text=True)


def known(findings, site_rules=()):
    """Return the findings without those of the rules that were added after 1.0.0."""
    return [
        each
        for each in findings
        if each["Rule"] in site_rules or is_original_group(each["Rule"].partition("-")[0])
    ]


def losses(before, after, path=""):
    """Yield each value of the JSON `before` that `after` lacks or has changed.

    New keys in `after` are allowed.
    """
    if isinstance(before, dict) and isinstance(after, dict):
        for key, value in before.items():
            yield from losses(value, after.get(key, "(absent)"), f"{path}.{key}")
    elif isinstance(before, list) and isinstance(after, list) and len(before) == len(after):
        for number, pair in enumerate(zip(before, after, strict=True)):
            yield from losses(*pair, f"{path}[{number}]")
    elif before != after:
        yield f"{path}: {before!r} became {after!r}"
