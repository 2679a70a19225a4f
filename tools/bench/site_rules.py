"""This benchmark compares the C-STORE rate with ten rules in the configuration and with none."""

import contextlib
import tempfile
from pathlib import Path

from tools.bench.measuring import SAMPLES, ratios, timed_orthanc
from tools.bench.stores import (
    IMAGES,
    ROUNDS,
    Scanners,
    SeriesKind,
    callback_cost,
    require_count,
    send_in_turn,
)
from tools.objects import image
from tools.runtime.server import merged

# The first rule repairs every image. Most of the others must read the image to see that they do
# not apply.
TEN_RULES: list[dict[str, object]] = [
    {"When": {"StationName": "CT*"}, "Set": {"InstitutionName": "General"}},
    {"When": {"Modality": ["CT", "DX"]}, "Remove": ["VOILUTSequence", "PatientAddress"]},
    {"When": {"Modality": "MG", "ViewPosition": ""}},
    {"Unless": {"SOPInstanceUID": "*"}},
    {"When": {"StudyID": "RIS-*"}, "Copy": {"AccessionNumber": "StudyID"}},
    {"Replace": {"PatientID": {"Pattern": "0*", "With": "$1"}}},
    {"Lookup": {"BodyPartExamined": {"LWS": "LSPINE", "HWS": "CSPINE"}}},
    {"When": {"ImageType": "LOCALIZER"}, "Set": {"SeriesDescription": "Scout"}},
    {"Remove": ["(0009,{ACME}01)"]},
    {"Remove": ["RequestAttributesSequence.RequestedProcedureComments"]},
]
_RULES = [{"Id": f"site-{number}"} | rule for number, rule in enumerate(TEN_RULES)]
_NOT_HERE = {"When": {"StationName": "MR*"}}
_SIDES = {
    "none": [],
    "ten that find nothing": [_RULES[0] | _NOT_HERE, *_RULES[1:]],
    "ten, repairing each image": _RULES,
}


def run(rounds: int = ROUNDS) -> None:
    """Compare the rates for each number of associations."""
    sample = SAMPLES / "dcm_qa_ct/1294e1_I10.dcm"
    template = sample.read_bytes() if sample.exists() else image(size=512)
    print(f"C-STORE of CT series with rules in the configuration, {rounds} rounds")
    for associations in IMAGES:
        with tempfile.TemporaryDirectory() as name:
            _compare(Path(name), template, associations, rounds)


def _compare(root: Path, template: bytes, associations: int, rounds: int) -> None:
    images = associations * IMAGES[associations]
    scanners = Scanners(root, template, associations, SeriesKind())
    with contextlib.ExitStack() as stack:
        servers = {}
        for number, (side, rules) in enumerate(_SIDES.items()):
            server = timed_orthanc(root / str(number))
            server.configuration = merged(server.configuration, {"Conformance": {"Rules": rules}})
            servers[side] = stack.enter_context(server)
        timings = send_in_turn(servers, dict.fromkeys(servers, scanners), images, rounds)
        require_count(server, "repairs", "site-0", images * (rounds + 1))
    baseline = timings.pop("none")
    print(f"  {associations} association(s), with no rules; {callback_cost(baseline)}")
    for side, each in timings.items():
        share = ratios(baseline.seconds, each.seconds)
        print(f"    {side:26} {share} of that rate; {callback_cost(each)}")
