"""C-STORE of 512x512 CT images, against stock Orthanc."""

import functools
import json
import tempfile
from pathlib import Path

from orthanc_conformance.dicom.index import Index
from orthanc_conformance.dicom.splice import splice
from tools.bench.measuring import SAMPLES, in_turn, orthanc, ratios, send_copies, spread
from tools.demo.telling import call, download
from tools.objects import image
from tools.runtime.server import Server

# By the number of associations. Enough that starting the clients counts for little.
IMAGES = {1: 200, 8: 480}
ROUNDS = 9


def run() -> None:
    sample = SAMPLES / "dcm_qa_ct/1294e1_I10.dcm"
    clean = sample.read_bytes() if sample.exists() else image(size=512)
    with Index(clean) as index:
        faulty = splice(index, [index.root.set("TherapyDescription", "STENT")])
    kind = "a scanner's" if sample.exists() else "a generated"
    print(f"C-STORE of {kind} 512x512 CT image, {ROUNDS} rounds")
    for associations in IMAGES:
        with tempfile.TemporaryDirectory() as name:
            _compare(Path(name), clean, faulty, associations)


def _compare(root: Path, clean: bytes, faulty: bytes, associations: int) -> None:
    (root / "clean").write_bytes(clean)
    (root / "faulty").write_bytes(faulty)
    images = IMAGES[associations]
    with (
        orthanc(root / "a", stock=True) as stock,
        orthanc(root / "b", stock=False) as checking,
        orthanc(root / "c", stock=False) as repairing,
    ):
        send = functools.partial(send_copies, count=images, associations=associations)
        sides = {
            "stock": lambda: send(stock, root / "clean"),
            "every rule on": lambda: send(checking, root / "clean"),
            "every image repaired": lambda: send(repairing, root / "faulty"),
        }
        seconds = in_turn(sides, ROUNDS, lambda: _empty(stock, checking, repairing))
        repairs = f'repairs_total{{rule="cp159-therapy-description"}} {images * (ROUNDS + 1)}.0'
        if repairs.encode() not in download(repairing, "/conformance/metrics"):
            raise RuntimeError("Not every image was repaired")
    baseline = seconds.pop("stock")
    rate = spread([images / each for each in baseline], 0)
    print(f"  {associations} association(s): stock stores {rate} a second")
    for side, each in seconds.items():
        print(f"    {side:22} {ratios(baseline, each)} of that rate")


def _empty(*servers: Server) -> None:
    """So that every round meets the same archive, and the disk's cache does not fill."""
    for server in servers:
        everything = {"Resources": call(server, "/patients")}
        download(server, "/tools/bulk-delete", json.dumps(everything).encode())
