"""This module checks the elements inside a private sequence.

The element index does not read private sequences, and a damaged one must not make the object
unreadable. So this module reads the bytes itself, keeps no offsets, and stops at the first bytes
that it does not understand.
"""

import struct

from orthanc_conformance.dicom.syntax import Buffer, ElementSyntax
from orthanc_conformance.dicom.tags import (
    ITEM,
    SEQUENCE_DELIMITER,
    SEQUENCE_TAGS,
    UNDEFINED_LENGTH,
    is_private,
    name_of,
)
from orthanc_conformance.rules.standard.elements.cache import MAX_KEY_BYTES, element_verdicts
from orthanc_conformance.rules.standard.elements.fast_path import is_surely_valid
from orthanc_conformance.rules.standard.elements.problem import ElementProblem
from orthanc_conformance.rules.standard.elements.verdict import check_element, downgrade_private

# This is the element's path from the sequence (such as "[0].PixelSpacing"), its tag and its
# problem.
PrivateProblem = tuple[str, int, ElementProblem]

_MAX_DEPTH = 16
_MAX_ELEMENTS = 100_000
_MAX_PROBLEMS = 100
_ITEM_TAGS = (b"\xfe\xff\x00\xe0", b"\xff\xfe\xe0\x00")


def is_private_sequence(tag: int, vr: str | None, data: Buffer, value: int) -> bool:
    """Return whether the element is a private sequence with an item at the offset `value`."""
    return is_private(tag) and vr in ("SQ", None) and data[value : value + 4] in _ITEM_TAGS


def problems_in_private_sequence(
    syntax: ElementSyntax, data: Buffer, position: int, end: int
) -> tuple[PrivateProblem, ...]:
    """Return the problems inside a private sequence, whose value is from `position` to `end`."""
    header, known = syntax.header, element_verdicts(syntax)
    found: list[PrivateProblem] = []
    # Each entry is an open sequence: its tag, the number of its current item, and its end. A
    # sequence of undefined length has the end of the outermost sequence.
    opened = [[0, -1, end]]
    for _ in range(_MAX_ELEMENTS):
        while opened and position >= opened[-1][2]:
            opened.pop()
        if not opened or position + 8 > end or len(opened) > _MAX_DEPTH:
            break
        try:
            tag, vr, value, length = header(data, position)
        except struct.error:
            break
        if tag >> 16 == 0xFFFE:
            opened[-1][1] += tag == ITEM
            if tag == SEQUENCE_DELIMITER:
                opened.pop()
            position = value
        elif value > end or (syntax.explicit and not vr):
            break
        elif vr == "SQ" or (not vr and _holds_items(tag, length, data, value, end)):
            opened.append([tag, -1, end if length == UNDEFINED_LENGTH else value + length])
            position = value
        elif value + length > end:
            break
        else:
            # The frames of an enhanced image repeat most of their private elements.
            following = value + length
            encoded = data[position:following] if length <= MAX_KEY_BYTES else b""
            if known.get(encoded) != () and len(found) < _MAX_PROBLEMS:
                if is_surely_valid(syntax, data, position, following):
                    known.keep(encoded, ())
                else:
                    problems = downgrade_private(check_element(syntax, data, position))
                    found += [(_path(opened, tag), tag, problem) for problem in problems]
            position = following
    return tuple(found)


def _path(opened: list[list[int]], tag: int) -> str:
    steps = (f"{name_of(sequence) if sequence else ''}[{number}]" for sequence, number, _ in opened)
    return ".".join((*steps, name_of(tag)))


def _holds_items(tag: int, length: int, data: Buffer, value: int, end: int) -> bool:
    fits = length >= 8 and value + 4 <= end
    return (
        tag in SEQUENCE_TAGS
        or length == UNDEFINED_LENGTH
        or (fits and is_private_sequence(tag, None, data, value))
    )
