"""This module checks all elements of an object in one pass, and makes faults of the problems."""

import itertools
import operator
from collections.abc import Callable, Hashable, Iterable, Iterator

from orthanc_conformance.dicom.charset import is_plain
from orthanc_conformance.dicom.index import ElementIndex
from orthanc_conformance.dicom.item import Edit, Item, is_blank
from orthanc_conformance.dicom.syntax import EXPLICIT_LITTLE, Buffer, ElementSyntax
from orthanc_conformance.dicom.tags import (
    SEQUENCE_TAGS,
    TEXT_TAGS,
    TEXT_VRS,
    UNDEFINED_LENGTH,
    name_of,
    vr_of,
)
from orthanc_conformance.rules.instance import Instance
from orthanc_conformance.rules.rule import DeferredRepair, Fault, PrivateSequenceElement
from orthanc_conformance.rules.standard.elements import structure
from orthanc_conformance.rules.standard.elements.cache import (
    MAX_KEY_BYTES,
    element_verdicts,
    seen_data_sets,
    valid_items,
)
from orthanc_conformance.rules.standard.elements.fast_path import (
    MAX_FAST_CHECK_BYTES,
    fast_check_table,
    is_surely_valid,
)
from orthanc_conformance.rules.standard.elements.limits import NUMBER_LIMITS, TEXT_LIMITS
from orthanc_conformance.rules.standard.elements.private import (
    is_private_sequence,
    problems_in_private_sequence,
)
from orthanc_conformance.rules.standard.elements.problem import ElementProblem
from orthanc_conformance.rules.standard.elements.verdict import check_element, entry, wrong_vr

# A repair function returns the edit for an element with a problem, or None if it has no repair.
RepairFunction = Callable[[Item, int], Edit | None]
# The key is the attribute's tag, its problem, and whether it is in a private sequence. A place is
# an item, a tag in that item, and the path inside the private sequence (or an empty string).
_PlacesByProblem = dict[tuple[int, ElementProblem, bool], list[tuple[Item, int, str]]]

VALID_SIGNATURE: Hashable = (
    (),
    False,
    (),
)  # This is the `signature` of a valid value that is not empty.

_MAX_ITEM_KEY_BYTES = 2048
_MAX_TAGS = 1000
_EXPLICIT_IN_UN = ElementProblem(
    "encoding-vr", "has the VR UN, so its items must be in Implicit VR"
)
_ZERO = bytes(4)
_UNDEFINED = b"\xff" * 4


def signature(syntax: ElementSyntax, data: Buffer, start: int) -> Hashable:
    """Return all that the element checks and `Item.is_empty` learn from one element.

    The element must have a defined length. The inspection cache compares these results.
    """
    tag, vr, value, length = syntax.header(data, start)
    end = value + length
    blank = is_blank(tag, vr, data, value, end)
    if is_surely_valid(syntax, data, start, end):
        return (), blank, ()
    private = length and is_private_sequence(tag, vr, data, value)
    return (
        check_element(syntax, data, start),
        blank,
        problems_in_private_sequence(syntax, data, value, end) if private else (),
    )


def is_independent_of_digits(syntax: ElementSyntax, data: Buffer, start: int) -> bool:
    """Return whether the element would have the same `signature` if its digits were different."""
    tag, written, _, _ = syntax.header(data, start)
    return (written or vr_of(tag)) == "DS" and tag not in NUMBER_LIMITS and tag not in TEXT_LIMITS


def depends_only_on_length(syntax: ElementSyntax, data: Buffer, start: int) -> bool:
    """Return whether any other value of the same length would give the same `signature`."""
    tag, written, _, _ = syntax.header(data, start)
    return (written or vr_of(tag)) in ("OB", "OW")


def faults(instance: Instance, rule: str, repair: RepairFunction | None = None) -> Iterable[Fault]:
    """Return the element faults of one rule: one fault for each attribute and problem."""
    by_problem = instance.shared(_find_problems).get(rule)
    return _faults(by_problem, repair) if by_problem else ()


def _faults(by_problem: _PlacesByProblem, repair: RepairFunction | None) -> Iterator[Fault]:
    for (tag, problem, private), places in sorted(
        by_problem.items(), key=lambda group: group[0][0]
    ):
        # In a private sequence the item around the element is not known, so nothing is reported.
        if problem.is_allowed:
            places = (
                [] if private else [place for place in places if not problem.is_allowed(place[0])]
            )
        if places:
            items = [item for item, _, _ in places]
            _, key, path = places[0]
            yield Fault(
                items[0],
                key,
                f"{name_of(tag)}{' in a private sequence' * private} {problem.text}.",
                DeferredRepair(_edits, repair, items, tag) if repair and not private else (),
                repeats=items[1:],
                inside=PrivateSequenceElement(path, tag) if private else None,
            )


def _edits(repair: RepairFunction, items: Iterable[Item], tag: int) -> Iterator[Edit]:
    return filter(None, (repair(item, tag) for item in items if tag in item.elements))


def _find_problems(instance: Instance) -> dict[str, _PlacesByProblem]:
    return _ElementWalk(instance.index).run()


class _ElementWalk:
    """An `_ElementWalk` visits the elements of one object and collects their problems."""

    def __init__(self, index: ElementIndex) -> None:
        self._index = index
        self._found: dict[str, _PlacesByProblem] = {}
        # This counts the problems, and the texts that depend on the character set. An item is
        # cached as valid only if the count did not rise while the item was checked.
        self._mark_count = 0

    def run(self) -> dict[str, _PlacesByProblem]:
        """Return the problems and their places, grouped by rule id."""
        index = self._index
        data, root = index.data, index.root
        for tag, _, start, _, _, end in index.file_meta:
            if not is_surely_valid(EXPLICIT_LITTLE, data, start, end):
                for problem in check_element(EXPLICIT_LITTLE, data, start):
                    self._add(root, tag, problem)
        has_repeats = index.repeats_a_tag
        self._check_data_set(root, has_repeats)
        # These items are still being checked. Each entry has the item's end, the item, its content,
        # and the value of `_mark_count` before the item.
        pending: list[tuple[int, Item, bytes, int]] = []
        valid_until = 0
        syntax, valid = root.syntax, valid_items(root.syntax)
        for item in index.items[1:]:
            start, end = item.start, item.end
            if start < valid_until:
                continue
            while pending and pending[-1][0] < start:
                self._cache_if_valid(*pending.pop())
            if data[start - 4 : start] == _UNDEFINED and data[end + 4 : end + 8] != _ZERO:
                self._add(item.parent or item, item.tag, structure.DELIMITER)
            if end - start <= _MAX_ITEM_KEY_BYTES:
                if item.syntax is not syntax:
                    syntax, valid = item.syntax, valid_items(item.syntax)
                content = data[start:end]
                if content in valid:
                    valid_until = end
                    continue
                pending.append((end, item, content, self._mark_count))
            self._check_item(item, has_repeats)
        while pending:
            self._cache_if_valid(*pending.pop())
        return self._found

    def _cache_if_valid(self, _: int, item: Item, content: bytes, marks_before: int) -> None:
        """Cache the item as valid, unless `_mark_count` rose while the item was checked."""
        if marks_before == self._mark_count:
            valid_items(item.syntax).keep(content, True)

    def _check_data_set(self, root: Item, has_repeats: bool) -> None:
        """Check the top-level data set, as `_check_item` does for an item.

        An element is skipped if the same bytes were valid in the latest data set with these tags.
        """
        tags = tuple(root.elements)
        if (
            has_repeats
            or len(tags) > _MAX_TAGS
            or (seen := seen_data_sets(root.syntax, tags)).is_first()
        ):
            self._check_item(root, has_repeats)
            return
        for tag, problem in structure.tag_problems(tags):
            self._add(root, tag, problem)
        data, bounds = self._index.data, [*root.elements.values(), root.end]
        encoded: list[bytes | None] = [
            data[a:b] if b - a <= MAX_KEY_BYTES else b"" for a, b in itertools.pairwise(bounds)
        ]
        new = list(
            itertools.compress(range(len(tags)), map(operator.ne, encoded, seen.valid_elements))
        )
        for number in reversed(new):
            tag, start, end = tags[number], bounds[number], bounds[number + 1]
            marks_before = self._mark_count
            if tag in root.sequences:
                self._check_sequence(root, tag, start)
            elif not is_surely_valid(root.syntax, data, start, end):
                self._check_element(root, tag, start, end)
            if marks_before != self._mark_count or not encoded[number]:
                encoded[number] = None
        seen.valid_elements = encoded

    def _check_item(self, item: Item, has_repeats: bool) -> None:
        data, elements, sequences = self._index.data, item.elements, item.sequences
        for tag, problem in structure.tag_problems(tuple(elements)):
            self._add(item, tag, problem)
        for tag in structure.repeated_tags(item) if has_repeats else ():
            self._add(item, tag, structure.TWICE)
        fast_checks = fast_check_table(item.syntax)
        key_bytes, end = fast_checks.key_bytes, item.end
        # An element ends where the next one begins, unless the index has left out a repeated tag.
        for tag, start in reversed(elements.items()):
            if tag in sequences:
                self._check_sequence(item, tag, start)
            elif (
                has_repeats  # The other tests repeat `is_surely_valid`, to save a call.
                or end - start > MAX_FAST_CHECK_BYTES
                or (end - start) % 2
                or not fast_checks[data[start : start + key_bytes]](data, start + 8, end)
            ):
                self._check_element(item, tag, start, end)
            end = start

    def _check_sequence(self, item: Item, tag: int, start: int) -> None:
        index = self._index
        if tag not in SEQUENCE_TAGS and entry(tag).vrs:
            self._add(item, tag, wrong_vr(tag, "SQ"))
        items = item.sequences[tag]
        if index.data[start + 4 : start + 6] == b"UN" and items and items[0].syntax.explicit:
            self._add(item, tag, _EXPLICIT_IN_UN)
        if (end := index.delimited.get(start)) and index.data[end - 4 : end] != _ZERO:
            self._add(item, tag, structure.DELIMITER)

    def _check_element(self, item: Item, tag: int, start: int, following: int) -> None:
        """Run the full check on one element. `following` is the offset of the next element."""
        data, syntax = self._index.data, item.syntax
        if (
            following - start <= MAX_KEY_BYTES
            and element_verdicts(syntax).get(data[start:following]) == ()
        ):
            return
        _, vr, value, length = syntax.header(data, start)
        end = value + length
        if length == UNDEFINED_LENGTH:
            end = self._index.delimited[start]
            if data[end - 4 : end] != _ZERO:
                self._add(item, tag, structure.DELIMITER)
        if length and is_private_sequence(tag, vr, data, value):
            for path, inner_tag, problem in problems_in_private_sequence(syntax, data, value, end):
                self._add(item, tag, problem, PrivateSequenceElement(path, inner_tag))
            problems = check_element(syntax, data, start)
        elif (vr in TEXT_VRS or tag in TEXT_TAGS) and not is_plain(data[value:end]):
            self._mark_count += 1
            problems = check_element(syntax, data, start, item.character_set)
        else:
            known = element_verdicts(syntax)
            key = data[start:end] if length <= MAX_KEY_BYTES else b""
            kept = known.get(key)
            problems = known.keep(key, check_element(syntax, data, start)) if kept is None else kept
        for problem in problems:
            self._add(item, tag, problem)

    def _add(
        self,
        item: Item,
        tag: int,
        problem: ElementProblem,
        inside: PrivateSequenceElement | None = None,
    ) -> None:
        self._mark_count += 1
        by_problem = self._found.setdefault(problem.rule, {})
        group = (inside.tag, problem, True) if inside else (tag, problem, False)
        by_problem.setdefault(group, []).append((item, tag, inside.path if inside else ""))
