"""Orthanc's peak memory for one multi-frame object of 1 GB, against stock."""

import tempfile
from pathlib import Path

from pydicom import uid

from tools.bench.measuring import megabytes, orthanc, send_copies
from tools.objects import image

FRAMES = 2048  # Of 512x512 pixels and two bytes: 1024 MB.
SIZE_MB = FRAMES // 2


def run() -> None:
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


def _write(path: Path, attributes: dict[str, str]) -> None:
    multi_frame = {
        "SOPClassUID": uid.MultiFrameGrayscaleWordSecondaryCaptureImageStorage,
        "NumberOfFrames": FRAMES,
        "PixelData": ("OW", bytes(SIZE_MB * 2**20)),
    }
    path.write_bytes(image(multi_frame | attributes, size=512))


def _peak(file: Path, *, stock: bool) -> tuple[float, float]:
    """Before and after."""
    with tempfile.TemporaryDirectory() as name, orthanc(Path(name), stock=stock) as server:
        idle = megabytes(server, "VmHWM")
        send_copies(server, file, 1)
        return idle, megabytes(server, "VmHWM")
