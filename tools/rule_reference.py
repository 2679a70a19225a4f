"""Writes docs/rules.md from the rules: PYTHONPATH=plugin python -m tools.rule_reference"""

from collections.abc import Iterator

from pydicom.uid import UID

from orthanc_conformance.dicom.tags import TAGS, name_of
from orthanc_conformance.rules.catalogue import Catalogue
from orthanc_conformance.rules.rule import Example, Rule
from tools.runtime.steps import CHECKOUT

PAGE = CHECKOUT / "docs/rules.md"

_INTRODUCTION = """\
# Rules

<!-- Generated from the rules by: PYTHONPATH=plugin python -m tools.rule_reference -->

`Coerce`, `Reject` and `Ignore` take a rule's id, its group (the part before the first dash),
`errors` or `all`. Any of these selects a *safe* repair; only the rule's own id selects an *opt-in*
repair. A note refuses an object only when it is named by id.

Rules do not look inside private sequences or the Original Attributes Sequence. The schemes `SRT`,
`SNM3` and `99SDM` count as one, and equal to `SCT`. Meanings are compared regardless of case,
spacing and kind of dash. [Corrections](corrections.md) tells where a rule differs from the
correction that it is named after.

| Rule | Severity | Finds | Repair |
|---|---|---|---|"""


def page() -> str:
    rules = list(Catalogue())
    table = "\n".join([_INTRODUCTION, *map(_row, rules)])
    return "\n\n".join([table, *(part for rule in rules for part in _section(rule))]) + "\n"


def _repair_kind(rule: Rule) -> str:
    return "" if not rule.repair else "opt-in" if rule.opt_in else "safe"


def _row(rule: Rule) -> str:
    return (
        f"| [`{rule.id}`](#{rule.id}) | {rule.severity} | {rule.summary} | {_repair_kind(rule)} |"
    )


def _section(rule: Rule) -> Iterator[str]:
    yield f"## {rule.id}"
    reference = f" See {rule.reference}." if rule.reference else ""
    yield f"**{rule.severity.capitalize()}.** {rule.summary}{reference}"
    if rule.explanation:
        yield rule.explanation
    if rule.repair:
        yield f"**Repair ({_repair_kind(rule)}).** {rule.repair}"
    for title, example in ("Reported", rule.bad), ("Accepted", rule.good):
        if example:
            yield "\n".join([f"{title}:", "", "```", *_lines(example), "```"])


def _lines(example: Example, indent: str = "") -> Iterator[str]:
    for key, value in example.items():
        name = indent + name_of(TAGS[key])
        if not (isinstance(value, list) and value and isinstance(value[0], dict)):
            yield f"{name}: {_shown(value)}"
            continue
        for number, item in enumerate(value):
            if item.keys() == {"CodeValue", "CodingSchemeDesignator", "CodeMeaning"}:
                code = '({CodeValue}, {CodingSchemeDesignator}, "{CodeMeaning}")'.format(**item)
                yield f"{name}[{number}]: {code}"
            else:
                yield f"{name}[{number}]"
                yield from _lines(item, indent + "  ")


def _shown(value: object) -> str:
    if isinstance(value, UID):
        return value.name
    if isinstance(value, bytes):
        return f"bytes {repr(value)[1:]}"
    if value is None:
        return "(absent)"
    return ("\\".join(map(str, value)) if isinstance(value, list) else str(value)) or "(empty)"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
