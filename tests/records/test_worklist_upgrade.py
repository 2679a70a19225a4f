"""Orders, entries and steps that the code of release 1.0.0 wrote."""

import contextlib
import io
import json
import os
import subprocess
import sys
import tarfile

import pytest

from orthanc_conformance.dicom.keyword_tags import from_dataset
from orthanc_conformance.mpps.settings import MppsSettings
from orthanc_conformance.mpps.steps import PerformedSteps
from orthanc_conformance.records.database import Database
from orthanc_conformance.worklist.store import ItemFilter
from tests.support.hl7 import fdg_order, message
from tests.support.mpps import NoPolicy, finished, scheduled, started
from tests.unit.hl7.conftest import Site
from tools.runtime.steps import CHECKOUT

RELEASE = "b605357"
WRITER = """
import json, sys, types
from pathlib import Path
from orthanc_conformance import schema
from orthanc_conformance.metrics import Metrics
from orthanc_conformance.records.database import Database
from orthanc_conformance.worklist.hl7.mllp import Frame
from orthanc_conformance.worklist.hl7.receiver import Receiver
from orthanc_conformance.worklist.hl7.settings import Hl7Settings
from orthanc_conformance.worklist.hot_lab import Measured
from orthanc_conformance.worklist.mpps.settings import MppsSettings
from orthanc_conformance.worklist.mpps.steps import PerformedSteps
from orthanc_conformance.worklist.settings import WorklistSettings
from orthanc_conformance.worklist.store import Selection
from orthanc_conformance.worklist.worklist import Worklist

folder, url, events = json.load(sys.stdin)
database, metrics = Database(Path(folder), url), Metrics()
worklist = Worklist(database, WorklistSettings(time_zone="Europe/Berlin"), metrics)
receiver = Receiver(Hl7Settings(), worklist, metrics)
policy = types.SimpleNamespace(**dict.fromkeys(("ignores", "rejects", "count"), lambda *_: False))
steps = PerformedSteps(database, worklist, policy, MppsSettings())
for kind, *arguments in events:
    if kind == "hl7":
        assert b"MSA|AA" in receiver.answer(Frame(arguments[0].encode()), "")
    elif kind == "hot lab":
        worklist.enter(schema.read(Measured, *arguments))
    else:
        getattr(steps, kind)(*arguments)
items = worklist.page(Selection(withdrawn=True), 0, 100).items
print(json.dumps([[item.id, item.tags, item.state, item.withdrawn] for item in items]))
database.close()
"""


def order(number, **changes):
    return fdg_order(f"A{number}", start="202701050930", study_uid=f"1.2.{number}", **changes)


def begin(number):
    reference = scheduled(f"1.2.{number}", f"SA{number}", f"A{number}")
    return "create", f"1.9.{number}", from_dataset(started(reference)), "PET1"


END = from_dataset(finished())
ORDERS = [order(number) for number in range(1, 6)]
INJECTION = {"TotalDose": "351 MBq", "StartDateTime": "2027-01-05 08:30"}
EVENTS = [
    *(("hl7", each) for each in ORDERS),
    ("hot lab", {"AccessionNumber": "A1", "Radiopharmaceutical": INJECTION, "PatientWeight": 72}),
    begin(2),
    *(begin(3), ("set", "1.9.3", END)),
    ("hl7", order(4, control="CA")),
    *(begin(5), ("set", "1.9.5", END), ("hl7", order(5, control="CA"))),
    ("hl7", order(5, patient_id="P2")),
    *(begin(6), ("set", "1.9.6", END)),
]


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    try:
        command = ["git", "archive", RELEASE, "plugin"]
        archive = subprocess.run(command, cwd=CHECKOUT, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("needs git, and the history that holds release 1.0.0")
    folder = tmp_path_factory.mktemp("release")
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        for member in filter(tarfile.TarInfo.isfile, files):
            (folder / member.name).parent.mkdir(parents=True, exist_ok=True)
            (folder / member.name).write_bytes(files.extractfile(member).read())
    return folder / "plugin"


@pytest.mark.parametrize("kind", ["sqlite", "postgresql", "moved"])
def test_the_day_goes_on_after_the_upgrade(kind, release, tmp_path, request):
    url = None if kind == "sqlite" else request.getfixturevalue("postgres").new_database()
    written = subprocess.run(
        [sys.executable, "-c", WRITER],
        input=json.dumps([str(tmp_path), url if kind == "postgresql" else None, EVENTS]),
        env=os.environ | {"PYTHONPATH": str(release)},
        capture_output=True,
        text=True,
    )
    assert written.returncode == 0, written.stderr
    before = {id: rest for id, *rest in json.loads(written.stdout)}
    with contextlib.closing(Database(tmp_path, url)) as database:
        site = Site(database)
        items = site.accept(*ORDERS).worklist.page(ItemFilter(withdrawn=True), 0, 100).items
        assert {item.id for item in items} == before.keys()
        for item in items:
            if item.patient_id == "P2":  # His order had been given her state.
                assert (before[item.id][1], item.state) == ("COMPLETED", "SCHEDULED")
            else:
                assert [item.tags, item.state, item.withdrawn] == before[item.id]

        PerformedSteps(database, site.worklist, NoPolicy(), MppsSettings()).set("1.9.2", END)
        site.accept(order(6), message("ADT^A47", "PID|||P9^^^HOSPITAL", "MRG|P1001^^^HOSPITAL"))
        (injected,) = site.worklist.orders("1.2.1")
        assert (injected.patient_id, injected.weight) == ("P9", 72)
        assert [site.worklist.orders(f"1.2.{n}")[0].state for n in (2, 3, 6)] == ["COMPLETED"] * 3
