"""This benchmark compares Storage Commitment of 600 and 2,000 references with stock Orthanc."""

import contextlib
import functools
import tempfile
from pathlib import Path

import psutil

from tools.bench.measuring import in_turn, orthanc, ratios, spread
from tools.demo.narration import download
from tools.modality import CommitmentRequester, Reference, reference
from tools.objects import image
from tools.runtime.server import Server

SIZES = (600, 2000)
_PAUSE_SECONDS = 0.5  # Orthanc saves its list of jobs after each request.


def run(rounds: int = 5) -> None:
    """Store the images in both servers, and time each request until its report arrives."""
    series = {"StudyInstanceUID": "2.25.1", "SeriesInstanceUID": "2.25.2"}
    references: list[Reference] = []
    with tempfile.TemporaryDirectory() as name, contextlib.ExitStack() as stack:
        servers, sides = [], {}
        cpu: dict[str, list[float]] = {"stock": [], "plugin": []}
        for side in cpu:
            server = stack.enter_context(orthanc(Path(name, side), stock=side == "stock"))
            ae_title, _, port = server.configuration["DicomModalities"]["DEMO"]
            requester = stack.enter_context(CommitmentRequester(ae_title, port))
            servers.append(server)
            sides[side] = functools.partial(_commit, server, requester, references, cpu[side])
        for size in SIZES:
            while len(references) < size:
                references.append(reference(file := image(series, size=512)))
                for server in servers:
                    download(server, "/instances", file)
            stock, plugin = in_turn(sides, rounds, pause=_PAUSE_SECONDS).values()
            print(f"Storage Commitment of {size:,} 512x512 images, from request to report")
            print(f"  Stock Orthanc takes {spread(stock)} s, and the plugin {spread(plugin)} s")
            print(f"  That is {ratios(stock, plugin)} times the rate of stock Orthanc")
            stock, plugin = (seconds[-rounds:] for seconds in cpu.values())
            print(f"  The CPU time is {spread(stock)} s, and with the plugin {spread(plugin)} s")


def _commit(
    server: Server, requester: CommitmentRequester, references: list[Reference], cpu: list[float]
) -> None:
    """Have the references committed, and append the CPU time that Orthanc needed to `cpu`."""
    before = _cpu_seconds(server)
    report = requester.request(server.dicom_port, references)
    cpu.append(_cpu_seconds(server) - before)
    if [reason for _, reason in report] != [0] * len(references):
        raise RuntimeError("Not every reference was committed")


def _cpu_seconds(server: Server) -> float:
    times = psutil.Process(server.pid).cpu_times()
    return float(times.user + times.system)
