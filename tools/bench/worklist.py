"""This benchmark times the query for one station's worklist of one day.

It compares the plugin with Orthanc's sample worklist plugin, and with itself at a tenth of the
size.
"""

import contextlib
import re
import statistics
import subprocess
import tempfile
import time
from collections.abc import Iterator
from datetime import date, timedelta
from pathlib import Path

from orthanc_conformance.dicom.keyword_tags import (
    PROTOCOLS,
    START_DATE,
    START_TIME,
    STATIONS,
    STEP_ID,
    STEPS,
    Tags,
    first,
    to_file,
    with_step,
)
from orthanc_conformance.health.metrics import Metrics
from orthanc_conformance.records.database import Database
from orthanc_conformance.worklist import times
from orthanc_conformance.worklist.item import ItemSource
from orthanc_conformance.worklist.order import RestOrder
from orthanc_conformance.worklist.protocol_context import Radiopharmaceutical
from orthanc_conformance.worklist.settings import WorklistSettings
from orthanc_conformance.worklist.worklist import Worklist
from tools.bench.measuring import megabytes
from tools.runtime.programs import dcmtk
from tools.runtime.server import Server, example_configuration, merged

ITEMS = 50_000
ROUNDS = 5
STATION_COUNT = 20
STEPS_A_DAY = 25  # Each station has this many steps, so each query has this many answers.

_FIRST_DAY = date(2027, 1, 1)


def run(items: int = ITEMS, rounds: int = ROUNDS) -> None:
    """Fill four servers with worklist items, and time the same query on each."""
    with tempfile.TemporaryDirectory() as name, contextlib.ExitStack() as stack:
        root = Path(name)
        _write_files(root / "files", items)
        servers = {
            "sample plugin": _sample(root / "sample", root / "files"),
            "plugin, orders": _with_plugin(root / "orders", items),
            "plugin, same folder": _with_plugin(root / "folder", 0, root / "files"),
            "plugin, a tenth of the orders": _with_plugin(root / "tenth", items // 10),
        }
        (root / "query.dcm").write_bytes(to_file(_query()))
        seconds: dict[str, list[float]] = {side: [] for side in servers}
        for server in servers.values():
            stack.enter_context(server)
            _time_query(server, root / "query.dcm")
        for _ in range(rounds):
            for side, server in servers.items():
                seconds[side].append(_time_query(server, root / "query.dcm"))
        memory = {side: megabytes(server, "VmHWM") for side, server in servers.items()}

    print(f"Worklist: {STEPS_A_DAY} answers out of {items:,} items, until the last answer")
    medians = {side: statistics.median(each) for side, each in seconds.items()}
    for side, each in seconds.items():
        print(
            f"  {side:28} {medians[side] * 1000:7.0f} ms"
            f" ({min(each) * 1000:.0f} to {max(each) * 1000:.0f}),"
            f" {medians['sample plugin'] / medians[side]:.1f} times the sample's rate,"
            f" peak {memory[side]:.0f} MB"
        )
    large, small = "plugin, orders", "plugin, a tenth of the orders"
    print(
        f"  Ten times the items take {medians[large] / medians[small]:.2f} times as long"
        f" and {memory[large] / memory[small]:.2f} times the memory"
    )


def _items(count: int) -> Iterator[Tags]:
    """Yield `count` worklist items, each with the Protocol Context of an FDG injection."""
    tracer = Radiopharmaceutical("FDG", total_dose="370 MBq", start_date_time="20270101080000")
    base = {"PatientBirthDate": "19600101", "PatientSex": "F", "PatientWeight": "70"}
    order = RestOrder(tags=base, force=True, radiopharmaceutical=tracer).content(
        times.site_zone("UTC")
    )
    for number in range(count):
        day, rest = divmod(number, STATION_COUNT * STEPS_A_DAY)
        slot, station = divmod(rest, STATION_COUNT)
        step: Tags = {
            "Modality": "PT",
            STATIONS: f"STATION{station}",
            START_DATE: times.to_da(_FIRST_DAY + timedelta(days=day)),
            START_TIME: f"{7 + slot // 2:02}{slot % 2 * 30:02}00",
            STEP_ID: f"S{number}",
        }
        yield with_step(order, step) | {
            "PatientName": f"Patient{number}^Test",
            "PatientID": f"P{number}",
            "AccessionNumber": f"A{number}",
            "StudyInstanceUID": f"2.25.{number}",
        }


def _query() -> Tags:
    example = next(_items(1))
    step: Tags = dict.fromkeys(first(example, STEPS), "")
    step |= {PROTOCOLS: [], STATIONS: "STATION3", START_DATE: times.to_da(_FIRST_DAY)}
    return {**dict.fromkeys(example, ""), STEPS: [step]}


def _write_files(folder: Path, count: int) -> None:
    folder.mkdir()
    for number, tags in enumerate(_items(count)):
        (folder / f"{number}.wl").write_bytes(to_file(tags))


def _sample(folder: Path, files: Path) -> Server:
    section = {"Worklists": {"Enable": True, "Database": str(files)}, "Conformance": None}
    configuration = merged(example_configuration(folder, free_ports=True), section)
    return Server(folder, configuration, plugins=["worklists"])


def _with_plugin(folder: Path, orders: int, files: Path | None = None) -> Server:
    """Return a server with the plugin, whose records already hold the orders or the files."""
    directory = str(files) if files else None
    changes = {"Worklist": {"Directory": directory}, "Hl7": None, "Mpps": None}
    configuration = merged(example_configuration(folder, free_ports=True), {"Conformance": changes})
    database = Database(Path(configuration["Conformance"]["DataDirectory"]))
    worklist = Worklist(database, WorklistSettings(directory=directory), Metrics())
    with worklist.edit() as store:
        for number, tags in enumerate(_items(orders)):
            store.put(str(number), ItemSource.REST, tags)
    worklist.tidy()
    database.close()
    return Server(folder, configuration, plugins=["python"])


def _time_query(server: Server, query: Path) -> float:
    command = [dcmtk("findscu"), "-v", "-W", "--hide-responses", "-aec", server.aet]
    command += ["127.0.0.1", str(server.dicom_port), str(query)]
    # findscu takes longer to start than the query does, so the times come from its log lines.
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, env={"TCP_NODELAY": "1"}
    ) as process:
        lines = [(time.perf_counter(), line.decode()) for line in process.stdout or ()]
    [started, *answers, finished] = [
        at for at, line in lines if re.search(r"Requesting Assoc|\(Pending\)|\(Success\)", line)
    ]
    if len(answers) != STEPS_A_DAY:
        raise RuntimeError(f"Expected {STEPS_A_DAY} answers and success, not {lines}")
    return finished - started
