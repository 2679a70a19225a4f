"""This benchmark times the views of a quarantine with 100,000 objects, over HTTP.

It writes only the objects' entries in the records, and no files.
"""

import functools
import hashlib
import json
import tempfile
import time
from pathlib import Path

import requests

from orthanc_conformance import schema
from orthanc_conformance.engine.instance_info import InstanceInfo, Origin, Sender
from orthanc_conformance.quarantine import listing
from orthanc_conformance.records.database import Database
from tools.bench.measuring import in_turn, orthanc, spread
from tools.objects import image

_OBJECTS = 100_000
_ROUNDS = 3
_VIEWS = {
    "First page": "quarantine/studies",
    "Search that finds one": "quarantine/studies?search=name0",
    "Search that finds all": "quarantine/studies?search=ward+cp159",
    "One study": "quarantine/studies/2.25.0",
    "Overview": "overview",
}


def run() -> None:
    """Time each view, first with large studies and then with studies of one object."""
    print(f"Quarantine of {_OBJECTS:,} objects: seconds for each view")
    for slices in (600, 1):
        with tempfile.TemporaryDirectory() as name:
            _fill(Path(name, "conformance"), slices)
            with orthanc(Path(name), stock=False) as server:
                sides = {
                    view: functools.partial(_get, f"{server.url}/conformance/{route}")
                    for view, route in _VIEWS.items()
                }
                for view, seconds in in_turn(sides, _ROUNDS).items():
                    print(f"  {view}, in studies of {slices}: {spread(seconds, 3)}")


def _get(url: str) -> None:
    requests.get(url, timeout=60).raise_for_status()


def _fill(folder: Path, slices: int) -> None:
    details = schema.to_json(InstanceInfo()) | {
        "Sender": schema.to_json(Sender(Origin.CSTORE, "WARD_CT")),
        "RefusedFor": ["cp159-intervention-item"],
        "Findings": [{"Message": "x" * 1000}],
        "StudyInstanceUid": "2.25.xyz",
    }
    data = image({"PatientName": "Namexyz^Given", "StudyDescription": "CT thorax and abdomen"})
    template, now = json.dumps(listing.row("", details, data)), time.time()
    database = Database(folder)
    with database.write("quarantine") as transaction:
        for number in range(_OBJECTS):
            id = hashlib.sha256(b"%d" % number).hexdigest()[:32]
            row = json.loads(template.replace("xyz", str(number // slices)))
            transaction.run(
                "INSERT INTO quarantine VALUES (:id, :now, :now, 1, 1000, :details)",
                id=id,
                now=now + number,
                details=json.dumps(details),
            )
            transaction.run(listing.ADD, **row | {"id": id, "uid": f"2.25.1{number}"})
        transaction.run("UPDATE quarantine_usage SET objects = :objects", objects=_OBJECTS)
    database.close()
