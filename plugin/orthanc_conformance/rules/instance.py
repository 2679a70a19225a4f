"""This module defines `Instance`, the argument of every rule function."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

from orthanc_conformance.dicom.codes import Code, all_codes
from orthanc_conformance.dicom.index import ElementIndex
from orthanc_conformance.dicom.item import Item

T = TypeVar("T")


class Instance:
    """An `Instance` is the DICOM object that a rule checks.

    `root` is its top-level data set, and `find(key)` returns the items that have an attribute, at
    any depth. All rules of one inspection get the same `Instance`.
    """

    def __init__(self, index: ElementIndex, assume_encoding: str | None = None) -> None:
        self.index = index
        self.root = index.root
        self.find = index.find
        self.sop_class_uid = index.root.text("SOPClassUID")
        self.assume_encoding = assume_encoding
        self._shared: dict[Callable[[Instance], Any], Any] = {}

    @functools.cached_property
    def codes(self) -> dict[Code, list[Item]]:
        """Each distinct code of the object, with the items that hold it."""
        return all_codes(self.index)

    def shared(self, work: Callable[["Instance"], T]) -> T:
        """Return `work(self)`, which is computed only once however many rules ask for it."""
        if work not in self._shared:
            self._shared[work] = work(self)
        result: T = self._shared[work]
        return result
