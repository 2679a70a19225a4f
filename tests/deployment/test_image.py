"""These tests build docker/Dockerfile with buildah and run it, with no engine or image registry."""

import json
import os
import shutil
import subprocess

import psutil
import pytest
import requests

from tests.support.orthanc import free_port, wait_until
from tools.objects import image
from tools.runtime.debian import mirror
from tools.runtime.ports import is_listening
from tools.runtime.steps import CHECKOUT

pytestmark = [
    pytest.mark.timeout(1800),
    pytest.mark.skipif("not config.option.container", reason="run by `make test-container`"),
]

PASSWORD = 'a "quoted" \\ $password'
RETIRED = {"InterventionSequence": [{"InterventionStatus": "POST", "TherapyDescription": "STENT"}]}


def output(*command):
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return done.stdout.strip()


def bootstrap_debian(tree):
    """Build a stand-in for debian:trixie-slim that reaches packages as this machine does."""
    output("debootstrap", "--variant=minbase", "trixie", tree, mirror())
    (tree / "etc/apt/apt.conf.d/90host").write_text(output("apt-config", "dump", "Acquire") + "\n")
    shutil.copy("/etc/ssl/certs/ca-certificates.crt", tree / "etc/host-certificates.crt")
    (tree / "etc/pip.conf").write_text("[global]\ncert = /etc/host-certificates.crt\n")


@pytest.fixture(scope="module")
def buildah(tmp_path_factory):
    """Provide the buildah command, with a separate store that has the image and a container
    of it.
    """
    if os.geteuid() != 0:
        pytest.fail("debootstrap needs root: run `sudo make test-container`", pytrace=False)
    folder = tmp_path_factory.mktemp("buildah")
    command = ["env", "BUILDAH_ISOLATION=chroot", "buildah", "--storage-driver", "vfs"]
    command += ["--root", folder / "store", "--runroot", folder / "run"]
    output(*command, "from", "--name", "base", "scratch")
    bootstrap_debian(folder / "debian")
    output(*command, "add", "base", folder / "debian", "/")
    output(*command, "config", "--env", "PATH=/usr/local/bin:/usr/sbin:/usr/bin", "base")
    output(*command, "commit", "--rm", "base", "debian:trixie-slim")
    build = ["bud", "--pull-never", "--format", "docker", "--tag", "built"]
    output(*command, *build, "--file", CHECKOUT / "docker/Dockerfile", CHECKOUT)
    output(*command, "from", "--pull-never", "--name", "container", "built")
    yield command
    shutil.rmtree(folder)


@pytest.fixture(scope="module")
def settings(buildah):
    return json.loads(output(*buildah, "inspect", "--type", "image", "built"))["Docker"]["config"]


def test_it_does_not_start_without_a_password(buildah, settings):
    command = [*buildah, "run", "container", *settings["Cmd"]]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode != 0
    assert "Set ORTHANC_PASSWORD" in done.stderr


def test_an_object_goes_through_it(buildah, settings, tmp_path):
    # The container shares this machine's network, so it cannot have the usual ports.
    http, dicom = free_port(), free_port()
    ports = tmp_path / "ports.json"
    ports.write_text(json.dumps({"HttpPort": http, "DicomPort": dicom}))
    run = [*buildah, "run", "--volume", f"{ports}:/etc/orthanc/ports.json:ro"]
    run += ["--env", f"ORTHANC_PASSWORD={PASSWORD}", "--env", f"HEALTH_PORT={http}", "container"]
    health = [*run, *settings["Healthcheck"]["Test"][1:]]
    assert subprocess.run(health, capture_output=True).returncode != 0

    def get(path, auth=("admin", PASSWORD)):
        return requests.get(f"http://127.0.0.1:{http}{path}", auth=auth, timeout=60)

    container = psutil.Popen([*run, *settings["Cmd"]])
    try:
        wait_until(lambda: is_listening(http) or container.poll() is not None)
        output(*health)
        orthanc = container.children(recursive=True)[-1]
        assert (orthanc.name(), orthanc.uids().real) == ("Orthanc", 842)
        for credentials in (None, ("orthanc", "orthanc")):
            assert get("/conformance/status", credentials).status_code == 401

        (file := tmp_path / "image.dcm").write_bytes(image(RETIRED))
        output("storescu", "127.0.0.1", str(dicom), file)
        (instance,) = get("/instances").json()
        (finding,) = get(f"/conformance/instances/{instance}").json()["Findings"]
        assert finding["Rule"] == "cp159-therapy-description"
        assert "orthanc_conformance_records_up 1" in get("/conformance/metrics").text

        orthanc.terminate()
        assert container.wait(60) == 0
    finally:
        if container.is_running():
            for process in [*container.children(recursive=True), container]:
                process.kill()


def test_the_command_line_is_in_it(buildah):
    assert "cp159" in output(*buildah, "run", "container", "orthanc-conformance", "rules")


def test_set_up_takes_an_installed_orthanc_that_is_new_enough(buildah):
    script = "from tools.runtime.orthanc import find_orthanc; print(find_orthanc().command)"
    run = [*buildah, "run", "--volume", f"{CHECKOUT}:/checkout:ro", "--workingdir", "/checkout"]
    assert output(*run, "container", "python3", "-c", script) == "['/usr/sbin/Orthanc']"
