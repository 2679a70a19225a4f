"""This module defines the settings of one entry of the key `Rules`."""

import dataclasses
import functools
from collections.abc import Mapping

from orthanc_conformance.rules.rule import Rule, Severity
from orthanc_conformance.schema import require_utf8, to_json


@dataclasses.dataclass(frozen=True)
class ReplacementSettings:
    """A `ReplacementSettings` is one entry of `Replace`: its `Pattern` and its `With`."""

    pattern: str
    with_: str


@dataclasses.dataclass(frozen=True)
class RuleSettings:
    """A `RuleSettings` is one entry of the key `Rules`. It is checked in full at start-up."""

    id_: str
    severity: Severity = Severity.WARNING
    message: str | None = None
    when: Mapping[str, object] | None = None
    unless: Mapping[str, object] | None = None
    copy: Mapping[str, str] | None = None
    replace: Mapping[str, ReplacementSettings] | None = None
    lookup: Mapping[str, Mapping[str, object]] | None = None
    set: Mapping[str, object] | None = None
    remove: tuple[str, ...] | None = None

    def __post_init__(self) -> None:
        for key, written in to_json(self).items():
            require_utf8(written, key)
        _ = self.rule

    @functools.cached_property
    def rule(self) -> Rule:
        """The rule that these settings describe."""
        # This is imported late, so that the command `check` starts faster without configured rules.
        from orthanc_conformance.rules.configured.building import build

        return build(self)
