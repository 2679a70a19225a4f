import json
import subprocess
import sys

import pytest

from orthanc_conformance.rules import tables
from tests.support.shared import shared
from tools.objects import code, image
from tools.runtime.steps import CHECKOUT
from tools.tables import context_groups, meanings, units

COUNT_LOADS = """
import sys
from orthanc_conformance.rules import tables
from orthanc_conformance.dicom.index import ElementIndex
from orthanc_conformance.engine.checks import RuleRunner, RulePlan
from orthanc_conformance.rules.catalogue import RuleCatalogue

load = tables.load
tables.load = lambda name: print(name) or load(name)
data = sys.stdin.buffer.read()
for _ in range(2):
    RuleRunner(
        RulePlan(RuleCatalogue(), ignored=[r.id for r in RuleCatalogue().newer]), None
    ).run(ElementIndex(data))
assert "pydicom.sr" not in sys.modules
"""


def loaded_for(data):
    command = [sys.executable, "-c", COUNT_LOADS]
    done = subprocess.run(command, input=data, cwd=CHECKOUT / "plugin", capture_output=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.decode().split()


def test_a_plain_image_loads_no_table():
    assert loaded_for(image()) == []


def test_tables_load_once_and_without_pydicoms_slow_code_tables():
    loaded = loaded_for(image({"MeasurementUnitsCodeSequence": [code("Gy.m2", "UCUM", "Gy.m2")]}))
    assert "ucum" in loaded
    assert len(loaded) == len(set(loaded))


@pytest.mark.parametrize("file", sorted(tables.FOLDER.glob("*.json")), ids=lambda file: file.stem)
def test_each_table_names_its_edition(file):
    assert any(character.isdigit() for character in tables.load(file.stem)["Edition"])


@pytest.mark.parametrize(
    ("name", "make"),
    [
        ("units", units.standard_units),
        ("nm_views", meanings.nm_views),
        ("context_groups", lambda: context_groups.defined_groups(shared("standard"))),
        (
            "mammography",
            lambda: meanings.mammography(shared("corrections/cp159-to-cp336-ballot-pack.txt")),
        ),
    ],
)
def test_a_table_is_what_its_script_makes(name, make):
    made, shipped = json.loads(json.dumps(make())), tables.load(name)
    if made["Edition"] != shipped["Edition"]:
        pytest.skip("this pydicom has another edition of the standard")
    assert made == shipped
