"""This benchmark measures time and memory when a header or the quarantine grows tenfold."""

import functools
import itertools
import tempfile
import tracemalloc
from collections.abc import Callable
from pathlib import Path

from pydicom import uid

from orthanc_conformance.config import read_config
from orthanc_conformance.engine.inspection import inspect
from orthanc_conformance.engine.instance_info import InstanceInfo, Origin, Sender
from orthanc_conformance.quarantine.quarantine import Quarantine
from orthanc_conformance.quarantine.settings import QuarantineSettings
from orthanc_conformance.records.database import Database
from tools.bench.measuring import in_turn, ratios
from tools.objects import code, image

MEASUREMENTS = 1400  # About 20,000 elements, like a long dose report.
FRAMES = 500
QUARANTINED = 2000
ROUNDS = 7


def run() -> None:
    """Compare each kind of work at its usual size and at ten times that size."""
    print("At ten times the size")
    _, policy = read_config({"Conformance": {"Coerce": ["all"]}})
    for title, meaning in (("checking", "no units"), ("repairing each item of", "1")):
        reports = (_report(count, meaning) for count in (MEASUREMENTS, 10 * MEASUREMENTS))
        work = [functools.partial(inspect, report, policy, coerce=True) for report in reports]
        _compare(f"{title} a report of {MEASUREMENTS:,} measurements", *work)
    images = (_frames(count) for count in (FRAMES, 10 * FRAMES))
    work = [functools.partial(inspect, each, policy, coerce=True) for each in images]
    _compare(f"checking an image of {FRAMES:,} frames, each with a fault", *work)
    with tempfile.TemporaryDirectory() as small, tempfile.TemporaryDirectory() as large:
        _compare(
            f"50 refusals, a list and a scrape with {QUARANTINED:,} objects in quarantine",
            _quarantine_work(Path(small), QUARANTINED),
            _quarantine_work(Path(large), 10 * QUARANTINED),
        )


def _compare(title: str, small: Callable[[], object], large: Callable[[], object]) -> None:
    seconds = in_turn({"small": small, "large": large}, ROUNDS)
    print(f"  {title}:")
    time, memory = ratios(seconds["large"], seconds["small"]), _peak(large) / _peak(small)
    print(f"    {time} times the time, {memory:.1f} times the memory")


def _peak(work: Callable[[], object]) -> int:
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def _report(measurements: int, unit_meaning: str) -> bytes:
    value = {"NumericValue": "1", "MeasurementUnitsCodeSequence": [code("1", "UCUM", unit_meaning)]}
    measurement = {
        "RelationshipType": "CONTAINS",
        "ValueType": "NUM",
        "ConceptNameCodeSequence": [code("113768", "DCM", "Number of Pulses")],
        "MeasuredValueSequence": [value],
    }
    root = {
        "SOPClassUID": uid.XRayRadiationDoseSRStorage,
        "ContentTemplateSequence": [{"MappingResource": "DCMR", "TemplateIdentifier": "10001"}],
        "ValueType": "CONTAINER",
        "ConceptNameCodeSequence": [code("113701", "DCM", "X-Ray Radiation Dose Report")],
        "ContinuityOfContent": "SEPARATE",
        "ContentSequence": [measurement] * measurements,
        "PixelData": None,
    }
    return image(root)


def _frames(count: int) -> bytes:
    frames = [
        {
            "FrameContentSequence": [{"StackID": "1", "InStackPositionNumber": number + 1}],
            "PlanePositionSequence": [{"ImagePositionPatient": f"0\\0\\{number:.16f}".encode()}],
        }
        for number in range(count)
    ]
    attributes = {
        "SOPClassUID": uid.EnhancedCTImageStorage,
        "NumberOfFrames": count,
        "PerFrameFunctionalGroupsSequence": frames,
    }
    return image(attributes)


def _quarantine_work(folder: Path, objects: int) -> Callable[[], object]:
    quarantine = Quarantine(Database(folder), folder, QuarantineSettings())
    template, numbers = image(), itertools.count()

    def refuse(count: int) -> None:
        for number in itertools.islice(numbers, count):
            quarantine.keep(template + b"%d" % number, InstanceInfo(), Sender(Origin.REST), [], [])

    def work() -> object:
        refuse(50)
        return quarantine.entries(0, 100), quarantine.usage()

    refuse(objects)
    return work
