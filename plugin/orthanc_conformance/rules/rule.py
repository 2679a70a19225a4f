"""This module defines what a rule is.

A rule is a function that yields faults, together with the texts and examples that explain it.
"""

import dataclasses
import enum
import functools
import inspect
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from orthanc_conformance.dicom.item import Edit, Item
from orthanc_conformance.dicom.tags import TAGS, Key, name_of
from orthanc_conformance.rules.instance import Instance

# An example object has its attributes by keyword or tag. A list of mappings is a sequence, and
# bytes are written unchanged.
Example = Mapping[Key, object]

_RULE_ID = re.compile(r"[a-z][a-z0-9]*(-[a-z0-9]+)+")


class Severity(enum.StrEnum):
    """A `Severity` says how serious it is to break a rule."""

    ERROR = "error"
    WARNING = "warning"
    NOTE = "note"


class DeferredDetail(NamedTuple):
    """A `DeferredDetail` is a costly `Fault.detail` that is computed only if it is reported."""

    describe: Callable[[Item], str]
    item: Item

    def __str__(self) -> str:
        return self.describe(self.item)


class DeferredRepair(Sequence[Edit]):
    """A `DeferredRepair` computes its edits only if the site has asked for the repair."""

    def __init__(self, work_out: Callable[..., Iterable[Edit]], *arguments: object) -> None:
        self._work_out, self._arguments = work_out, arguments

    @functools.cached_property
    def _edits(self) -> list[Edit]:
        return list(self._work_out(*self._arguments))

    def __getitem__(self, which: Any) -> Any:
        return self._edits[which]

    def __len__(self) -> int:
        return len(self._edits)


class PrivateSequenceElement(NamedTuple):
    """A `PrivateSequenceElement` locates an element in a private sequence, which is not indexed."""

    path: str  # The path below the private sequence, as in "[0].PixelSpacing".
    tag: int


@dataclasses.dataclass(frozen=True, slots=True)
class Fault:
    """A `Fault` is one place where an object breaks a rule.

    The message is meant for the device's vendor. It says what is wrong and what is required, and it
    quotes no patient data. Faults with the same message become one finding with a count, so text
    that differs from place to place belongs in `detail`.
    """

    item: Item
    key: Key | None
    message: str
    repair: Sequence[Edit] = ()
    detail: str | DeferredDetail = ""
    repeats: Sequence[Item] = ()  # Further items with this fault. `repair` covers them too.
    inside: PrivateSequenceElement | None = None
    absent: str = ""  # The name of a content item that `item` lacks.

    @property
    def tag(self) -> int:
        """The tag of the faulty attribute, or of the item's sequence if the whole item
        is faulty.
        """
        if self.inside:
            return self.inside.tag
        return self.item.tag if self.key is None else TAGS[self.key]


CheckFunction = Callable[[Instance], Iterable[Fault]]


@dataclasses.dataclass(frozen=True, eq=False)
class Rule:
    """A `Rule` is one requirement that the plugin checks. The decorator `rule` creates one."""

    id: str
    severity: Severity
    summary: str
    explanation: str
    reference: str = ""
    # This is None if the rule is checked elsewhere than in the inspection of an object.
    check: CheckFunction | None = None
    repair: str = ""  # What the repair does; empty if there is none.
    opt_in: bool = False  # Whether only the rule's own id selects the repair.
    bad: Example | None = None
    good: Example | None = None
    # If this has any tags, the rule runs only on objects that have at least one of them.
    needs: frozenset[int] = frozenset()
    # Whether the result depends on the object alone, and not on a clock, a counter or a look-up.
    # Built-in rules always count as such.
    object_only: bool = False
    # The ids and groups of more specific rules. This rule reports no place that they report.
    defers_to: tuple[str, ...] = ()
    attribute: int | None = None  # This is set in a copy of the rule for one attribute only.

    def __post_init__(self) -> None:
        if not _RULE_ID.fullmatch(self.id):
            raise ValueError(f'A rule id is a group and a name, as in "site-station": {self.id!r}')

    @property
    def group(self) -> str:
        """The part of the id before the first dash."""
        return self.id.partition("-")[0]

    @property
    def selector(self) -> str:
        """The selector that chooses exactly this rule, with its attribute if it has one."""
        return self.id if self.attribute is None else f"{self.id}:{name_of(self.attribute)}"


def rule(
    id: str,
    severity: str,
    *,
    needs: Iterable[Key] = (),
    reference: str = "",
    repair: str = "",
    opt_in: bool = False,
    bad: Example | None = None,
    good: Example | None = None,
    object_only: bool = False,
    defers_to: Iterable[str] = (),
) -> Callable[[CheckFunction], Rule]:
    """Return a decorator that turns a function into a `Rule`.

    The first paragraph of the function's docstring says what the rule finds, and the rest says why
    that matters. The arguments become the fields of `Rule` that have the same names.
    """

    def make(check: CheckFunction) -> Rule:
        summary, _, explanation = (inspect.getdoc(check) or id).partition("\n\n")
        summary = " ".join(summary.split())
        return Rule(
            id,
            Severity(severity),
            summary,
            explanation,
            reference,
            check,
            repair,
            opt_in,
            bad,
            good,
            frozenset(TAGS[key] for key in needs),
            object_only,
            tuple(defers_to),
        )

    return make
