"""Sets one file's findings against dciodvfy's remarks. The unit is an attribute in a file."""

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
from tools.compare.dciodvfy import Remark
from tools.compare.verdicts import Case, Label, Verdict

GROUPS = ("encoding", "value", "pixel", "iod")

_NO_IOD = "Information Object Not found"


class Outcome(NamedTuple):
    file: Path
    side: str  # "dciodvfy", or the group of our rule.
    attribute: str
    kind: str
    agreed: bool
    verdict: Verdict | None = None  # On a disagreement that has been read.


@dataclasses.dataclass
class Tally:
    outcomes: list[Outcome] = dataclasses.field(default_factory=list)
    files: int = 0
    unread: list[Path] = dataclasses.field(default_factory=list)  # By dciodvfy.

    def add(self, file: Path) -> None:
        outcomes = compare(file)
        if outcomes is None:
            self.unread.append(file)
        else:
            self.files += 1
            self.outcomes += outcomes

    def theirs(self, *excused: Label) -> tuple[int, int]:
        """How many of its errors we report, and of how many, less those with these labels."""
        errors = [o for o in self.outcomes if o.side == "dciodvfy"]
        counted = [o for o in errors if not (o.verdict and o.verdict.label in excused)]
        return sum(o.agreed for o in counted), len(counted)

    def ours(self, *groups: str) -> tuple[int, int]:
        """How many of our errors and warnings it confirms, and of how many."""
        ours = [o for o in self.outcomes if o.side in groups]
        return sum(o.agreed for o in ours), len(ours)

    def disagreements(self) -> dict[tuple[str, str, Verdict | None], list[Outcome]]:
        kinds = collections.defaultdict(list)
        for o in self.outcomes:
            if not o.agreed:
                kinds[o.side, "" if o.verdict else o.kind, o.verdict].append(o)
        return dict(sorted(kinds.items(), key=lambda kind: (kind[0][0], -len(kind[1]))))


@functools.cache
def _policy() -> Policy:
    return Policy(PolicySettings(), RuleCatalogue())


def findings(data: bytes) -> list[Finding]:
    inspection = inspect(data, _policy(), coerce=False)
    for error in (inspection.failures | inspection.minor_failures).values():
        raise error
    return inspection.findings


def compare(file: Path) -> list[Outcome] | None:
    """None if dciodvfy cannot read what we can: it crashes on some files, and inflates none."""
    data = file.read_bytes()
    ours, theirs = findings(data), dciodvfy.remarks(file)
    if theirs is None:
        return None
    if any(f.rule.startswith("input-") for f in ours) or any(map(_is_derailed, theirs)):
        # What either makes of the pieces adds nothing to the statement that it cannot be read.
        agreed = any(
            f.rule.startswith(("input-", "encoding-")) and f.severity is Severity.ERROR
            for f in ours
        )
        if not agreed and is_deflated(data):
            return None
        return [Outcome(file, "dciodvfy", "", "Cannot be read", agreed)] if theirs else []
    with ElementIndex(data) as index:
        case = Case(index, ours, theirs)
        return [*_their_errors(file, case), *_our_findings(file, case)]


def _is_derailed(remark: Remark) -> bool:
    return remark.text.startswith(("Tag read failed", "Seek failed"))


def _their_errors(file: Path, case: Case) -> Iterator[Outcome]:
    reported = {finding.attribute for finding in case.findings}
    # Of a length that is odd or wrong it says, besides, that the whole object cannot be read.
    if any(finding.rule.startswith(("encoding-", "pixel-")) for finding in case.findings):
        reported.add("")
    by_attribute: dict[str, list[Remark]] = collections.defaultdict(list)
    for remark in case.remarks:
        # That it does not know a SOP Class is no statement about the object.
        if remark.is_error and remark.text != _NO_IOD:
            by_attribute[remark.attribute].append(remark)
    for attribute, errors in by_attribute.items():
        if attribute in reported or _meant(attribute, errors, reported):
            yield Outcome(file, "dciodvfy", attribute, errors[0].kind, True)
            continue
        # It is excused only if all that is said of the attribute is.
        read = [(verdicts.on_theirs(error, case), error) for error in errors]
        verdict, error = min(read, key=lambda each: each[0] is not None)
        yield Outcome(file, "dciodvfy", attribute, error.kind, False, verdict)


def _meant(attribute: str, errors: list[Remark], reported: set[str]) -> bool:
    """Whether we report the same fault at another attribute."""
    lines = [f"{attribute}: {error.text}" for error in errors]
    return all(not reported.isdisjoint(verdicts.same_fault_at(line)) for line in lines)


def _our_findings(file: Path, case: Case) -> Iterator[Outcome]:
    confirmed = {remark.attribute for remark in case.remarks if _is_about_a_fault(remark)}
    for remark in case.remarks:
        confirmed.update(verdicts.same_fault_at(f"{remark.attribute}: {remark.text}"))
    serious = [finding for finding in case.findings if finding.severity is not Severity.NOTE]
    for (group, attribute), finding in {
        (finding.rule.partition("-")[0], finding.attribute): finding for finding in serious
    }.items():
        if group in GROUPS:
            agreed = attribute in confirmed
            verdict = None if agreed else verdicts.on_ours(finding, case)
            yield Outcome(file, group, attribute, finding.rule, agreed, verdict)


def _is_about_a_fault(remark: Remark) -> bool:
    """Its warnings confirm too, but not those that are made about sound attributes."""
    harmless = ("not present in standard DICOM IOD", "Retired attribute", "to build DICOMDIR")
    return remark.is_error or not any(words in remark.text for words in harmless)
