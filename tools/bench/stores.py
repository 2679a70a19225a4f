"""C-STORE of 512x512 CT images, against stock Orthanc."""

import contextlib
import functools
import itertools
import json
import os
import random
import tempfile
import time
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from orthanc_conformance.dicom.index import ElementIndex
from orthanc_conformance.dicom.item import Edit, Item
from orthanc_conformance.dicom.splice import splice
from tools.bench.measuring import SAMPLES, in_turn, orthanc, ratios, send_files, spread
from tools.demo.telling import call, download
from tools.objects import image
from tools.runtime.server import Server

_Values = Mapping[str, str | bytes | None]  # None removes the attribute.

# For each association, by their number. Enough that starting the clients counts for little.
IMAGES = {1: 80, 8: 32}
# Several short rounds: a machine's speed drifts.
ROUNDS = 8
# Of two servers that are set up alike, one can be 6% slower for as long as they run.
_ROUNDS_OF_A_SERVER = 4
_PAUSE_SECONDS = 0.5

_FAULTS: _Values = {"PatientAge": "56Y", "PatientSex": None, "StudyDate": "2026.03.04"}


class Kind(NamedTuple):
    """How the images of one association are made."""

    repaired: bool = False
    unlike: bool = False  # No precedent holds, so each is inspected in full.
    findings: bool = False
    strangers: bool = False  # Each is of another patient, study and series.


class _Trial(NamedTuple):
    title: str
    sample: Path
    faults: _Values
    sides: dict[str, Kind]


_SOUND = SAMPLES / "dcm_qa_ct/1294e1_I10.dcm"
_TRIALS = (
    _Trial(
        "",
        _SOUND,
        {},
        {
            "stock": Kind(),
            "series": Kind(),
            "series, repaired": Kind(repaired=True),
            "no two alike": Kind(unlike=True),
        },
    ),
    _Trial(
        ", with findings on every slice",
        SAMPLES.parent / "corpus/cornerstone3D/CTImage.dcm",
        _FAULTS,
        {"stock": Kind(findings=True), "series": Kind(findings=True)},
    ),
    _Trial(
        ", each of another patient",
        _SOUND,
        {},
        {"stock": Kind(strangers=True), "from one device": Kind(strangers=True)},
    ),
)


def run(rounds: int = ROUNDS) -> None:
    for title, sample, faults, sides in _TRIALS:
        template = sample.read_bytes() if sample.exists() else image(size=512)
        with ElementIndex(template) as index:
            template = splice(index, _edits(index.root, faults))
        whose = "a scanner's" if sample.exists() else "generated"
        print(f"C-STORE of {whose} 512x512 CT images{title}, {rounds} rounds")
        for associations in IMAGES:
            _compare(template, associations, sides, rounds)


def _compare(template: bytes, associations: int, kinds: dict[str, Kind], rounds: int) -> None:
    seconds: dict[str, list[float]] = {side: [] for side in kinds}
    for done in range(0, rounds, _ROUNDS_OF_A_SERVER):
        with tempfile.TemporaryDirectory() as name:
            now = min(_ROUNDS_OF_A_SERVER, rounds - done)
            for side, each in _timed(Path(name), template, associations, kinds, now).items():
                seconds[side] += each
    baseline = seconds.pop("stock")
    rate = spread([associations * IMAGES[associations] / each for each in baseline], 0)
    print(f"  {associations} association(s): stock stores {rate} a second")
    for side, each in seconds.items():
        print(f"    {side:24} {ratios(baseline, each)} of that rate", flush=True)


def _timed(
    root: Path, template: bytes, associations: int, kinds: dict[str, Kind], rounds: int
) -> dict[str, list[float]]:
    images = associations * IMAGES[associations]
    with contextlib.ExitStack() as stack:
        servers = {
            side: stack.enter_context(orthanc(root / str(number), stock=side == "stock"))
            for number, side in enumerate(kinds)
        }
        scanners = {k: Scanners(root, template, associations, k) for k in set(kinds.values())}
        seconds = send_in_turn(servers, {s: scanners[k] for s, k in kinds.items()}, images, rounds)
        sent = images * (rounds + 1)
        for side, kind in kinds.items():
            if kind.repaired:
                require(servers[side], "repairs", "cp159-therapy-description", sent)
            if kind.findings and side != "stock":
                require(servers[side], "findings", "value-too-long", sent)
    return seconds


def require(server: Server, metric: str, rule: str, images: int) -> None:
    lines = download(server, "/conformance/metrics").decode().splitlines()
    counts = [line for line in lines if f"_{metric}_total{{" in line and f'"{rule}"' in line]
    if sum(float(line.rpartition(" ")[2]) for line in counts) != images:
        raise RuntimeError(f"Not every image is among the {metric} of {rule}")


class Scanners:
    """One for each association. Each round has new patients: a re-send takes another course."""

    def __init__(self, root: Path, template: bytes, associations: int, kind: Kind) -> None:
        folder, slices = Path(tempfile.mkdtemp(dir=root)), range(IMAGES[associations])
        self._batches = [[folder / f"{a}-{n}.dcm" for n in slices] for a in range(associations)]
        self._template, self._kind = template, kind
        self._series = itertools.count()
        self.scan()

    def scan(self) -> None:
        with ElementIndex(self._template) as index:
            for station, files in enumerate(self._batches):
                chance = random.Random(series := next(self._series))
                for number, file in enumerate(files):
                    values = _slice(index.root, series, number, chance, self._kind)
                    edits = _edits(index.root, {"StationName": f"CT{station}", **values})
                    file.write_bytes(splice(index, edits))
        os.sync()  # Or the side that goes next would wait for the disk.

    def send(self, server: Server) -> None:
        send_files(server, self._batches)


def send_in_turn(
    servers: Mapping[str, Server], scanners: Mapping[str, Scanners], images: int, rounds: int
) -> dict[str, list[float]]:
    """Seconds for each side and round, in which its scanners send so many new images."""

    def tidy() -> None:
        _empty(images, *servers.values())
        for each in set(scanners.values()):
            each.scan()

    sides = {side: functools.partial(scanners[side].send, s) for side, s in servers.items()}
    return in_turn(sides, rounds, tidy, _PAUSE_SECONDS)


def _slice(root: Item, series: int, number: int, chance: random.Random, kind: Kind) -> _Values:
    # Too many digits are the commonest fault in a value that changes from slice to slice.
    location = f"{50 - number * 1.25:{'.16f' if kind.findings else 'g'}}"
    visit = f"{series}.{number}" if kind.strangers else series
    values: dict[str, str | bytes] = {
        "PatientID": f"PATIENT-{visit}",
        "AccessionNumber": f"A{visit}",
        "StudyInstanceUID": f"2.25.1{visit}",
        "SeriesInstanceUID": f"2.25.2{visit}",
        "SOPInstanceUID": f"2.25.3{series}.{number}",
        "InstanceNumber": str(number + 1),
        "InstanceCreationTime": f"1015{number * 0.2:06.3f}",
        "AcquisitionTime": f"1012{number * 0.02:06.3f}",
        "ContentTime": f"1012{number * 0.02:06.3f}",
        "ImagePositionPatient": f"-125\\-125\\{location}",
        "SliceLocation": location,
        "XRayTubeCurrent": str(chance.randrange(60, 400)),
        "Exposure": str(chance.randrange(60, 400)),
        "PixelData": chance.randbytes(len(root.raw("PixelData"))),
    }
    if kind.unlike:
        values["ImageType"] = f"ORIGINAL\\PRIMARY\\AXIAL\\KIND_{series}_{number}"
    if kind.repaired:
        values["TherapyDescription"] = "STENT"
    return values


def _edits(root: Item, values: _Values) -> list[Edit]:
    return [root.remove(k) if value is None else root.set(k, value) for k, value in values.items()]


def _empty(expected: int, *servers: Server) -> None:
    """So that every round meets the same archive, and the disk's cache does not fill."""
    for server in servers:
        if call(server, "/statistics")["CountInstances"] != expected:
            raise RuntimeError("Not every image was stored")
        everything = {"Resources": call(server, "/patients")}
        download(server, "/tools/bulk-delete", json.dumps(everything).encode())
    time.sleep(0.5)  # For the work that follows a deletion.
