"""This module installs Python packages, into the virtual environment and for Orthanc's Python."""

import importlib.util
import sys
import tomllib
from pathlib import Path

from tools.runtime.debian import codename, unpack
from tools.runtime.steps import CHECKOUT, cached, fingerprint, run, say

VENV = CHECKOUT / ".venv"
_PIP_INSTALL = ("install", "--disable-pip-version-check")
_PIP_ADVICE = (
    "Check that pip reaches its package index from this machine (it needs the Debian package "
    "ca-certificates, and perhaps https_proxy), then try again."
)


def install_project(extra: str | None) -> None:
    """Create the virtual environment if need be, and install the checkout in it."""
    python = VENV / "bin/python"
    if not (VENV / "bin/pip").exists():
        say(f"Creating {VENV}")
        _create_venv(python)
    say("Installing Python packages")
    project = f"{CHECKOUT}[{extra}]" if extra else CHECKOUT
    run([python, "-m", "pip", *_PIP_INSTALL, "--editable", project], _PIP_ADVICE)


def plugin_dependencies() -> Path:
    """Return a folder with the plugin's run-time dependencies, without the development tools."""
    project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())["project"]

    def fill(folder: Path) -> None:
        say("Downloading the plugin's Python dependencies for Orthanc, once")
        pip = [sys.executable, "-m", "pip", *_PIP_INSTALL, "--quiet"]
        pure_python = ["--only-binary", ":all:", "--platform", "any"]
        run([*pip, *pure_python, "--target", folder, *project["dependencies"]], _PIP_ADVICE)

    return cached(f"python-{fingerprint(project['dependencies'])}", fill)


def _create_venv(python: Path) -> None:
    create = [sys.executable, "-m", "venv", str(VENV)]
    advice = f"Check that you can write to {CHECKOUT}."
    if importlib.util.find_spec("ensurepip"):
        run(create, advice)
        return
    # Debian keeps ensurepip in python3-venv, which only root can install.
    run([*create, "--without-pip"], advice)
    wheel = next(unpack(codename(), ["python3-pip-whl"]).root.glob("usr/share/*/pip-*.whl"))
    run([python, wheel / "pip", *_PIP_INSTALL, "--no-index", wheel], advice)
