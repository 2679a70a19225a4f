"""This benchmark compares the C-STORE rate for 512x512 CT images with stock Orthanc.

It also gives the CPU time of the plugin's store callbacks for each image. Judge a change by that
figure, because it varies much less than the rates do.
"""

import collections
import contextlib
import dataclasses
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
from tools.bench.measuring import (
    SAMPLES,
    callback_seconds,
    in_turn,
    orthanc,
    ratios,
    send_files,
    spread,
    timed_orthanc,
)
from tools.demo.narration import call, download
from tools.objects import image
from tools.runtime.server import Server

_Values = Mapping[str, str | bytes | None]  # None removes the attribute.

# This maps the number of associations to the images that each one sends. There are enough images
# that the start-up of the clients matters little.
IMAGES = {1: 80, 8: 32}
# There are several short rounds, because a machine's speed drifts.
ROUNDS = 8
# The servers are restarted, because one of two equal servers can be 6% slower for its whole life.
_ROUNDS_BETWEEN_RESTARTS = 4
_PAUSE_SECONDS = 0.5

_FAULTS: _Values = {"PatientAge": "56Y", "PatientSex": None, "StudyDate": "2026.03.04"}


class SeriesKind(NamedTuple):
    """A `SeriesKind` says how the images of one association are made."""

    repaired: bool = False
    distinct_headers: bool = False  # The inspection cache never helps.
    findings: bool = False
    separate_patients: bool = False  # Each image has its own patient, study and series.


@dataclasses.dataclass
class Timings:
    """`Timings` holds the measurements of one side, with one entry for each round."""

    seconds: list[float] = dataclasses.field(default_factory=list)
    # This is the callbacks' CPU time for each image. Stock Orthanc has no entries.
    callback_microseconds: list[float] = dataclasses.field(default_factory=list)


class _Scenario(NamedTuple):
    """A `_Scenario` is one comparison: a sample image, the faults to add, and the sides to time."""

    title: str
    sample: Path
    faults: _Values
    sides: dict[str, SeriesKind]


_VALID_SAMPLE = SAMPLES / "dcm_qa_ct/1294e1_I10.dcm"
_SCENARIOS = (
    _Scenario(
        "",
        _VALID_SAMPLE,
        {},
        {
            "stock": SeriesKind(),
            "series": SeriesKind(),
            "series, repaired": SeriesKind(repaired=True),
            "no two alike": SeriesKind(distinct_headers=True),
        },
    ),
    _Scenario(
        ", with findings on every slice",
        SAMPLES.parent / "corpus/cornerstone3D/CTImage.dcm",
        _FAULTS,
        {"stock": SeriesKind(findings=True), "series": SeriesKind(findings=True)},
    ),
    _Scenario(
        ", each of another patient",
        _VALID_SAMPLE,
        {},
        {
            "stock": SeriesKind(separate_patients=True),
            "from one device": SeriesKind(separate_patients=True),
        },
    ),
)


def run(rounds: int = ROUNDS) -> None:
    """Run each scenario with each number of associations."""
    for title, sample, faults, sides in _SCENARIOS:
        template = sample.read_bytes() if sample.exists() else image(size=512)
        with ElementIndex(template) as index:
            template = splice(index, _edits(index.root, faults))
        whose = "a scanner's" if sample.exists() else "generated"
        print(f"C-STORE of {whose} 512x512 CT images{title}, {rounds} rounds")
        for associations in IMAGES:
            _compare(template, associations, sides, rounds)


def _compare(template: bytes, associations: int, kinds: dict[str, SeriesKind], rounds: int) -> None:
    timings = {side: Timings() for side in kinds}
    for done in range(0, rounds, _ROUNDS_BETWEEN_RESTARTS):
        with tempfile.TemporaryDirectory() as name:
            now = min(_ROUNDS_BETWEEN_RESTARTS, rounds - done)
            for side, each in _timed(Path(name), template, associations, kinds, now).items():
                timings[side].seconds += each.seconds
                timings[side].callback_microseconds += each.callback_microseconds
    baseline = timings.pop("stock").seconds
    rate = spread([associations * IMAGES[associations] / each for each in baseline], 0)
    print(f"  {associations} association(s): stock stores {rate} a second")
    for side, each in timings.items():
        share = ratios(baseline, each.seconds)
        print(f"    {side:18} {share} of that rate; {callback_cost(each)}", flush=True)


def callback_cost(timings: Timings) -> str:
    """Format the CPU time of the callbacks."""
    return f"callbacks: {spread(timings.callback_microseconds, 0)} CPU microseconds an image"


def _timed(
    root: Path, template: bytes, associations: int, kinds: dict[str, SeriesKind], rounds: int
) -> dict[str, Timings]:
    images = associations * IMAGES[associations]
    with contextlib.ExitStack() as stack:
        servers = {}
        for number, side in enumerate(kinds):
            folder = root / str(number)
            server = orthanc(folder, stock=True) if side == "stock" else timed_orthanc(folder)
            servers[side] = stack.enter_context(server)
        scanners = {k: Scanners(root, template, associations, k) for k in set(kinds.values())}
        timings = send_in_turn(servers, {s: scanners[k] for s, k in kinds.items()}, images, rounds)
        sent = images * (rounds + 1)
        for side, kind in kinds.items():
            if kind.repaired:
                require_count(servers[side], "repairs", "cp159-therapy-description", sent)
            if kind.findings and side != "stock":
                require_count(servers[side], "findings", "value-too-long", sent)
    return timings


def require_count(server: Server, metric: str, rule: str, images: int) -> None:
    """Raise unless the metric has counted exactly `images` for the rule."""
    lines = download(server, "/conformance/metrics").decode().splitlines()
    counts = [line for line in lines if f"_{metric}_total{{" in line and f'"{rule}"' in line]
    if sum(float(line.rpartition(" ")[2]) for line in counts) != images:
        raise RuntimeError(f"Not every image is among the {metric} of {rule}")


class Scanners:
    """A `Scanners` object simulates one scanner for each association.

    Each round has new patients, because an object that is sent again takes another code path.
    """

    def __init__(self, root: Path, template: bytes, associations: int, kind: SeriesKind) -> None:
        folder, slices = Path(tempfile.mkdtemp(dir=root)), range(IMAGES[associations])
        self._batches = [[folder / f"{a}-{n}.dcm" for n in slices] for a in range(associations)]
        self._template, self._kind = template, kind
        self._series = itertools.count()
        self.scan()

    def scan(self) -> None:
        """Write the files of a new series for each association."""
        with ElementIndex(self._template) as index:
            for station, files in enumerate(self._batches):
                rng = random.Random(series := next(self._series))
                for number, file in enumerate(files):
                    values = _slice(index.root, series, number, rng, self._kind)
                    edits = _edits(index.root, {"StationName": f"CT{station}", **values})
                    file.write_bytes(splice(index, edits))
        os.sync()  # Otherwise the side that runs next would wait for the disk.

    def send(self, server: Server) -> None:
        """Send the current files, on all associations at the same time."""
        send_files(server, self._batches)


def send_in_turn(
    servers: Mapping[str, Server], scanners: Mapping[str, Scanners], images: int, rounds: int
) -> dict[str, Timings]:
    """Measure how each side stores `images` new images in each round.

    Each server that has the plugin must come from `timed_orthanc`.
    """
    cpu_so_far: dict[str, list[float]] = collections.defaultdict(list)

    def prepare_next_round() -> None:
        for side, server in servers.items():
            if "Conformance" in server.configuration:
                cpu_so_far[side].append(callback_seconds(server))
        _empty(images, *servers.values())
        for each in set(scanners.values()):
            each.scan()

    sides = {side: functools.partial(scanners[side].send, s) for side, s in servers.items()}
    return {
        side: Timings(
            seconds, [(b - a) * 1e6 / images for a, b in itertools.pairwise(cpu_so_far[side])]
        )
        for side, seconds in in_turn(sides, rounds, prepare_next_round, _PAUSE_SECONDS).items()
    }


def _slice(root: Item, series: int, number: int, rng: random.Random, kind: SeriesKind) -> _Values:
    # Too many digits are the commonest fault in a value that changes from slice to slice.
    location = f"{50 - number * 1.25:{'.16f' if kind.findings else 'g'}}"
    visit = f"{series}.{number}" if kind.separate_patients else series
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
        "XRayTubeCurrent": str(rng.randrange(60, 400)),
        "Exposure": str(rng.randrange(60, 400)),
        "PixelData": rng.randbytes(len(root.raw("PixelData"))),
    }
    if kind.distinct_headers:
        values["ImageType"] = f"ORIGINAL\\PRIMARY\\AXIAL\\KIND_{series}_{number}"
    if kind.repaired:
        values["TherapyDescription"] = "STENT"
    return values


def _edits(root: Item, values: _Values) -> list[Edit]:
    return [root.remove(k) if value is None else root.set(k, value) for k, value in values.items()]


def _empty(expected: int, *servers: Server) -> None:
    """Delete all images, so that each round starts alike and the disk's cache does not fill.

    Raise if a server has not stored exactly `expected` images.
    """
    for server in servers:
        if call(server, "/statistics")["CountInstances"] != expected:
            raise RuntimeError("Not every image was stored")
        everything = {"Resources": call(server, "/patients")}
        download(server, "/tools/bulk-delete", json.dumps(everything).encode())
    time.sleep(0.5)  # Let the work that follows a deletion finish.
