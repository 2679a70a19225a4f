"""This module generates docs/reference/rules.md from the built-in rules.

Run it with `PYTHONPATH=plugin python -m tools.rule_reference`.
"""

from collections.abc import Iterator

from orthanc_conformance.cli.rule_texts import example_lines, kind_of_repair
from orthanc_conformance.rules.catalogue import RuleCatalogue
from orthanc_conformance.rules.rule import Rule
from tools.runtime.steps import CHECKOUT

PAGE = CHECKOUT / "docs/reference/rules.md"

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
    """Return the text of the rule reference, in Markdown."""
    rules = list(RuleCatalogue())
    table = "\n".join([_INTRODUCTION, *map(_row, rules)])
    return "\n\n".join([table, *(part for rule in rules for part in _section(rule))]) + "\n"


def _row(rule: Rule) -> str:
    repair = kind_of_repair(rule) if rule.repair else ""
    return f"| [`{rule.id}`](#{rule.id}) | {rule.severity} | {rule.summary} | {repair} |"


def _section(rule: Rule) -> Iterator[str]:
    yield f"## {rule.id}"
    reference = f" See {rule.reference}." if rule.reference else ""
    yield f"**{rule.severity.capitalize()}.** {rule.summary}{reference}"
    if rule.explanation:
        yield rule.explanation
    if rule.repair:
        yield f"**Repair ({kind_of_repair(rule)}).** {rule.repair}"
    for title, example in ("Reported", rule.bad), ("Accepted", rule.good):
        if example:
            yield "\n".join([f"{title}:", "", "```", *example_lines(example), "```"])


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
