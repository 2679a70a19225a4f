"""This module finds codes that are not in the Defined context group for their attribute."""

import functools
import operator
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from orthanc_conformance.dicom.codes import Code, first_code, read_code
from orthanc_conformance.dicom.item import Item
from orthanc_conformance.dicom.tags import TAGS
from orthanc_conformance.rules import tables
from orthanc_conformance.rules.instance import Instance

_NAME = "ConceptNameCodeSequence"
_DERIVED_HEMODYNAMIC_MEASUREMENTS = ("122126", "DCM")

_Concepts = frozenset[tuple[str, str]]


class ValueSet(NamedTuple):
    """A `ValueSet` holds the codes of one context group, or of several alternative groups."""

    name: str
    extensible: bool
    members: _Concepts


class CodeOutsideValueSet(NamedTuple):
    """A `CodeOutsideValueSet` is a code that is not in the value set that applies to its item."""

    item: Item
    code: Code
    value_set: ValueSet


class _Binding(NamedTuple):
    """A `_Binding` says which value set applies to the codes at one path."""

    tags: Sequence[int]  # The tags of the sequences, innermost first. 0 stands for the data set.
    sop_classes: Sequence[str]  # If this is empty, the binding applies to all SOP Classes.
    value_set: ValueSet

    def excludes(self, concept: tuple[str, str], sop_class: str) -> bool:
        """Return whether the binding applies to the SOP Class, and does not have the concept."""
        applies = not self.sop_classes or sop_class in self.sop_classes
        return applies and concept not in self.value_set.members

    def covers(self, item: Item) -> bool:
        """Return whether the item is at the binding's path."""
        for tag in self.tags:
            if item.tag != tag:
                return False
            item = item.parent or item
        return True


class _Table:
    """A `_Table` holds the context groups and their bindings, arranged for fast look-ups."""

    def __init__(self) -> None:
        table = tables.load("context_groups")
        self._groups = table["Groups"]
        self.bindings: dict[int, list[_Binding]] = {}  # By the tag of the code's own sequence.
        for row in table["Bindings"]:
            tags = [0 if step == "." else TAGS[step] for step in reversed(row["Path"].split("/"))]
            binding = _Binding(tags, row["SopClasses"], self._value_set(row["Groups"]))
            self.bindings.setdefault(tags[0], []).append(binding)
        self.resistances = _concepts(table["Resistances"]["Names"])
        self.resistance_units = self._value_set(table["Resistances"]["Groups"])

    def _value_set(self, cids: list[int]) -> ValueSet:
        groups = [self._groups[str(cid)] for cid in cids]
        return ValueSet(
            "CID " + " or ".join(map(str, cids)),
            any(group["Extensible"] for group in groups),
            frozenset().union(*(_concepts(group["Members"]) for group in groups)),
        )


_table = functools.cache(_Table)
_SEQUENCE_OF = operator.attrgetter("tag")


def _concepts(by_scheme: Mapping[str, list[str]]) -> _Concepts:
    return frozenset((value, scheme) for scheme, values in by_scheme.items() for value in values)


def codes_outside_value_sets(instance: Instance) -> list[CodeOutsideValueSet]:
    """Return the object's codes that are not in the value set that applies to them."""
    if not instance.codes:
        return []
    bindings = _table().bindings
    sop_class = instance.sop_class_uid
    found = []
    for code, items in instance.codes.items():
        concept = code.concept
        if concept == _DERIVED_HEMODYNAMIC_MEASUREMENTS:
            found += [unit for name in items for unit in _resistance_units(name)]
        # An object may repeat a code a thousand times, so the bindings are chosen once per code.
        excluding = [
            binding
            for tag in bindings.keys() & map(_SEQUENCE_OF, items)
            for binding in bindings[tag]
            if binding.excludes(concept, sop_class)
        ]
        if code.value and excluding:
            found += [
                CodeOutsideValueSet(item, code, binding.value_set)
                for item in items
                for binding in excluding
                if binding.covers(item)
            ]
    return found


def _resistance_units(name: Item) -> Iterator[CodeOutsideValueSet]:
    """Yield the wrong units among the hemodynamic resistances in the container named by `name`.

    In TID 3560, the allowed units depend on what is measured, and not on the path.
    """
    if name.tag != TAGS[_NAME] or name.number or name.parent is None:
        return
    table = _table()
    for measurement in name.parent.items("ContentSequence"):
        measured = first_code(measurement, _NAME)
        if measured is None or measured.concept not in table.resistances:
            continue
        for value in measurement.items("MeasuredValueSequence"):
            for item in value.items("MeasurementUnitsCodeSequence"):
                if (unit := read_code(item)).concept not in table.resistance_units.members:
                    yield CodeOutsideValueSet(item, unit, table.resistance_units)
