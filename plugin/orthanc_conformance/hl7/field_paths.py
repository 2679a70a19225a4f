"""This module reads field paths, such as `OBR-18`, `PID-3.4` or `PID-3[5=MR].1`."""

import dataclasses
import re
from collections.abc import Iterable, Iterator

from orthanc_conformance.hl7.errors import ErrorCondition, Hl7Error
from orthanc_conformance.hl7.message import NULL, Segment

_N = r"[1-9]\d{0,2}"
_SOURCE = re.compile(
    rf"(?P<segment>[A-Z][A-Z0-9]{{2}})[-.](?P<field>{_N})"
    rf"(?:\[(?P<selector>{_N})(?:=(?P<wanted>[^\]]+))?\])?"
    rf"(?:\.(?P<component>{_N})(?:\.(?P<subcomponent>{_N}))?)?",
    re.I | re.A,
)


@dataclasses.dataclass(frozen=True)
class FieldPath:
    """A `FieldPath` names a field of a message, or a part of that field."""

    segment: str
    field: int
    component: int | None = None
    subcomponent: int | None = None
    # `selector` is the number of a repetition. If `wanted` is set, `selector` is instead the number
    # of the component that must have that value.
    selector: int | None = None
    wanted: str | None = None

    @classmethod
    def parse(cls, text: str) -> "FieldPath":
        """Read a path as the configuration writes it. Raises ValueError."""
        if not (found := _SOURCE.fullmatch(text.strip())):
            raise ValueError("expected a place such as OBR-18, PID-3.4, PID-3[2] or PID-3[5=MR].1")
        component, subcomponent, selector = (
            int(number) if number else None
            for number in found.group("component", "subcomponent", "selector")
        )
        segment, field = found["segment"].upper(), int(found["field"])
        return cls(segment, field, component, subcomponent, selector, found["wanted"])

    def find(self, segments: Iterable[Segment]) -> Iterator["FieldValue"]:
        """Yield each repetition that this path selects, in every segment with the path's name."""
        for segment in segments:
            if segment.name == self.segment:
                for repetition in segment.repetitions(self.field):
                    if self._selects(segment, repetition):
                        yield FieldValue(self, segment, repetition)

    def _selects(self, segment: Segment, repetition: int) -> bool:
        if self.selector is None or self.wanted is None:
            return self.selector in (None, repetition)
        given = segment.below(self.field, repetition, self.selector, 1)
        return given.casefold() == self.wanted.casefold()


@dataclasses.dataclass(frozen=True)
class FieldValue:
    """A `FieldValue` is one repetition that a `FieldPath` found in a segment.

    A name or a code continues in the components after the one that the path names. The `offset` of
    each method counts from that component, or from the subcomponent if the path names one.
    """

    source: FieldPath
    segment: Segment
    repetition: int

    def part(self, offset: int = 0) -> str:
        """Return the first subcomponent at `offset`. HL7's null value becomes an empty text."""
        return _not_null(self._below(offset, 1))

    def subcomponent(self, offset: int, number: int) -> str:
        """Return the subcomponent with this number in the component at `offset`."""
        return _not_null(self._below(offset, number))

    def unsplit_part(self, offset: int = 0) -> str:
        """Return the whole component at `offset`, so that an unescaped "Head & neck" is not cut."""
        return _not_null(self._below(offset))

    def whole(self) -> str:
        """Return all the text that the path names, which may be a whole repetition."""
        if self.source.component:
            return self.unsplit_part()
        return _not_null(self.segment.below(self.source.field, self.repetition))

    def is_given(self, parts: int) -> bool:
        """Return whether any of the first `parts` components has a value, even HL7's null value."""
        cleared = self.segment.below(self.source.field, self.repetition) == NULL
        return cleared or any(self._below(offset) for offset in range(parts))

    def invalid(
        self, problem: str, condition: ErrorCondition = ErrorCondition.DATA_TYPE_ERROR
    ) -> Hl7Error:
        """Return an error that is located at this field."""
        return Hl7Error(condition, self.segment.at(self.source.field), problem)

    def warn(self, problem: str) -> None:
        """Add a warning about this field to the message."""
        self.segment.warn(self.source.field, problem)

    def _below(self, offset: int, *further: int) -> str:
        component, subcomponent = self.source.component or 1, self.source.subcomponent
        path = (
            [component, subcomponent + offset] if subcomponent else [component + offset, *further]
        )
        return self.segment.below(self.source.field, self.repetition, *path)


def _not_null(text: str) -> str:
    return "" if text == NULL else text
