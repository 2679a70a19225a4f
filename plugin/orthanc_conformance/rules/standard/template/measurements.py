"""This module reads the numbers of a report, with the precision in which they are written."""

import math
from typing import NamedTuple

from orthanc_conformance.dicom.item import Item
from orthanc_conformance.rules.content_tree import ContentItemSignature, ContentTree


class ReportMeasurement(NamedTuple):
    """A `ReportMeasurement` is the number and the unit of one NUM content item."""

    item: Item
    unit: str
    value: float
    # This is the place value of the last digit, not counting zeros at the end of the fraction.
    step: float


def named(tree: ContentTree, parent: Item, *names: str) -> list[tuple[Item, ContentItemSignature]]:
    """Return the by-value children of `parent` that have one of these concept names."""
    children, signatures = parent.items("ContentSequence"), tree.signatures.get(parent, ())
    found = [
        (children[n], signature)
        for n, signature in enumerate(signatures)
        if signature.name in names
    ]
    return [each for each in found if not each[1].by_reference]


def measurement(tree: ContentTree, parent: Item, name: str) -> ReportMeasurement | None:
    """Return the measurement of the child of `parent` that has this concept name.

    Return None unless there is exactly one such child, and it has a number.
    """
    found = named(tree, parent, name)
    return read(*found[0]) if len(found) == 1 else None


def read(item: Item, signature: ContentItemSignature) -> ReportMeasurement | None:
    """Return the measurement of a NUM content item, or None if it has no finite number."""
    for measured in item.items("MeasuredValueSequence"):
        text = measured.text("NumericValue").lower()
        digits, _, exponent = text.partition("e")
        try:
            value = float(text)
            step = 10.0 ** (int(exponent or 0) - len(digits.partition(".")[2].rstrip("0")))
        except (ValueError, OverflowError):
            return None
        if math.isfinite(value):
            return ReportMeasurement(item, signature.code.partition(":")[2], value, step)
    return None
