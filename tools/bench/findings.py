"""This benchmark measures the cost of findings on every slice of a large study.

It reports the size of Orthanc's index, and the time that the page needs to load the findings.
"""

import functools
import json
import tempfile
import time
from pathlib import Path
from typing import Any

from tools.bench.measuring import in_turn, orthanc, ratios, send_files, spread
from tools.demo.narration import download
from tools.objects import image
from tools.runtime.server import Server

SLICES = 3000
ROUNDS = 5
SLICES_FOR_THE_INDEX = 10_000

# Each of these attributes gets a value that is too long.
_FAULTY = (
    "StationName StudyID ProtocolName SeriesDescription StudyDescription InstitutionName"
    " InstitutionalDepartmentName DeviceSerialNumber SoftwareVersions ConvolutionKernel"
    " FilterType ContrastBolusAgent ContrastBolusRoute PositionReferenceIndicator"
    " PerformedProcedureStepID PerformedProcedureStepDescription"
)


def run(slices: int = SLICES, slices_for_the_index: int = SLICES_FOR_THE_INDEX) -> None:
    """Compare the size of the index with stock Orthanc, and then time the page's requests."""
    stock, plugin = (_index_megabytes(slices_for_the_index, stock=each) for each in (True, False))
    print(f"Orthanc's index after {slices_for_the_index:,} slices with findings")
    print(f"  {plugin:.1f} MB, where stock has {stock:.1f} MB")
    print(f"Findings of a study of {slices:,} slices")
    with tempfile.TemporaryDirectory() as name, orthanc(Path(name, "o"), stock=False) as server:
        studies = {size: _send(server, Path(name), size) for size in (slices, slices // 10)}
        rules = _get(server, f"/conformance/studies/{studies[slices]}")["Findings"]
        instances = max((rule["Instances"] for rule in rules), key=len)
        if len(instances) != slices:
            raise RuntimeError("Not every slice has findings")
        found = len(_get(server, f"/conformance/instances/{instances[-1]}")["Findings"])
        print(f"  Each slice has {found} findings")
        time.sleep(1)  # Let the background work finish.
        sides = {str(n): functools.partial(_view, server, id) for n, id in studies.items()}
        large, small = in_turn(sides, ROUNDS).values()
        print(f"  The page's requests for the study take {spread(large)} s")
        print(f"  That is {ratios(large, small)} times as long as for a tenth of the slices")


def _index_megabytes(slices: int, *, stock: bool) -> float:
    with tempfile.TemporaryDirectory() as name:
        server = orthanc(Path(name, "o"), stock=stock)
        server.configuration["SyncStorageArea"] = False
        with server:
            _send(server, Path(name), slices)
        return Path(server.configuration["IndexDirectory"], "index").stat().st_size / 2**20


def _send(server: Server, folder: Path, slices: int) -> str:
    """Send a study of `slices` faulty slices, and return Orthanc's id of the study."""
    tags: dict[str, object] = dict.fromkeys(_FAULTY.split(), b"x" * 70)
    tags |= {"StudyInstanceUID": f"2.25.1{slices}", "SeriesInstanceUID": f"2.25.2{slices}"}
    template = image(tags | {"SOPInstanceUID": "2.25.3000000000000"})
    files = [folder / f"{slices}-{number}.dcm" for number in range(slices)]
    for number, file in enumerate(files):
        file.write_bytes(
            template.replace(b"2.25.3000000000000", b"2.25.3%06d%06d" % (slices, number))
        )
    known = set(_get(server, "/studies"))
    send_files(server, [files])
    (study,) = set(_get(server, "/studies")) - known
    return str(study)


def _view(server: Server, study: str) -> None:
    for route in "/studies/{}", "/conformance/studies/{}/conflicts", "/conformance/studies/{}":
        _get(server, route.format(study))


def _get(server: Server, route: str) -> Any:
    return json.loads(download(server, route))
