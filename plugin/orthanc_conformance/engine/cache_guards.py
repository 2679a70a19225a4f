"""This module checks that a cached inspection is also right for a new object.

A header pattern leaves out the values that no rule read. Rules may still have tested those values,
for example whether they are empty or fit their VR. Each such test must give the same result on the
new object.
"""

from collections.abc import Hashable, Sequence

from orthanc_conformance.dicom.header_pattern import ValueSpan, VariableValue
from orthanc_conformance.dicom.item import BLANK_BYTES, ReadLog
from orthanc_conformance.dicom.syntax import EXPLICIT_LITTLE, ElementSyntax
from orthanc_conformance.rules.standard.elements.fast_path import (
    MAX_FAST_CHECK_BYTES,
    FastCheck,
    fast_check_table,
)
from orthanc_conformance.rules.standard.elements.forms import AS_ZEROS
from orthanc_conformance.rules.standard.elements.walk import (
    VALID_SIGNATURE,
    depends_only_on_length,
    is_independent_of_digits,
    signature,
)

_MAX_SHAPES = 32
_MAX_FAST_VALUE_BYTES = MAX_FAST_CHECK_BYTES - 12  # Less the longest header.


def _fast_check(
    syntax: ElementSyntax, data: bytes, variable: VariableValue, expected: Hashable
) -> FastCheck | None:
    known = fast_check_table(syntax)
    return (
        known[data[variable.header : variable.header + known.key_bytes]]
        if expected == VALID_SIGNATURE
        else None
    )


def _defined_length(variable: VariableValue) -> int | None:
    return None if variable.fragment else variable.end - variable.value_start


class CacheGuards:
    """A `CacheGuards` holds the tests that rules made on the variable values of one object.

    `data` is that object, and `reads` is the log of its inspection.
    """

    def __init__(
        self, data: bytes, syntax: ElementSyntax, variables: Sequence[VariableValue], reads: ReadLog
    ) -> None:
        # For each element: the number of its first variable value, and the header bytes before it.
        first = {
            variable.tag: (n, variable.start - variable.header)
            for n, variable in reversed(list(enumerate(variables)))
        }
        syntaxes = [
            EXPLICIT_LITTLE if variable.tag >> 16 == 2 else syntax for variable in variables
        ]
        self.signatures = tuple(
            (*first[variable.tag], its_syntax, signature(its_syntax, data, variable.header))
            for variable, its_syntax in zip(variables, syntaxes, strict=True)
            if not variable.fragment
        )
        # Most values are valid and not blank. One pattern match shows the same for the new value.
        self._steps = [
            (
                number,
                before,
                syntax,
                expected,
                _fast_check(syntax, data, variables[number], expected),
            )
            for number, before, syntax, expected in self.signatures
        ]
        # Some values, above all uncompressed pixel data, are judged by their length alone.
        self._lengths = {
            number: _defined_length(variables[number])
            for number, _, syntax, _ in self.signatures
            if depends_only_on_length(syntax, data, variables[number].header)
        }
        # Too many digits are the most common fault in a value that changes with each slice.
        self._shapes: dict[int, set[bytes]] = {
            number: set()
            for number, _, syntax, _ in self.signatures
            if is_independent_of_digits(syntax, data, variables[number].header)
        }
        self._in_place = [
            (*first[tag], function, verdict, _defined_length(variables[first[tag][0]]))
            for function, tag, verdict in reads.judgements_in_place
            if tag in first
        ]
        self._judgements = [
            (function, list(values), swaps, verdict)
            for function, tags, values, verdict in reads.judgements
            if (swaps := [(at, first[tag][0]) for at, tag in enumerate(tags) if tag in first])
        ]

    def hold_for(self, data: bytes, spans: Sequence[ValueSpan]) -> bool:
        """Say whether every test gives the same result on an object that matches the pattern.

        `spans` says where the variable values lie in that object.
        """
        for number, before, syntax, expected, fast_check in self._steps:
            start, value, end = spans[number]
            start -= before
            if (
                fast_check
                and 0 < end - value <= _MAX_FAST_VALUE_BYTES
                and not (end - value) % 2
                and data[value] not in BLANK_BYTES
                and fast_check(data, start + 8, end)
            ):
                continue
            if self._lengths.get(number) == end - value:
                continue
            shapes = self._shapes.get(number)
            if shapes is not None and (shape := data[value:end].translate(AS_ZEROS)) in shapes:
                continue
            if signature(syntax, data, start) != expected:
                return False
            if (
                shapes is not None
                and len(shapes) < _MAX_SHAPES
                and len(shape) <= MAX_FAST_CHECK_BYTES
            ):
                shapes.add(shape)
        for number, before, function, verdict, length in self._in_place:
            start, value, end = spans[number]
            if end - value != length and function(data, start - before) != verdict:
                return False
        for predicate, values, swaps, verdict in self._judgements:
            for at, number in swaps:
                _, start, end = spans[number]
                values[at] = data[start:end]
            if predicate(*values) != verdict:
                return False
        return True
