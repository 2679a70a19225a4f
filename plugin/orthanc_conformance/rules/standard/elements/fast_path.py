"""This module shows most elements to be valid with one look-up and one regular expression.

An element that does not pass may still be valid. The caller then runs `check_element` on it.
"""

import functools
import re
from collections.abc import Callable

from orthanc_conformance.dicom.syntax import Buffer, ElementSyntax
from orthanc_conformance.dicom.tags import LONG_VRS, SINGLE_VALUED_VRS, STRING_VRS
from orthanc_conformance.rules.standard.elements import forms
from orthanc_conformance.rules.standard.elements.limits import (
    NUMBER_LIMITS,
    SURELY_WITHIN,
    TEXT_LIMITS,
)
from orthanc_conformance.rules.standard.elements.verdict import WIDTHS, entry, is_creator

# A fast check tells whether an element of even length is surely valid. Its arguments are the data,
# the offset of the element's ninth byte, and the offset of the element's end.
FastCheck = Callable[[Buffer, int, int], object]

MAX_FAST_CHECK_BYTES = 1024
_MAX_HEADERS = 20_000
_NO_ITEMS = rb"(?!\xfe\xff|\xff\xfe)"


class FastCheckTable(dict[bytes, FastCheck]):
    """A `FastCheckTable` gives the fast check for an element, and builds it on first use.

    The key is the first `key_bytes` bytes of the element: its tag, and its VR if the VR is
    explicit.
    """

    def __init__(self, syntax: ElementSyntax) -> None:
        self._syntax = syntax
        self.key_bytes = 6 if syntax.explicit else 4

    def __missing__(self, key: bytes) -> FastCheck:
        if len(self) > _MAX_HEADERS:
            self.clear()
        tag, written, _, _ = self._syntax.header(key + bytes(8), 0)
        vrs, _, counts = entry(tag)
        vr = written or (vrs[0] if vrs else "UN")
        has_wrong_vr = (vrs and vr not in vrs) or self._syntax.explicit != bool(written)
        limited = tag in NUMBER_LIMITS or tag in TEXT_LIMITS
        if has_wrong_vr or (limited and tag not in SURELY_WITHIN):
            check: FastCheck = _never
        else:
            check = _compiled(
                vr, counts, written in LONG_VRS, is_creator(tag), SURELY_WITHIN.get(tag, b"")
            )
        self[key] = check
        return check


fast_check_table = functools.cache(FastCheckTable)


def is_surely_valid(syntax: ElementSyntax, data: Buffer, start: int, end: int) -> bool:
    """Return True if the element passes its fast check, and False if it needs the full check."""
    if end - start > MAX_FAST_CHECK_BYTES or (end - start) % 2:
        return False
    checks = fast_check_table(syntax)
    return bool(checks[data[start : start + checks.key_bytes]](data, start + 8, end))


def _never(data: Buffer, start: int, end: int) -> bool:
    return False


@functools.cache
def _compiled(
    vr: str, counts: range, long_header: bool, needs_value: bool, start: bytes
) -> FastCheck:
    """Build the fast check for one VR and the allowed numbers of values.

    `start` is a pattern that must match at the start of the value.
    """
    if vr in ("OB", "OW", "UN"):
        value = _NO_ITEMS + b".*"
    elif counts.step > 1:  # These are lists of coordinates, which `forms` checks faster.
        return _never
    elif vr in STRING_VRS:
        one = forms.SURELY_VALID[vr]
        others = b"" if vr in SINGLE_VALUED_VRS else _further_values(rb"\\" + one, counts)
        value = one + others + (b"\0?" if vr == "UI" else b" ?")
    elif vr in WIDTHS:
        one = b".{%d}" % WIDTHS[vr]
        value = _NO_ITEMS + one + _further_values(one, counts)
    else:
        return _never
    value = b"(?=[!-~])" + value if needs_value else b"(?:%s|)" % value
    return re.compile(b"...." * long_header + start + value, re.DOTALL).fullmatch


def _further_values(one: bytes, counts: range) -> bytes:
    """Return the pattern for the values after the first. `one` matches one such value."""
    least, most = max(counts[0] - 1, 0), min(counts[-1] - 1, MAX_FAST_CHECK_BYTES)
    return b"(?:%s){%d,%d}" % (one, least, most) if most else b""
