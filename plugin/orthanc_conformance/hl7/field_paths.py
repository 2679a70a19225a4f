"""Places in a message as people write them: `OBR-18`, `PID-3.4`, `PID-3[5=MR].1`."""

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
    segment: str
    field: int
    component: int | None = None
    subcomponent: int | None = None
    # A repetition by its number; or, with `wanted`, the component that must have that value.
    selector: int | None = None
    wanted: str | None = None

    @classmethod
    def parse(cls, text: str) -> "FieldPath":
        if not (found := _SOURCE.fullmatch(text.strip())):
            raise ValueError("expected a place such as OBR-18, PID-3.4, PID-3[2] or PID-3[5=MR].1")
        component, subcomponent, selector = (
            int(number) if number else None
            for number in found.group("component", "subcomponent", "selector")
        )
        segment, field = found["segment"].upper(), int(found["field"])
        return cls(segment, field, component, subcomponent, selector, found["wanted"])

    def find(self, segments: Iterable[Segment]) -> Iterator["FieldValue"]:
        """Each repetition that this names, in each segment of its name."""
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
    """What a source found. Names and codes go on in the components after the one it names."""

    source: FieldPath
    segment: Segment
    repetition: int

    def part(self, offset: int = 0) -> str:
        return _not_null(self._below(offset, 1))

    def subcomponent(self, offset: int, number: int) -> str:
        return _not_null(self._below(offset, number))

    def prose(self, offset: int = 0) -> str:
        """The same, but "Head & neck" stays whole where its sender did not escape the `&`."""
        return _not_null(self._below(offset))

    def whole(self) -> str:
        """All that the source names, which may be a whole repetition."""
        if self.source.component:
            return self.prose()
        return _not_null(self.segment.below(self.source.field, self.repetition))

    def is_given(self, parts: int) -> bool:
        """Whether the sender says anything here, if only that there is no value."""
        cleared = self.segment.below(self.source.field, self.repetition) == NULL
        return cleared or any(self._below(offset) for offset in range(parts))

    def invalid(
        self, problem: str, condition: ErrorCondition = ErrorCondition.DATA_TYPE_ERROR
    ) -> Hl7Error:
        return Hl7Error(condition, self.segment.at(self.source.field), problem)

    def warn(self, problem: str) -> None:
        self.segment.warn(self.source.field, problem)

    def _below(self, offset: int, *further: int) -> str:
        component, subcomponent = self.source.component or 1, self.source.subcomponent
        path = (
            [component, subcomponent + offset] if subcomponent else [component + offset, *further]
        )
        return self.segment.below(self.source.field, self.repetition, *path)


def _not_null(text: str) -> str:
    return "" if text == NULL else text
