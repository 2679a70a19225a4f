"""This module defines how the element checks describe a problem."""

from collections.abc import Callable
from typing import NamedTuple

from orthanc_conformance.dicom.item import Item


class ElementProblem(NamedTuple):
    """An `ElementProblem` says what is wrong with an element, but not where the element is."""

    rule: str
    # This text follows the attribute's name in the message. It never quotes the value, so that
    # slices with the same problem can share an entry in the inspection cache.
    text: str
    # If this function returns True for the element's item, the problem is not reported.
    is_allowed: Callable[[Item], bool] | None = None


ElementProblems = tuple[ElementProblem, ...]
