"""These tests check docker/Dockerfile.orthancteam as far as possible without its base image."""

import json
import re
import subprocess
import sys

from orthanc_conformance.config import read_config
from tools.runtime.steps import CHECKOUT

DOCKERFILE = (CHECKOUT / "docker/Dockerfile.orthancteam").read_text()


def test_no_variable_overrides_the_sites_json():
    assert re.findall(r"ORTHANC_\w+=", DOCKERFILE) == []


def test_the_defaults_gain_ours_and_name_a_volume_that_user_999_owns(tmp_path):
    file = tmp_path / "orthanc-defaults.json"
    file.write_text('{"StorageDirectory": "/var/lib/orthanc/db", "Python": {"Verbose": true}}')
    subprocess.run([sys.executable, CHECKOUT / "docker/add_defaults.py", file], check=True)
    defaults = json.loads(file.read_text())
    assert defaults["StorageDirectory"] == "/var/lib/orthanc/db"
    assert defaults["Python"] == {"Verbose": True, "AllowThreads": True}
    folder = read_config(defaults)[0].data_directory
    # What is done to a folder after VOLUME may be discarded.
    assert DOCKERFILE.index(f"-o 999 -g 999 {folder}\n") < DOCKERFILE.index(f"VOLUME {folder}\n")
