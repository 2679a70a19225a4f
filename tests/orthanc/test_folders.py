"""These tests check relative paths, however Orthanc's command line names the configuration."""

import shutil

import pytest

from tests.support import commitment
from tests.support.faults import UNKNOWN_STATUS
from tests.support.senders import by_rest, quarantined
from tools.objects import image
from tools.runtime.orthanc import find_orthanc

RELATIVE = {"StorageDirectory": "images"}


@pytest.fixture
def site(start_orthanc):
    """Provide an Orthanc that is configured in etc/, and can start with any spelling of
    that path.
    """
    section = {"DataDirectory": None, "Reject": ["errors"]}
    orthanc = start_orthanc(section, config=RELATIVE, started=False)
    etc = orthanc.folder / "etc"
    etc.mkdir()
    orthanc.write_configuration().rename(etc / "orthanc.json")

    def start(argument, options=()):
        argument = argument.format(orthanc.folder)
        orthanc.command = lambda: [*orthanc.installation.command, *options, argument]
        return orthanc.restart()

    return start


@pytest.mark.parametrize("argument", ["{}/etc", "{}/etc/", "etc", "etc/.", "etc/orthanc.json"])
def test_our_folder_lies_beside_orthancs(site, argument):
    orthanc = site(argument)
    assert not by_rest(orthanc, image(UNKNOWN_STATUS))
    assert (orthanc.folder / "etc/images").is_dir()
    assert list(orthanc.folder.glob("etc/images-conformance/quarantine/*.dcm"))
    assert not (orthanc.folder / "images-conformance").exists()


@pytest.mark.parametrize("options", [(), ("--no-jobs",)])
@pytest.mark.full
def test_commitment_finds_the_files(site, options):
    orthanc = site("{}/etc", options)
    with commitment.modality() as device:
        orthanc.put("/modalities/CT", json=device.config["DicomModalities"]["CT"])
        assert device.commit(orthanc, *commitment.store_images(orthanc, 1)) == [0]


def test_the_value_of_an_option_is_not_taken_for_the_configuration(site, tmp_path):
    if find_orthanc().version < (1, 13):
        pytest.skip("this Orthanc takes a value only after an equals sign")
    (tmp_path / "log").symlink_to("/dev/stderr")
    orthanc = site("{}/etc", ["--logfile", str(tmp_path / "log")])
    assert not by_rest(orthanc, image(UNKNOWN_STATUS))
    assert list(orthanc.folder.glob("etc/images-conformance/quarantine/*.dcm"))


def test_records_that_lie_one_folder_too_high_are_found_until_they_are_moved(site):
    orthanc, file = site("etc/"), image(UNKNOWN_STATUS)
    assert not by_rest(orthanc, file)
    assert orthanc.stop() == 0
    right, high = (orthanc.folder / name / "images-conformance" for name in ("etc", "."))
    right.rename(high)  # As 1.0.0 and 1.1.0 left them.
    assert quarantined(site("{}/etc"), file)
    assert f"move it to {right}" in orthanc.log
    assert not right.exists()

    assert orthanc.stop() == 0
    shutil.copytree(high, right)
    assert quarantined(site("{}/etc"), file)
    assert str(right) in orthanc.get("/conformance/status").json()["Records"]["Location"]
