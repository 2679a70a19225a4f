"""This module loads a site's own rules from Python files."""

from collections.abc import Sequence
from pathlib import Path

from orthanc_conformance.cli.terminal import UsageError
from orthanc_conformance.rules.catalogue import RuleCatalogue
from orthanc_conformance.rules.rule import Rule


def load_rules(files: Sequence[Path]) -> list[Rule]:
    """Run the files, and return every rule that is a global name in one of them."""
    return [rule for file in dict.fromkeys(files) for rule in _rules_in(file)]


def catalogue_with(site_rules: Sequence[Rule]) -> RuleCatalogue:
    """Return the catalogue of built-in rules and `site_rules`, or raise `UsageError`."""
    try:
        return RuleCatalogue(site_rules)
    except ValueError as error:
        raise UsageError(f"--rules: {error}") from None


def _rules_in(file: Path) -> list[Rule]:
    import runpy
    import traceback

    if not file.is_file():
        raise UsageError(f"--rules {file}: no such file")
    try:
        names = runpy.run_path(str(file))
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [f", line {frame.lineno}" for frame in frames if frame.filename == str(file)]
        where = f"{file}{lines[-1] if lines else ''}"
        raise UsageError(f"--rules {where}: {type(error).__name__}: {error}") from None
    rules = list(dict.fromkeys(value for value in names.values() if isinstance(value, Rule)))
    if not rules:
        raise UsageError(f"--rules {file} has no function decorated with @orthanc_conformance.rule")
    return rules
