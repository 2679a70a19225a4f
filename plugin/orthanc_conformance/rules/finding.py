"""This module defines findings, which are what the plugin reports about an object.

A `Fault` refers to the object's bytes. A finding does not, so it can be kept after the inspection.
"""

import dataclasses

from orthanc_conformance.rules.rule import Rule, Severity


@dataclasses.dataclass(frozen=True)
class ValueChange:
    """A `ValueChange` says what a repair did to one element.

    None means that the element is absent. The values may be patient data.
    """

    path: str
    before: str | None = None
    after: str | None = None


@dataclasses.dataclass(frozen=True)
class Finding:
    """A `Finding` reports that one object or series breaks one rule at one attribute."""

    rule: str
    severity: Severity
    path: str  # If `count` is above 1, this is the path of the first occurrence.
    message: str
    fixed: bool = False
    count: int = 1
    changes: tuple[ValueChange, ...] = ()

    @classmethod
    def of(cls, rule: Rule, path: str, message: str, count: int = 1) -> "Finding":
        """Return an unrepaired finding whose message ends with the rule's reference, if any."""
        if rule.reference:
            message = f"{message} See {rule.reference}."
        return cls(rule.id, rule.severity, path, message, count=count)

    @property
    def attribute(self) -> str:
        """The last step of the path, as a selector names it. It is empty for the whole object."""
        return self.path.rpartition(".")[2].partition("[")[0]

    def unrepaired(self) -> "Finding":
        """Return this finding as it applies to the object without the repair."""
        return dataclasses.replace(self, fixed=False, changes=())
