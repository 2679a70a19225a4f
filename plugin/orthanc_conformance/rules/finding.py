"""What is reported. Unlike a fault, a finding outlives the object's bytes."""

import dataclasses

from orthanc_conformance.rules.rule import Rule, Severity


@dataclasses.dataclass(frozen=True)
class ValueChange:
    """What a repair did to one element. None stands for absent. May hold patient data."""

    path: str
    before: str | None = None
    after: str | None = None


@dataclasses.dataclass(frozen=True)
class Finding:
    rule: str
    severity: Severity
    path: str  # Of the first place, if `count` is above 1.
    message: str
    fixed: bool = False
    count: int = 1
    changes: tuple[ValueChange, ...] = ()

    @classmethod
    def of(cls, rule: Rule, path: str, message: str, count: int = 1) -> "Finding":
        """An unrepaired finding, whose message ends with the section that says so."""
        if rule.reference:
            message = f"{message} See {rule.reference}."
        return cls(rule.id, rule.severity, path, message, count=count)

    @property
    def attribute(self) -> str:
        """The last step of the path, as a selector names it; empty for the whole object."""
        return self.path.rpartition(".")[2].partition("[")[0]

    def unrepaired(self) -> "Finding":
        """The same finding, about the bytes as they came."""
        return dataclasses.replace(self, fixed=False, changes=())
