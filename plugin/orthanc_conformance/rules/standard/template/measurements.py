"""The numbers in a report, as they are written."""

import math
from typing import NamedTuple

from orthanc_conformance.dicom.item import Item
from orthanc_conformance.rules.content_tree import ContentItemSignature, ContentTree


class ReportMeasurement(NamedTuple):
    item: Item
    unit: str
    value: float
    step: float  # Of its last digit, not counting zeros that only pad the fraction.


def named(tree: ContentTree, parent: Item, *names: str) -> list[tuple[Item, ContentItemSignature]]:
    children, shapes = parent.items("ContentSequence"), tree.shapes.get(parent, ())
    found = [(children[n], shape) for n, shape in enumerate(shapes) if shape.name in names]
    return [each for each in found if not each[1].by_reference]


def measurement(tree: ContentTree, parent: Item, name: str) -> ReportMeasurement | None:
    """None unless there is just one, and it has a number."""
    found = named(tree, parent, name)
    return read(*found[0]) if len(found) == 1 else None


def read(item: Item, shape: ContentItemSignature) -> ReportMeasurement | None:
    for measured in item.items("MeasuredValueSequence"):
        text = measured.text("NumericValue").lower()
        digits, _, exponent = text.partition("e")
        try:
            value = float(text)
            step = 10.0 ** (int(exponent or 0) - len(digits.partition(".")[2].rstrip("0")))
        except (ValueError, OverflowError):
            return None
        if math.isfinite(value):
            return ReportMeasurement(item, shape.code.partition(":")[2], value, step)
    return None
