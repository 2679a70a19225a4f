"""This module describes rules in text, for `rules`, `explain` and the rule reference."""

import textwrap
from collections.abc import Iterable, Iterator, Mapping

from orthanc_conformance.cli.terminal import table
from orthanc_conformance.dicom.dictionary import UIDS, registered
from orthanc_conformance.dicom.tags import TAGS, name_of
from orthanc_conformance.rules.rule import Example, Rule

_WIDTH = 80


def listing(rules: Iterable[Rule]) -> list[str]:
    """Return the lines of a table that has one row for each rule."""
    rows = [(rule.id, rule.severity, kind_of_repair(rule), rule.summary) for rule in rules]
    return table([("Rule", "Severity", "Repair", "Finds"), *rows])


def explanation(rule: Rule, *, newer: bool = False) -> Iterator[str]:
    """Yield the lines that explain a rule. `newer` means that `all` does not select its repair."""
    yield f"{rule.id} ({rule.severity})"
    paragraphs = [rule.summary, *rule.explanation.split("\n\n")]
    if rule.repair:
        how = "when the rule or its group is named" if newer else "by any selector"
        how = "only when the rule is named by its id" if rule.opt_in else how
        paragraphs.append(f"Repair ({kind_of_repair(rule)}, applied {how}): {rule.repair}")
    else:
        paragraphs.append("There is no repair.")
    if rule.reference:
        paragraphs.append(f"See {rule.reference}.")
    for paragraph in filter(None, paragraphs):
        yield ""
        yield from textwrap.wrap(paragraph, _WIDTH, break_on_hyphens=False)
    for title, example in ("Bad:", rule.bad), ("Good:", rule.good):
        if example:
            yield from ("", title, *example_lines(example, "  "))


def kind_of_repair(rule: Rule) -> str:
    return "none" if not rule.repair else "opt-in" if rule.opt_in else "safe"


def example_lines(example: Example, indent: str = "") -> Iterator[str]:
    """Yield one line for each attribute of a rule's example, with sequence items indented."""
    for key, written in example.items():
        name = indent + name_of(TAGS[key])
        value = written[1] if isinstance(written, tuple) else written
        if not (isinstance(value, list) and value and isinstance(value[0], Mapping)):
            yield f"{name}: {_shown(value)}"
            continue
        for number, item in enumerate(value):
            if item.keys() == {"CodeValue", "CodingSchemeDesignator", "CodeMeaning"}:
                code = '({CodeValue}, {CodingSchemeDesignator}, "{CodeMeaning}")'.format(**item)
                yield f"{name}[{number}]: {code}"
            else:
                yield f"{name}[{number}]"
                yield from example_lines(item, indent + "  ")


def _shown(value: object) -> str:
    if isinstance(value, str) and value in UIDS:
        return registered(value).name
    if isinstance(value, bytes):
        return f"bytes {repr(value)[1:]}"
    if value is None:
        return "(absent)"
    return ("\\".join(map(str, value)) if isinstance(value, list) else str(value)) or "(empty)"
