"""This benchmark compares Storage Commitment of 2,000 references with stock Orthanc."""

import contextlib
import functools
import tempfile
from pathlib import Path

from tools.bench.measuring import in_time_slices, orthanc, ratios, spread
from tools.demo.narration import download
from tools.modality import CommitmentRequester, reference
from tools.objects import image
from tools.runtime.server import Server

REFERENCES = 2000
ROUNDS = 5


def run() -> None:
    """Store the images in both servers, and time each request until its report arrives."""
    series = {"StudyInstanceUID": "2.25.1", "SeriesInstanceUID": "2.25.2"}
    files = [image(series, size=512) for _ in range(REFERENCES)]
    references = [reference(file) for file in files]

    def commit(server: Server, requester: CommitmentRequester) -> None:
        report = requester.request(server.dicom_port, references)
        if [reason for _, reason in report] != [0] * REFERENCES:
            raise RuntimeError("Not every reference was committed")

    with tempfile.TemporaryDirectory() as name, contextlib.ExitStack() as stack:
        sides = {}
        for side in ("stock", "plugin"):
            server = stack.enter_context(orthanc(Path(name, side), stock=side == "stock"))
            ae_title, _, port = server.configuration["DicomModalities"]["DEMO"]
            requester = stack.enter_context(CommitmentRequester(ae_title, port))
            for file in files:
                download(server, "/instances", file)
            sides[server] = functools.partial(commit, server, requester)
        rounds = [in_time_slices(sides) for _ in range(ROUNDS)]
    stock, plugin = ([seconds[server] for seconds in rounds] for server in sides)
    print(f"Storage Commitment of {REFERENCES:,} 512x512 images, from request to report")
    print(f"  Stock Orthanc takes {spread(stock, 1)} s, and the plugin {spread(plugin, 1)} s")
    print(f"  That is {ratios(stock, plugin)} times the rate of stock Orthanc")
