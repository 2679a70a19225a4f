"""Settles most elements with one look-up and one match. What that leaves gets a `verdict`."""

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

# Whether an element of even length is surely sound, from the ninth of its bytes to its end.
FastCheck = Callable[[Buffer, int, int], object]

MAX_GLANCE_BYTES = 1024
_MAX_HEADERS = 20_000
_NO_ITEMS = rb"(?!\xfe\xff|\xff\xfe)"


class FastCheckTable(dict[bytes, FastCheck]):
    """By the first `key_bytes` of an element: its tag, and its VR if that is written."""

    def __init__(self, syntax: ElementSyntax) -> None:
        self._syntax = syntax
        self.key_bytes = 6 if syntax.explicit else 4

    def __missing__(self, key: bytes) -> FastCheck:
        if len(self) > _MAX_HEADERS:
            self.clear()
        tag, written, _, _ = self._syntax.header(key + bytes(8), 0)
        vrs, _, counts = entry(tag)
        vr = written or (vrs[0] if vrs else "UN")
        misread = (vrs and vr not in vrs) or self._syntax.explicit != bool(written)
        limited = tag in NUMBER_LIMITS or tag in TEXT_LIMITS
        if misread or (limited and tag not in SURELY_WITHIN):
            glance: FastCheck = _never
        else:
            glance = _compiled(
                vr, counts, written in LONG_VRS, is_creator(tag), SURELY_WITHIN.get(tag, b"")
            )
        self[key] = glance
        return glance


glances = functools.cache(FastCheckTable)


def is_sound(syntax: ElementSyntax, data: Buffer, start: int, end: int) -> bool:
    """False if it takes more than a glance to tell."""
    if end - start > MAX_GLANCE_BYTES or (end - start) % 2:
        return False
    known = glances(syntax)
    return bool(known[data[start : start + known.key_bytes]](data, start + 8, end))


def _never(data: Buffer, start: int, end: int) -> bool:
    return False


@functools.cache
def _compiled(
    vr: str, counts: range, long_header: bool, needs_value: bool, start: bytes
) -> FastCheck:
    if vr in ("OB", "OW", "UN"):
        value = _NO_ITEMS + b".*"
    elif counts.step > 1:  # Lists of coordinates, for which `forms` has a quicker way.
        return _never
    elif vr in STRING_VRS:
        one = forms.SOUND[vr]
        others = b"" if vr in SINGLE_VALUED_VRS else _after_the_first(rb"\\" + one, counts)
        value = one + others + (b"\0?" if vr == "UI" else b" ?")
    elif vr in WIDTHS:
        one = b".{%d}" % WIDTHS[vr]
        value = _NO_ITEMS + one + _after_the_first(one, counts)
    else:
        return _never
    value = b"(?=[!-~])" + value if needs_value else b"(?:%s|)" % value
    return re.compile(b"...." * long_header + start + value, re.DOTALL).fullmatch


def _after_the_first(one: bytes, counts: range) -> bytes:
    least, most = max(counts[0] - 1, 0), min(counts[-1] - 1, MAX_GLANCE_BYTES)
    return b"(?:%s){%d,%d}" % (one, least, most) if most else b""
