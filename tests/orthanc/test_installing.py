"""These tests follow docs/start/installing.md on Debian's /etc/orthanc, outside the checkout."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.docs import code_blocks
from tests.support.faults import THERAPY
from tests.support.orthanc import Orthanc, wait_until
from tools.objects import image
from tools.runtime.orthanc import find_orthanc
from tools.runtime.steps import CHECKOUT

pytestmark = pytest.mark.timeout(900)

PACKAGES, INSTALL, SCRIPT, SETTINGS, RESTART, DRY_RUN = code_blocks("start/installing.md", "sh")
OBSERVE, REPAIR, REFUSE = code_blocks("start/installing.md", "json")
(OWN_SCRIPT,) = code_blocks("start/installing.md", "python")

NOT_UTF8 = {"SpecificCharacterSet": "ISO_IR 192", "StudyDescription": b"Sch\xe4del "}


class Site(Orthanc):
    """A `Site` is an Orthanc as Debian configures it, with `folder` in the place of /."""

    def __init__(self, folder):
        debian = find_orthanc(os.environ.get("ORTHANC_SUITE") or "trixie")
        super().__init__(folder, installation=debian, env={"PYTHONPATH": ""})
        self.etc = shutil.copytree(debian.root / "etc/orthanc", folder / "etc/orthanc")
        for file in self.etc.glob("*.json"):
            text = self.relocated(file.read_text())
            text = text.replace("/usr/share/orthanc", f"{debian.root}/usr/share/orthanc")
            text = text.replace('"HttpPort" : 8042', f'"HttpPort" : {self.http_port}')
            file.write_text(text.replace('"DicomPort" : 4242', f'"DicomPort" : {self.dicom_port}'))

    def write_configuration(self):
        return self.etc

    def relocated(self, text):
        return re.sub(r"/(etc|opt|var/lib)/orthanc", lambda path: f"{self.folder}{path[0]}", text)

    def shell(self, commands, **variables):
        """`python3` is the one that runs the tests, since the system's may lack pip."""
        path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
        env = {**os.environ, "PYTHONPATH": "", "PATH": path, **variables}
        return run("sh", "-ec", self.relocated(commands), cwd=self.folder, env=env)

    def roll_out(self, section):
        file = self.etc / "conformance.json"
        file.write_text(f'{{"Python": {{"AllowThreads": true}}, {section}}}')
        self.restart()

    def stored(self, data):
        instance = self.post("/instances", data).json()["ID"]
        return instance, self.get(f"/instances/{instance}/file").content


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """Return a git repository with the package as it is in the working tree."""
    folder = tmp_path_factory.mktemp("repository")
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(CHECKOUT / name, folder)
    shutil.copytree(CHECKOUT / "plugin", folder / "plugin")
    git = ["git", "-C", folder, "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for arguments in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Release"]):
        run(*git, *arguments)
    return folder


@pytest.fixture(scope="module", params=["wheel", "git"])
def site(request, repository, tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    source = f"git+{repository.as_uri()}"
    if request.param == "wheel":
        run(sys.executable, "-m", "build", "--outdir", folder, repository)
        source = str(next(folder.glob("*.whl")))
    site = Site(folder)
    site.shell(INSTALL + SCRIPT + SETTINGS, SOURCE=source)
    with site:
        yield site


def test_the_installed_plugin_answers_from_debians_own_configuration(site):
    assert site.get("/conformance/status").ok
    assert site.metric("records_up") == 1
    page = site.get("/conformance/app/")
    assert "text/html" in page.headers["Content-Type"]
    resources = re.findall(r'<(?:script|link)[^>]+(?:src|href)="(?!data:)([^"]+)"', page.text)
    assert resources
    assert [name for name in resources if not site.get(f"/conformance/app/{name}").ok] == []


def test_the_package_is_whole_and_pure_python(site):
    def files(package):
        found = (each for each in package.rglob("*") if "__pycache__" not in each.parts)
        return {each.relative_to(package) for each in found if each.is_file()}

    installed = site.folder / "opt/orthanc-conformance"
    assert files(installed / "orthanc_conformance") == files(
        CHECKOUT / "plugin/orthanc_conformance"
    )
    assert list(installed.rglob("*.so")) == []


def test_rolling_out_observes_then_repairs_then_refuses(site):
    site.roll_out(OBSERVE)
    for faulty in (image(THERAPY), image(NOT_UTF8)):
        instance, stored = site.stored(faulty)
        assert stored == faulty
        (finding,) = site.get(f"/conformance/instances/{instance}").json()["Findings"]
        assert not finding["Fixed"]

    site.roll_out(REPAIR)
    faulty = image(THERAPY)
    instance, stored = site.stored(faulty)
    assert stored != faulty
    (finding,) = site.get(f"/conformance/instances/{instance}").json()["Findings"]
    assert (finding["Rule"], finding["Fixed"]) == ("cp159-therapy-description", True)

    site.roll_out(REFUSE)
    file = site.folder / "faulty.dcm"
    file.write_bytes(image(NOT_UTF8))
    send = ["storescu", "-v", "127.0.0.1", str(site.dicom_port), file]
    assert subprocess.run([*send, "-aet", "NEW_CT"], capture_output=True).returncode != 0
    assert len(site.get("/conformance/quarantine").json()) == 1
    assert len(site.get("/instances").json()) == 3
    run(*send, "-aet", "OLD_CT")
    assert len(site.get("/instances").json()) == 4


def test_repairs_can_be_tried_on_old_images(site, tmp_path):
    (tmp_path / "old.dcm").write_bytes(image(THERAPY))
    shown = site.shell(DRY_RUN, OLD_IMAGES=str(tmp_path), REPAIRED=str(site.folder / "repaired"))
    assert "STENT" in shown
    assert not (site.folder / "repaired").exists()


def test_the_sites_own_callback_runs_beside_ours(site):
    (site.etc / "conformance.py").write_text(site.relocated(OWN_SCRIPT))
    site.restart()
    instance, _ = site.stored(image(THERAPY))
    wait_until(lambda: f"Our own script saw {instance}" in site.log)
    assert site.get(f"/conformance/instances/{instance}").json()["Findings"]
