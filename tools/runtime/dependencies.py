"""The plugin's dependencies, in a folder of their own for Orthanc's interpreter."""

import sys
import tomllib
from pathlib import Path

from tools.runtime.steps import CHECKOUT, cached, fingerprint, run, say

PIP_ADVICE = "Check that pip reaches its package index from this machine, then try again."


def plugin_dependencies() -> Path:
    """What pyproject.toml requires at run time, without the development tools."""
    project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())["project"]

    def fill(folder: Path) -> None:
        say("Downloading the plugin's Python dependencies, once")
        pip = [sys.executable, "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
        pure_python = ["--only-binary", ":all:", "--platform", "any"]
        run([*pip, *pure_python, "--target", folder, *project["dependencies"]], PIP_ADVICE)

    return cached(f"python-{fingerprint(project['dependencies'])}", fill)
