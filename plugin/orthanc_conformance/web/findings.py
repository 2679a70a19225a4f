"""This module has the routes for the findings of an instance and of a study."""

import dataclasses
import re
from collections.abc import Sequence

from orthanc_conformance.pending import subjects
from orthanc_conformance.pending.queue import PendingQueue
from orthanc_conformance.records.connection import RecordsUnavailable
from orthanc_conformance.rules.finding import Finding
from orthanc_conformance.rules.rule import Severity
from orthanc_conformance.series_checks.finding_reader import FindingReader
from orthanc_conformance.web.messages import HttpError, HttpRequest
from orthanc_conformance.web.router import Router

ORTHANC_ID = re.compile(r"[0-9a-f]{8}(?:-[0-9a-f]{8}){4}")
_MAX_EXAMPLES = 64  # One rule may cover many attributes, with a line for each.


@dataclasses.dataclass
class _RuleInStudy:
    """A `_RuleInStudy` sums up one rule's findings in a study.

    `path` and `message` are those of the first finding.
    """

    rule: str
    severity: Severity
    path: str
    message: str
    fixed: bool = True  # This is true if all the findings were repaired.
    count: int = 0
    instances: list[str] = dataclasses.field(default_factory=list)
    examples: list[dict[str, object]] = dataclasses.field(default_factory=list)


def orthanc_id(text: str) -> str:
    """Return `text` if it has the form of an Orthanc id, or raise an error with status 404.

    Only text that has passed this check may go into one of Orthanc's own routes.
    """
    if not ORTHANC_ID.fullmatch(text):
        raise HttpError(404, "That is not an Orthanc id. POST /tools/lookup gives the id for a UID")
    return text


def add_routes(router: Router, recorded: FindingReader, pending: PendingQueue) -> None:
    def wait_for(subject: str) -> list[str]:
        """Wait for the inspection of large objects, and return a warning if it is not over."""
        try:
            if pending.wait(subject):
                return []
        except RecordsUnavailable:
            return ["Another node may still be checking a large object. Findings may be missing."]
        return ["A large object is still waiting to be checked. Findings may be missing."]

    @router.route("GET", "/instances/{id}")
    def of_instance(_: HttpRequest, id: str) -> object:
        unfinished = wait_for(subjects.instance(orthanc_id(id)))
        groups, gaps = recorded.of_instance(id)
        return _answer([f for _, findings in groups for f in findings], gaps + unfinished)

    @router.route("GET", "/studies/{id}")
    def of_study(_: HttpRequest, id: str) -> object:
        unfinished = wait_for(subjects.study(orthanc_id(id)))
        groups, gaps = recorded.of_study(id)
        return _answer(_by_rule(groups), gaps + unfinished)


def _answer(findings: Sequence[object], gaps: list[str]) -> object:
    return {"Findings": findings} | ({"Warnings": gaps} if gaps else {})


def _by_rule(groups: Sequence[tuple[list[str], list[Finding]]]) -> list[_RuleInStudy]:
    rules: dict[str, _RuleInStudy] = {}
    seen: set[tuple[str, str, bool]] = set()
    for instances, findings in groups:
        for f in findings:
            if (entry := rules.get(f.rule)) is None:
                entry = rules[f.rule] = _RuleInStudy(f.rule, f.severity, f.path, f.message)
            entry.fixed &= f.fixed
            entry.count += f.count * len(instances)
            kind = f.rule, f.message, f.fixed
            if kind not in seen and len(entry.examples) < _MAX_EXAMPLES:
                seen.add(kind)
                entry.examples.append({"Instance": instances[0], "Finding": f})
        for rule in {f.rule for f in findings}:
            rules[rule].instances += instances
    for entry in rules.values():
        entry.instances = list(dict.fromkeys(entry.instances))
    return sorted(rules.values(), key=lambda r: (list(Severity).index(r.severity), r.rule))
