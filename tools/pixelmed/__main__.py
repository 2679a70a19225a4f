"""This command prints where the `template` rules and PixelMed disagree.

Run it with `PYTHONPATH=plugin python -m tools.pixelmed FOLDER... [--record FILE]`.
"""

import argparse
import collections
import json
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

from orthanc_conformance.dicom.errors import LimitExceeded, UnreadableObject
from orthanc_conformance.dicom.index import ElementIndex
from orthanc_conformance.rules.instance import Instance
from orthanc_conformance.rules.report_iods import report_iod
from tools.pixelmed import comparison, validator
from tools.pixelmed.readings import explanation_of
from tools.runtime.steps import SetupError


def reports(places: Sequence[Path]) -> Iterator[Path]:
    """Yield the Structured Reports in these files and folders, without identical copies."""
    seen = set()
    for file in (each for place in places for each in (place, *sorted(place.rglob("*")))):
        if file.is_file() and (data := file.read_bytes()) not in seen and _is_report(data):
            seen.add(data)
            yield file


def _is_report(data: bytes) -> bool:
    try:
        with ElementIndex(data) as index:
            return report_iod(Instance(index)) is not None
    except (UnreadableObject, LimitExceeded):
        return False


def main() -> None:
    """Print each kind of disagreement, and exit with status 1 if one has no explanation."""
    parser = argparse.ArgumentParser(
        description="Compare the `template` rules with PixelMed. Fail on an unexplained difference."
    )
    parser.add_argument("places", nargs="+", type=Path, help="files and folders")
    parser.add_argument("--record", type=Path, help="write PixelMed's errors there, for the test")
    arguments = parser.parse_args()
    try:
        verdicts = validator.verdicts(list(reports(arguments.places)))
    except SetupError as error:
        sys.exit(str(error))
    counts = collections.Counter[str]()
    examples, record = {}, {}
    for file, verdict in verdicts.items():
        if verdict.startswith("Failed"):
            print(f"PixelMed cannot validate {file}. {verdict}")
            continue
        record[file.name] = theirs = comparison.pixelmed_errors(verdict)
        for kind, count in comparison.compared(comparison.plugin_errors(file), theirs):
            counts[kind] += count
            examples[kind] = file.name
    differing = sorted(kind for kind in counts if not kind.startswith("both"))
    for kind in differing:
        explanation = explanation_of(kind) or "UNEXPLAINED"
        print(f"{counts[kind]:5} {kind}, as in {examples[kind]}: {explanation}")
    for side in ("both", "only ours", "only theirs"):
        total = sum(count for kind, count in counts.items() if kind.startswith(side))
        print(f"Faults in {len(record)} reports, {side}: {total}")
    if arguments.record:
        lines = (f" {json.dumps(name)}: {json.dumps(each)}" for name, each in record.items())
        arguments.record.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
    sys.exit(not all(map(explanation_of, differing)))


if __name__ == "__main__":
    main()
