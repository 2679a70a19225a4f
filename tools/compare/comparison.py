"""This module compares the findings on one file with dciodvfy's messages about it.

The unit of comparison is one attribute in one file.
"""

import collections
import dataclasses
import functools
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from orthanc_conformance.dicom.file import is_deflated
from orthanc_conformance.dicom.index import ElementIndex
from orthanc_conformance.engine.inspection import inspect
from orthanc_conformance.engine.policy import Policy
from orthanc_conformance.engine.settings import PolicySettings
from orthanc_conformance.rules.catalogue import RuleCatalogue
from orthanc_conformance.rules.finding import Finding
from orthanc_conformance.rules.rule import Severity
from tools.compare import dciodvfy, verdicts
from tools.compare.dciodvfy import DciodvfyMessage
from tools.compare.verdicts import Case, Label, Verdict

GROUPS = ("encoding", "value", "pixel", "iod")

_NO_IOD = "Information Object Not found"


class Outcome(NamedTuple):
    """An `Outcome` says whether both validators agree about a fault that one of them reports."""

    file: Path
    side: str  # This is "dciodvfy", or the group of the plugin's rule.
    attribute: str
    kind: str
    agreed: bool
    verdict: Verdict | None = None  # This is set if `verdicts.py` explains the disagreement.


@dataclasses.dataclass
class Tally:
    """A `Tally` collects the outcomes of many files, and counts the agreements."""

    outcomes: list[Outcome] = dataclasses.field(default_factory=list)
    files: int = 0
    # dciodvfy cannot read these files.
    unreadable: list[Path] = dataclasses.field(default_factory=list)

    def add(self, file: Path) -> None:
        """Compare one file, and record its outcomes."""
        outcomes = compare(file)
        if outcomes is None:
            self.unreadable.append(file)
        else:
            self.files += 1
            self.outcomes += outcomes

    def errors_also_reported(self, *excused: Label) -> tuple[int, int]:
        """Return how many of dciodvfy's errors the plugin also reports, and their total.

        Errors whose verdict has one of the `excused` labels are not counted.
        """
        errors = [o for o in self.outcomes if o.side == "dciodvfy"]
        counted = [o for o in errors if not (o.verdict and o.verdict.label in excused)]
        return sum(o.agreed for o in counted), len(counted)

    def findings_confirmed(self, *groups: str) -> tuple[int, int]:
        """Return how many errors and warnings of these groups dciodvfy confirms, and
        their total.
        """
        outcomes = [o for o in self.outcomes if o.side in groups]
        return sum(o.agreed for o in outcomes), len(outcomes)

    def disagreements(self) -> dict[tuple[str, str, Verdict | None], list[Outcome]]:
        """Return the disagreements by side, kind and verdict, with each side's commonest first."""
        kinds = collections.defaultdict(list)
        for o in self.outcomes:
            if not o.agreed:
                kinds[o.side, "" if o.verdict else o.kind, o.verdict].append(o)
        return dict(sorted(kinds.items(), key=lambda kind: (kind[0][0], -len(kind[1]))))


@functools.cache
def _policy() -> Policy:
    return Policy(PolicySettings(), RuleCatalogue())


def findings(data: bytes) -> list[Finding]:
    """Return the findings on an object under the default policy. Raise if a rule fails."""
    inspection = inspect(data, _policy(), coerce=False)
    for error in (inspection.failures | inspection.minor_failures).values():
        raise error
    return inspection.findings


def compare(file: Path) -> list[Outcome] | None:
    """Return the outcomes of one file, or None if only the plugin can read the file.

    dciodvfy crashes on some files, and does not inflate deflated ones.
    """
    data = file.read_bytes()
    plugin_findings, messages = findings(data), dciodvfy.messages(file)
    if messages is None:
        return None
    if any(f.rule.startswith("input-") for f in plugin_findings) or any(
        map(_is_read_failure, messages)
    ):
        # When a file cannot be read, the messages about its parts add nothing.
        agreed = any(
            f.rule.startswith(("input-", "encoding-")) and f.severity is Severity.ERROR
            for f in plugin_findings
        )
        if not agreed and is_deflated(data):
            return None
        return [Outcome(file, "dciodvfy", "", "Cannot be read", agreed)] if messages else []
    with ElementIndex(data) as index:
        case = Case(index, plugin_findings, messages)
        return [*_dciodvfy_outcomes(file, case), *_plugin_outcomes(file, case)]


def _is_read_failure(message: DciodvfyMessage) -> bool:
    return message.text.startswith(("Tag read failed", "Seek failed"))


def _dciodvfy_outcomes(file: Path, case: Case) -> Iterator[Outcome]:
    reported = {finding.attribute for finding in case.findings}
    # After an odd or wrong length, dciodvfy also says that the whole object cannot be read.
    if any(finding.rule.startswith(("encoding-", "pixel-")) for finding in case.findings):
        reported.add("")
    by_attribute: dict[str, list[DciodvfyMessage]] = collections.defaultdict(list)
    for message in case.messages:
        # A SOP Class that dciodvfy does not know is not a fault of the object.
        if message.is_error and message.text != _NO_IOD:
            by_attribute[message.attribute].append(message)
    for attribute, errors in by_attribute.items():
        if attribute in reported or _is_reported_elsewhere(attribute, errors, reported):
            yield Outcome(file, "dciodvfy", attribute, errors[0].kind, True)
            continue
        # The attribute is excused only if every error about it has a verdict.
        read = [(verdicts.on_dciodvfy_error(error, case), error) for error in errors]
        verdict, error = min(read, key=lambda each: each[0] is not None)
        yield Outcome(file, "dciodvfy", attribute, error.kind, False, verdict)


def _is_reported_elsewhere(
    attribute: str, errors: list[DciodvfyMessage], reported: set[str]
) -> bool:
    """Return whether the plugin reports the same fault at another attribute."""
    lines = [f"{attribute}: {error.text}" for error in errors]
    return all(not reported.isdisjoint(verdicts.same_fault_at(line)) for line in lines)


def _plugin_outcomes(file: Path, case: Case) -> Iterator[Outcome]:
    confirmed = {message.attribute for message in case.messages if _is_about_a_fault(message)}
    for message in case.messages:
        confirmed.update(verdicts.same_fault_at(f"{message.attribute}: {message.text}"))
    serious = [finding for finding in case.findings if finding.severity is not Severity.NOTE]
    for (group, attribute), finding in {
        (finding.rule.partition("-")[0], finding.attribute): finding for finding in serious
    }.items():
        if group in GROUPS:
            agreed = attribute in confirmed
            verdict = None if agreed else verdicts.on_finding(finding, case)
            yield Outcome(file, group, attribute, finding.rule, agreed, verdict)


def _is_about_a_fault(message: DciodvfyMessage) -> bool:
    """Return whether the message can confirm a finding.

    A warning can, unless it is one that dciodvfy also gives for valid attributes.
    """
    harmless = ("not present in standard DICOM IOD", "Retired attribute", "to build DICOMDIR")
    return message.is_error or not any(words in message.text for words in harmless)
