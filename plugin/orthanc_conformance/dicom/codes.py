"""This module reads coded entries (PS3.3 8)."""

import re
from typing import NamedTuple

from orthanc_conformance.dicom.index import ElementIndex
from orthanc_conformance.dicom.item import Item
from orthanc_conformance.dicom.tags import Key

_OLDER_NAMES_OF_SRT = ("SNM3", "99SDM")
_SPACING = re.compile(r"\s+")
_DASHES = dict.fromkeys([*range(0x2010, 0x2016), 0x2212, 0x96, 0x97], "-")
_MAX_SHARED_ITEM_BYTES = 512


class Code(NamedTuple):
    """A `Code` is one coded entry: its code value, coding scheme designator and code meaning."""

    value: str
    scheme: str
    meaning: str

    @property
    def concept(self) -> tuple[str, str]:
        """The code's value and scheme, in which SNOMED's older designators are written as SRT."""
        return self.value, "SRT" if self.scheme in _OLDER_NAMES_OF_SRT else self.scheme

    def __str__(self) -> str:
        return f'({self.value[:64]}, {self.scheme[:16]}, "{self.meaning[:64]}")'


def read_code(item: Item) -> Code:
    """Return the code that an item holds. A part that is absent is empty."""
    value = item.text("CodeValue") or item.text("LongCodeValue") or item.text("URNCodeValue")
    return Code(value, item.text("CodingSchemeDesignator"), item.text("CodeMeaning"))


def first_code(item: Item, sequence: Key) -> Code | None:
    """Return the code in the first item of a sequence, or None if there is no item."""
    items = item.items(sequence)
    return read_code(items[0]) if items else None


def all_codes(index: ElementIndex) -> dict[Code, list[Item]]:
    """Return each distinct code of an object, with the items that hold it."""
    codes: dict[Code, list[Item]] = {}
    # A report repeats a few dozen codes thousands of times, so equal bytes are decoded once.
    by_bytes: dict[bytes, list[Item]] = {}
    data = index.data
    for item in index.find("CodingSchemeDesignator"):
        start, end = item.start, item.end
        small = end - start <= _MAX_SHARED_ITEM_BYTES
        content = data[start:end] if small else b""
        holders = by_bytes.get(content)
        if holders is None:
            code = read_code(item)
            holders = codes.setdefault(code, [])
            # Text beyond ASCII may read differently in an item with another character set.
            if small and "".join(code).isascii():
                by_bytes[content] = holders
        holders.append(item)
    return codes


def fold_meaning(meaning: str) -> str:
    """Return a form of a code meaning that ignores letter case, spacing and the kind of dash."""
    return _SPACING.sub("", meaning).translate(_DASHES).casefold()
