"""This benchmark compares Orthanc's memory with and without the plugin.

It measures the memory when idle, and the peak for one multi-frame object of 1 GB.
"""

import contextlib
import tempfile
import urllib.error
from pathlib import Path

from pydicom import uid

from tools.bench.measuring import megabytes, orthanc, real_files, send_copies
from tools.demo.narration import download
from tools.objects import image
from tools.runtime.server import merged

FRAMES = 2048  # At 512x512 pixels of two bytes, these frames take 1024 MB.
SIZE_MB = FRAMES // 2


def run() -> None:
    """Measure the memory when idle, and then the peak for a checked and for a repaired object."""
    _idle()
    print(f"C-STORE of one {SIZE_MB} MB multi-frame object: growth of Orthanc's peak memory")
    with tempfile.TemporaryDirectory() as name:
        clean, faulty = Path(name, "clean"), Path(name, "faulty")
        _write(clean, {})
        _write(faulty, {"TherapyDescription": "STENT"})
        base, stock = _peak(clean, stock=True)
        print(f"  stock     {stock - base:5.0f} MB")
        for side, file in (("checked", clean), ("repaired", faulty)):
            idle, peak = _peak(file, stock=False)
            more = (peak - idle) - (stock - base)
            print(
                f"  {side:9} {peak - idle:5.0f} MB: {more / SIZE_MB:z.2f} copies more than stock,"
                f" besides {idle - base:.0f} MB for Python and the plugin when idle"
            )


def _idle() -> None:
    if not (files := real_files()):
        return
    used = []
    for stock in True, False:
        with tempfile.TemporaryDirectory() as name:
            server = orthanc(Path(name), stock=stock)
            server.configuration = merged(server.configuration, {"MaximumStorageCacheSize": 0})
            with server:
                for file in files:
                    # An object that is refused has been checked too.
                    with contextlib.suppress(urllib.error.HTTPError):
                        download(server, "/instances", file.read_bytes())
                used.append(megabytes(server, "VmRSS"))
    print(f"Memory when idle, after {len(files)} real objects of many IODs")
    print(f"  {used[1] - used[0]:.0f} MB more than stock, which has {used[0]:.0f} MB")


def _write(path: Path, attributes: dict[str, str]) -> None:
    multi_frame = {
        "SOPClassUID": uid.MultiFrameGrayscaleWordSecondaryCaptureImageStorage,
        "NumberOfFrames": FRAMES,
        "PixelData": ("OW", bytes(SIZE_MB * 2**20)),
    }
    path.write_bytes(image(multi_frame | attributes, size=512))


def _peak(file: Path, *, stock: bool) -> tuple[float, float]:
    """Return Orthanc's peak memory in MB before and after it stores the file."""
    with tempfile.TemporaryDirectory() as name, orthanc(Path(name), stock=stock) as server:
        idle = megabytes(server, "VmHWM")
        send_copies(server, file, 1)
        return idle, megabytes(server, "VmHWM")
