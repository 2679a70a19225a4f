"""This module runs the cp326 rules on an order or a performed step, which is no stored object."""

from collections.abc import Iterable

from orthanc_conformance.dicom.index import ElementIndex
from orthanc_conformance.dicom.keyword_tags import Tags, to_file
from orthanc_conformance.rules.corrections.cp326 import rules as cp326
from orthanc_conformance.rules.finding import Finding
from orthanc_conformance.rules.instance import Instance
from orthanc_conformance.rules.rule import Rule
from orthanc_conformance.schema import InvalidField

RULES = (cp326.content_item, cp326.template, cp326.outdated_code)


def validate(tags: Tags) -> None:
    """Raise `InvalidField` for the first fault in any Protocol Context. Older codes are allowed."""
    for finding in check(tags, (cp326.content_item, cp326.template)):
        raise InvalidField(finding.path, finding.message)


def check(tags: Tags, rules: Iterable[Rule]) -> list[Finding]:
    """Run the rules on the tags, and return one finding with a count for each distinct fault."""
    paths: dict[tuple[Rule, str], list[str]] = {}
    with ElementIndex(to_file(tags)) as index:
        instance = Instance(index)
        for rule in rules:
            for fault in rule.check(instance) if rule.check else ():
                paths.setdefault((rule, fault.message), []).append(fault.item.path(fault.key))
    return [Finding.of(rule, at[0], message, len(at)) for (rule, message), at in paths.items()]
