"""This benchmark follows Orthanc's memory over 50,000 stores from 1,000 devices.

Half of the objects are repaired.
"""

import tempfile
from pathlib import Path

from tools.bench.measuring import megabytes, orthanc, send_files
from tools.objects import image
from tools.runtime.server import merged

STORES = 50_000
DEVICES = 1000
STEPS = 10

# Orthanc's cache would hide the trend while it fills, and syncing only slows the benchmark.
_CHANGES = {"MaximumStorageCacheSize": 0, "SyncStorageArea": False}


def _write(folder: Path, device: int) -> Path:
    attributes = {"StationName": f"CT{device}", "SoftwareVersions": f"V{device}", "PatientSex": "U"}
    path = folder / f"{device}.dcm"
    path.write_bytes(image(attributes | ({"TherapyDescription": "STENT"} if device % 2 else {})))
    return path


def run() -> None:
    """Send the objects in ten steps, and print the memory in use after each step."""
    with tempfile.TemporaryDirectory() as name:
        server = orthanc(Path(name, "orthanc"), stock=False)
        server.configuration = merged(server.configuration, _CHANGES)
        used = []
        with server:
            for step in range(STEPS):
                devices = range(step * DEVICES // STEPS, (step + 1) * DEVICES // STEPS)
                files = [_write(Path(name), device) for device in devices]
                batches = [files[first::4] for first in range(4)]
                send_files(server, batches, "+II", "--repeat", str(STORES // DEVICES))
                used.append(megabytes(server, "VmRSS"))
    print(
        f"Memory in MB after each {STORES // STEPS:,} of {STORES:,} stores from {DEVICES:,} devices"
    )
    print("  " + " ".join(f"{each:.0f}" for each in used))
    print(f"  The last is {used[-1] / used[0]:.2f} times the first")
