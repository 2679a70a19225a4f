"""This command prints how well the plugin and dciodvfy agree on some files.

Run it with `PYTHONPATH=plugin python -m tools.compare [--files] PATH...`. The exit status is 1 if
the agreement in either direction is below `MIN_AGREEMENT`.
"""

import argparse
import collections
from pathlib import Path

from orthanc_conformance.dicom.file import is_dicom
from tools.compare import dciodvfy
from tools.compare.comparison import GROUPS, Outcome, Tally
from tools.compare.verdicts import Label

MIN_AGREEMENT = 0.95
_MAX_ATTRIBUTES_SHOWN = 12


def tally(paths: list[Path]) -> Tally:
    """Compare every DICOM file in the given files and folders."""
    result = Tally()
    for path in paths:
        for file in sorted(path.rglob("*")) if path.is_dir() else [path]:
            if file.is_file() and is_dicom(file.read_bytes()):
                result.add(file)
    return result


def _share(label: str, counts: tuple[int, int]) -> str:
    agreed, total = counts
    return f"{label:<72}{agreed:>6} of {total:<6}{f'{agreed / total:.1%}' if total else '-':>7}"


def _print_kind(title: str, outcomes: list[Outcome], with_files: bool) -> None:
    counts = collections.Counter(outcome.attribute or "(object)" for outcome in outcomes)
    shown = [f"{name} {count}" for name, count in counts.most_common(_MAX_ATTRIBUTES_SHOWN)]
    print(f"{len(outcomes):>6}  {title}")
    print(f"        {', '.join(shown)}{', ...' * (len(counts) > len(shown))}")
    files = list(dict.fromkeys(str(outcome.file) for outcome in outcomes))
    for file in files if with_files else files[:1]:
        print(f"        {file}")


def main() -> int:
    """Print each kind of disagreement and the totals, and return the exit status."""
    parser = argparse.ArgumentParser(description="Compare with dciodvfy, attribute by attribute.")
    parser.add_argument("paths", nargs="+", type=Path, metavar="PATH", help="files and folders")
    parser.add_argument("--files", action="store_true", help="list every file that disagrees")
    arguments = parser.parse_args()
    if absent := [str(path) for path in arguments.paths if not path.exists()]:
        parser.error(f"no such file or folder: {', '.join(absent)}")
    result = tally(arguments.paths)
    if not result.files and not result.unreadable:
        parser.error("no DICOM file was found")
    heading = None
    for (side, kind, verdict), outcomes in result.disagreements().items():
        if side != heading:
            heading = side
            print("\nReported only by", side if side == "dciodvfy" else f"the {side} rules")
        title = (
            f"{verdict.label.capitalize()}: {verdict.reason}" if verdict else f"No verdict: {kind}"
        )
        _print_kind(title, outcomes, arguments.files)
    if result.unreadable:
        print("\nThese files are left out, because dciodvfy crashes or does not inflate them")
        print(*(f"        {file}" for file in result.unreadable), sep="\n")
    reported = result.errors_also_reported(Label.UNDECIDABLE, Label.MISTAKE)
    with_mistakes = result.errors_also_reported(Label.UNDECIDABLE)
    confirmed = result.findings_confirmed("iod", "value")
    print(f"\n{result.files} files against dciodvfy {dciodvfy.VERSION}, by attribute and file")
    print(_share("Decidable errors of dciodvfy that the plugin also reports", reported))
    print(_share("  with dciodvfy's mistakes counted as misses", with_mistakes))
    print(_share("  with nothing left out", result.errors_also_reported()))
    print(_share("Errors and warnings of iod and value that dciodvfy confirms", confirmed))
    for group in GROUPS:
        print(_share(f"  {group}", result.findings_confirmed(group)))
    return int(any(agreed < MIN_AGREEMENT * total for agreed, total in (reported, confirmed)))


if __name__ == "__main__":
    raise SystemExit(main())
