"""What a rule is: a function that yields faults, and the words and examples that explain it."""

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

# Attributes by keyword or tag. A list of mappings is a sequence, and bytes are written as they are.
Example = Mapping[Key, object]

_RULE_ID = re.compile(r"[a-z][a-z0-9]*(-[a-z0-9]+)+")


class Severity(enum.StrEnum):
    ERROR = "error"
    WARNING = "warning"
    NOTE = "note"


class DeferredDetail(NamedTuple):
    """A detail that is costly to work out, and so is left until its fault is reported."""

    describe: Callable[[Item], str]
    item: Item

    def __str__(self) -> str:
        return self.describe(self.item)


class DeferredRepair(Sequence[Edit]):
    """Edits that are worked out only if the site has asked for the repair."""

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
    """An element in a private sequence, whose items the index does not have."""

    path: str  # From the sequence on, as in "[0].PixelSpacing".
    tag: int


@dataclasses.dataclass(frozen=True, slots=True)
class Fault:
    """One place where an object breaks a rule.

    The message goes to the device's vendor: it says what is wrong and what is wanted, and
    quotes no patient data. Faults with the same message are reported once, with a count,
    so what differs from place to place belongs in `detail`.
    """

    item: Item
    key: Key | None
    message: str
    repair: Sequence[Edit] = ()
    detail: str | DeferredDetail = ""
    repeats: Sequence[Item] = ()  # Further items with this fault. `repair` is for them too.
    inside: PrivateSequenceElement | None = None
    absent: str = ""  # The name of a content item that `item` lacks.

    @property
    def tag(self) -> int:
        """Of the attribute at fault. For a whole item that is its sequence."""
        if self.inside:
            return self.inside.tag
        return self.item.tag if self.key is None else TAGS[self.key]


CheckFunction = Callable[[Instance], Iterable[Fault]]


@dataclasses.dataclass(frozen=True, eq=False)
class Rule:
    id: str
    severity: Severity
    summary: str
    explanation: str
    reference: str = ""
    check: CheckFunction | None = (
        None  # None if the finding arises outside the inspection of an object.
    )
    repair: str = ""  # What the repair does; empty if there is none.
    opt_in: bool = False  # Whether only the rule's own id selects the repair.
    bad: Example | None = None
    good: Example | None = None
    needs: frozenset[int] = frozenset()  # If any are named, it runs only where one is present.
    # Whether it goes by nothing but the object: no clock, count or look-up. Built-in rules do.
    object_only: bool = False
    # Ids and groups of rules that say it better: it is silent at the places which they report.
    defers_to: tuple[str, ...] = ()
    attribute: int | None = None  # Set in a copy that stands for the rule at one attribute.

    def __post_init__(self) -> None:
        if not _RULE_ID.fullmatch(self.id):
            raise ValueError(f'A rule id is a group and a name, as in "site-station": {self.id!r}')

    @property
    def group(self) -> str:
        return self.id.partition("-")[0]

    @property
    def selector(self) -> str:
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
    """Make a rule of a function. Its docstring says what it finds, then why that matters."""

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
