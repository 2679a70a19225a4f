"""What the rules learnt from a precedent's gaps without reading them, to ask of each follower."""

from collections.abc import Hashable, Sequence

from orthanc_conformance.dicom.header_pattern import ValueSpan, VariableValue
from orthanc_conformance.dicom.item import NOTHING, ReadLog
from orthanc_conformance.dicom.syntax import EXPLICIT_LITTLE, ElementSyntax
from orthanc_conformance.rules.standard.elements.fast_path import (
    MAX_GLANCE_BYTES,
    FastCheck,
    glances,
)
from orthanc_conformance.rules.standard.elements.forms import AS_ZEROS
from orthanc_conformance.rules.standard.elements.survey import (
    SOUND,
    goes_by_length,
    goes_by_shape,
    signature,
)

_MAX_SHAPES = 32
_MAX_SHORTCUT_BYTES = MAX_GLANCE_BYTES - 12  # Less the longest header.


def _shortcut(
    syntax: ElementSyntax, data: bytes, gap: VariableValue, expected: Hashable
) -> FastCheck | None:
    known = glances(syntax)
    return known[data[gap.header : gap.header + known.key_bytes]] if expected == SOUND else None


def _defined_length(gap: VariableValue) -> int | None:
    return None if gap.fragment else gap.end - gap.value_start


class CacheGuards:
    """`reads` are those of the inspection of `data`."""

    def __init__(
        self, data: bytes, syntax: ElementSyntax, gaps: Sequence[VariableValue], reads: ReadLog
    ) -> None:
        # For each element its first gap, and how far before that it begins.
        first = {gap.tag: (n, gap.start - gap.header) for n, gap in reversed(list(enumerate(gaps)))}
        syntaxes = [EXPLICIT_LITTLE if gap.tag >> 16 == 2 else syntax for gap in gaps]
        self.signatures = tuple(
            (*first[gap.tag], its_syntax, signature(its_syntax, data, gap.header))
            for gap, its_syntax in zip(gaps, syntaxes, strict=True)
            if not gap.fragment
        )
        # Most values are sound and not blank, and one match shows that of the next.
        self._steps = [
            (number, before, syntax, expected, _shortcut(syntax, data, gaps[number], expected))
            for number, before, syntax, expected in self.signatures
        ]
        # Uncompressed pixel data, above all.
        self._lengths = {
            number: _defined_length(gaps[number])
            for number, _, syntax, _ in self.signatures
            if goes_by_length(syntax, data, gaps[number].header)
        }
        # Too many digits are the commonest flaw that changes with each slice.
        self._shapes: dict[int, set[bytes]] = {
            number: set()
            for number, _, syntax, _ in self.signatures
            if goes_by_shape(syntax, data, gaps[number].header)
        }
        self._in_place = [
            (*first[tag], function, verdict, _defined_length(gaps[first[tag][0]]))
            for function, tag, verdict in reads.judgements_in_place
            if tag in first
        ]
        self._judgements = [
            (function, list(values), swaps, verdict)
            for function, tags, values, verdict in reads.judgements
            if (swaps := [(at, first[tag][0]) for at, tag in enumerate(tags) if tag in first])
        ]

    def hold_for(self, data: bytes, spans: Sequence[ValueSpan]) -> bool:
        """Whether the rules would learn the same from this object, which fits the stencil."""
        for number, before, syntax, expected, glance in self._steps:
            start, value, end = spans[number]
            start -= before
            if (
                glance
                and 0 < end - value <= _MAX_SHORTCUT_BYTES
                and not (end - value) % 2
                and data[value] not in NOTHING
                and glance(data, start + 8, end)
            ):
                continue
            if self._lengths.get(number) == end - value:
                continue
            shapes = self._shapes.get(number)
            if shapes is not None and (shape := data[value:end].translate(AS_ZEROS)) in shapes:
                continue
            if signature(syntax, data, start) != expected:
                return False
            if shapes is not None and len(shapes) < _MAX_SHAPES and len(shape) <= MAX_GLANCE_BYTES:
                shapes.add(shape)
        for number, before, function, verdict, length in self._in_place:
            start, value, end = spans[number]
            if end - value != length and function(data, start - before) != verdict:
                return False
        for judge, values, swaps, verdict in self._judgements:
            for at, number in swaps:
                _, start, end = spans[number]
                values[at] = data[start:end]
            if judge(*values) != verdict:
                return False
        return True
