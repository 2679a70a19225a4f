"""These tests run the rules on files from real devices, and check the repairs with dciodvfy.

Every finding pinned here has been compared with the file, dciodvfy and dsrdump. Do the same
before adding one.
"""

import collections
import shutil
import subprocess
from pathlib import Path

import pydicom.data
import pytest

from tests.support.shared import shared
from tests.support.verdicts import CATALOGUE, inspected
from tools.objects import image

pytestmark = pytest.mark.slow

PYDICOM = Path(pydicom.data.__file__).parent
FOLDERS = {
    "samples": lambda: shared("samples"),
    "test_files": lambda: PYDICOM / "test_files",
    "charset_files": lambda: PYDICOM / "charset_files",
}
NOT_DICOM = (".md", ".txt", ".json", ".gz", ".dump", ".icc", "README")
EVERY_REPAIR = [rule.id for rule in CATALOGUE if rule.repair]
ENCODINGS = {"cp252-invalid-text": "ISO_IR 100", "cp252-suspect-encoding": "ISO_IR 192"}

# The number of faults, by file and rule.
EXPECTED = {
    "samples": {
        ("693_J2KR.dcm", "cp1631-extended-group"): 1,  # Full fidelity image, as a derivation.
        ("75739332.dcm", "cp323-invalid-unit"): 2,  # msec
        ("75739332.dcm", "cp323-legacy-meaning"): 1,
        ("75739332.dcm", "cp335-content-tree"): 5,  # No title, and four empty texts.
        ("eCT_Supplemental.dcm", "cp323-invalid-unit"): 1,  # ml/100ml/s
        ("philips_allura_clarity_u104.dcm", "cp335-content-tree"): 28,  # Empty texts and UIDs.
        ("philips_allura_clarity_u601.dcm", "cp335-content-tree"): 31,
        ("siemens_axiom_artis.dcm", "cp323-invalid-unit"): 45,  # Gym2 and uAs
        ("siemens_axiom_example_procedure.dcm", "cp323-invalid-unit"): 51,
        ("siemens_axiom_example_procedure.dcm", "cp1631-extended-group"): 3,  # Private codes.
    },
    "test_files": {
        ("DICOMDIR-nooffset", "input-unreadable"): 1,
        ("MR_truncated.dcm", "input-unreadable"): 1,
        ("no_meta.dcm", "input-unreadable"): 1,
        ("rtplan_truncated.dcm", "input-unreadable"): 1,
    },
    "charset_files": {},
}

needs_dciodvfy = pytest.mark.skipif(not shutil.which("dciodvfy"), reason="needs dicom3tools")


def files(folder):
    found = [path for path in sorted(FOLDERS[folder]().rglob("*")) if path.is_file()]
    assert len(found) >= 17
    return [path for path in found if not path.name.endswith(NOT_DICOM)]


def corpus_and_cases():
    found = [*shared("corpus").rglob("*"), *shared("cases/objects").iterdir()]
    return sorted(path for path in found if path.is_file() and not path.name.endswith(NOT_DICOM))


def new_errors(before, after, folder):
    def errors(data):
        (folder / "file.dcm").write_bytes(data)
        output = subprocess.run(["dciodvfy", folder / "file.dcm"], capture_output=True).stderr
        return {line for line in output.splitlines() if b"Error - " in line}

    return errors(after) - errors(before)


@pytest.mark.parametrize("folder", FOLDERS)
def test_real_files_have_these_findings_and_no_others(folder):
    counts = collections.Counter()
    for path in files(folder):
        for finding in inspected(path.read_bytes()).findings:
            counts[path.name, finding.rule] += finding.count
    assert dict(counts) == EXPECTED[folder]


@needs_dciodvfy
def test_no_repair_of_a_real_file_adds_an_error(tmp_path):
    added = {}
    for path in [path for folder in FOLDERS for path in files(folder)] + corpus_and_cases():
        before = path.read_bytes()
        if after := inspected(before, *EVERY_REPAIR).repaired:
            added[path] = new_errors(before, after, tmp_path)
    assert len(added) >= 3
    assert {path: errors for path, errors in added.items() if errors} == {}


@needs_dciodvfy
@pytest.mark.parametrize("id", [id for id in EVERY_REPAIR if CATALOGUE.get(id).bad])
@pytest.mark.filterwarnings("ignore:.*Specific Character Set")
def test_no_repair_of_an_example_adds_an_error(id, tmp_path):
    before = image(CATALOGUE.get(id).bad)
    after = inspected(before, id, assume_encoding=ENCODINGS.get(id)).repaired
    assert new_errors(before, after, tmp_path) == set()
