"""A fault that has no place yet."""

from collections.abc import Callable
from typing import NamedTuple

from orthanc_conformance.dicom.item import Item


class ElementProblem(NamedTuple):
    rule: str
    # The sentence that follows the attribute's name. It has nothing of the value in it, so that
    # slices with the same flaw share a precedent.
    problem: str
    excuse: Callable[[Item], bool] | None = None  # Whether it is allowed in this item.


ElementProblems = tuple[ElementProblem, ...]
