"""Orthanc's memory over 50,000 stores, half of them repaired."""

import tempfile
from pathlib import Path

from tools.bench.measuring import megabytes, orthanc, send_copies
from tools.objects import image
from tools.runtime.server import merged

STORES = 50_000
STEPS = 10

# Orthanc's cache would hide the trend while it fills, and syncing only makes this slower.
_CHANGES = {"MaximumStorageCacheSize": 0, "SyncStorageArea": False}


def run() -> None:
    with tempfile.TemporaryDirectory() as name:
        clean, faulty = Path(name, "clean"), Path(name, "faulty")
        clean.write_bytes(image())
        faulty.write_bytes(image({"TherapyDescription": "STENT"}))
        server = orthanc(Path(name, "orthanc"), stock=False)
        server.configuration = merged(server.configuration, _CHANGES)
        used = []
        with server:
            for _ in range(STEPS):
                for file in (clean, faulty):
                    send_copies(server, file, STORES // STEPS // 2, associations=4)
                used.append(megabytes(server, "VmRSS"))
    print(
        f"Memory in MB after each {STORES // STEPS:,} of {STORES:,} stores, half of them repaired"
    )
    print("  " + " ".join(f"{each:.0f}" for each in used))
    print(f"  The last is {used[-1] / used[0]:.2f} times the first")
