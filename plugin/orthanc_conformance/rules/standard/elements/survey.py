"""The one pass that finds the flaws of all elements, and makes faults of them."""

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
    data_sets,
    sound_items,
    verdicts,
)
from orthanc_conformance.rules.standard.elements.fast_path import (
    MAX_GLANCE_BYTES,
    glances,
    is_sound,
)
from orthanc_conformance.rules.standard.elements.limits import NUMBER_LIMITS, TEXT_LIMITS
from orthanc_conformance.rules.standard.elements.private import inner_flaws, is_private_sequence
from orthanc_conformance.rules.standard.elements.problem import ElementProblem
from orthanc_conformance.rules.standard.elements.verdict import entry, verdict, wrong_vr

# Gives the edit for an element with a flaw, if there is one.
RepairFunction = Callable[[Item, int], Edit | None]
# By the attribute, its flaw, and whether it is in a private sequence. A place is an item, a tag
# in it, and the path from there on.
_Kinds = dict[tuple[int, ElementProblem, bool], list[tuple[Item, int, str]]]

SOUND: Hashable = (), False, ()  # The `signature` of a value with no flaw.

_MAX_ITEM_KEY_BYTES = 2048
_MAX_TAGS = 1000
_EXPLICIT_IN_UN = ElementProblem(
    "encoding-vr", "has the VR UN, so its items must be in Implicit VR"
)
_ZERO = bytes(4)
_UNDEFINED = b"\xff" * 4


def signature(syntax: ElementSyntax, data: Buffer, start: int) -> Hashable:
    """All that the survey and `Item.is_empty` learn from an element of defined length."""
    tag, vr, value, length = syntax.header(data, start)
    end = value + length
    blank = is_blank(tag, vr, data, value, end)
    if is_sound(syntax, data, start, end):
        return (), blank, ()
    private = length and is_private_sequence(tag, vr, data, value)
    return (
        verdict(syntax, data, start),
        blank,
        inner_flaws(syntax, data, value, end) if private else (),
    )


def goes_by_shape(syntax: ElementSyntax, data: Buffer, start: int) -> bool:
    """Whether the element would have the same `signature` with other digits."""
    tag, written, _, _ = syntax.header(data, start)
    return (written or vr_of(tag)) == "DS" and tag not in NUMBER_LIMITS and tag not in TEXT_LIMITS


def goes_by_length(syntax: ElementSyntax, data: Buffer, start: int) -> bool:
    """Whether it would have the same `signature` with any other value of its length."""
    tag, written, _, _ = syntax.header(data, start)
    return (written or vr_of(tag)) in ("OB", "OW")


def faults(instance: Instance, rule: str, mend: RepairFunction | None = None) -> Iterable[Fault]:
    """One for each attribute and flaw of the rule."""
    kinds = instance.shared(_survey).get(rule)
    return _faults(kinds, mend) if kinds else ()


def _faults(kinds: _Kinds, mend: RepairFunction | None) -> Iterator[Fault]:
    for (tag, flaw, private), places in sorted(kinds.items(), key=lambda kind: kind[0][0]):
        if flaw.excuse:  # What surrounds an element in a private sequence is not known.
            places = [] if private else [place for place in places if not flaw.excuse(place[0])]
        if places:
            items = [item for item, _, _ in places]
            _, key, path = places[0]
            yield Fault(
                items[0],
                key,
                f"{name_of(tag)}{' in a private sequence' * private} {flaw.problem}.",
                DeferredRepair(_edits, mend, items, tag) if mend and not private else (),
                repeats=items[1:],
                inside=PrivateSequenceElement(path, tag) if private else None,
            )


def _edits(mend: RepairFunction, items: Iterable[Item], tag: int) -> Iterator[Edit]:
    return filter(None, (mend(item, tag) for item in items if tag in item.elements))


def _survey(instance: Instance) -> dict[str, _Kinds]:
    return _Survey(instance.index).run()


class _Survey:
    def __init__(self, index: ElementIndex) -> None:
        self._index = index
        self._found: dict[str, _Kinds] = {}
        self._findings = 0  # Counts all that keeps an item from being sound wherever it stands.

    def run(self) -> dict[str, _Kinds]:
        index = self._index
        data, root = index.data, index.root
        for tag, _, start, _, _, end in index.file_meta:
            if not is_sound(EXPLICIT_LITTLE, data, start, end):
                for flaw in verdict(EXPLICIT_LITTLE, data, start):
                    self._add(root, tag, flaw)
        twice = index.repeats_a_tag
        self._data_set(root, twice)
        # Items that are sound so far: where each ends, its content, and the remarks before it.
        pending: list[tuple[int, Item, bytes, int]] = []
        known_until = 0
        syntax, sound = root.syntax, sound_items(root.syntax)
        for item in index.items[1:]:
            start, end = item.start, item.end
            if start < known_until:
                continue
            while pending and pending[-1][0] < start:
                self._conclude(*pending.pop())
            if data[start - 4 : start] == _UNDEFINED and data[end + 4 : end + 8] != _ZERO:
                self._add(item.parent or item, item.tag, structure.DELIMITER)
            if end - start <= _MAX_ITEM_KEY_BYTES:
                if item.syntax is not syntax:
                    syntax, sound = item.syntax, sound_items(item.syntax)
                content = data[start:end]
                if content in sound:
                    known_until = end
                    continue
                pending.append((end, item, content, self._findings))
            self._item(item, twice)
        while pending:
            self._conclude(*pending.pop())
        return self._found

    def _conclude(self, _: int, item: Item, content: bytes, findings: int) -> None:
        if findings == self._findings:
            sound_items(item.syntax).keep(content, True)

    def _data_set(self, root: Item, twice: bool) -> None:
        """`_item`, less the elements that were sound in the latest data set with these tags."""
        tags = tuple(root.elements)
        if twice or len(tags) > _MAX_TAGS or (alike := data_sets(root.syntax, tags)).is_first():
            self._item(root, twice)
            return
        for tag, flaw in structure.tag_flaws(tags):
            self._add(root, tag, flaw)
        data, bounds = self._index.data, [*root.elements.values(), root.end]
        encoded: list[bytes | None] = [
            data[a:b] if b - a <= MAX_KEY_BYTES else b"" for a, b in itertools.pairwise(bounds)
        ]
        new = list(itertools.compress(range(len(tags)), map(operator.ne, encoded, alike.sound)))
        for number in reversed(new):
            tag, start, end = tags[number], bounds[number], bounds[number + 1]
            findings = self._findings
            if tag in root.sequences:
                self._sequence(root, tag, start)
            elif not is_sound(root.syntax, data, start, end):
                self._element(root, tag, start, end)
            if findings != self._findings or not encoded[number]:
                encoded[number] = None
        alike.sound = encoded

    def _item(self, item: Item, twice: bool) -> None:
        data, elements, sequences = self._index.data, item.elements, item.sequences
        for tag, flaw in structure.tag_flaws(tuple(elements)):
            self._add(item, tag, flaw)
        for tag in structure.repeated_tags(item) if twice else ():
            self._add(item, tag, structure.TWICE)
        at_a_glance = glances(item.syntax)
        key_bytes, end = at_a_glance.key_bytes, item.end
        # An element ends where the next begins, unless the index has lost one that came twice.
        for tag, start in reversed(elements.items()):
            if tag in sequences:
                self._sequence(item, tag, start)
            elif (
                twice  # The rest is `is_sound`, without the call.
                or end - start > MAX_GLANCE_BYTES
                or (end - start) % 2
                or not at_a_glance[data[start : start + key_bytes]](data, start + 8, end)
            ):
                self._element(item, tag, start, end)
            end = start

    def _sequence(self, item: Item, tag: int, start: int) -> None:
        index = self._index
        if tag not in SEQUENCE_TAGS and entry(tag).vrs:
            self._add(item, tag, wrong_vr(tag, "SQ"))
        items = item.sequences[tag]
        if index.data[start + 4 : start + 6] == b"UN" and items and items[0].syntax.explicit:
            self._add(item, tag, _EXPLICIT_IN_UN)
        if (end := index.delimited.get(start)) and index.data[end - 4 : end] != _ZERO:
            self._add(item, tag, structure.DELIMITER)

    def _element(self, item: Item, tag: int, start: int, following: int) -> None:
        data, syntax = self._index.data, item.syntax
        if following - start <= MAX_KEY_BYTES and verdicts(syntax).get(data[start:following]) == ():
            return
        _, vr, value, length = syntax.header(data, start)
        end = value + length
        if length == UNDEFINED_LENGTH:
            end = self._index.delimited[start]
            if data[end - 4 : end] != _ZERO:
                self._add(item, tag, structure.DELIMITER)
        if length and is_private_sequence(tag, vr, data, value):
            for path, inner_tag, flaw in inner_flaws(syntax, data, value, end):
                self._add(item, tag, flaw, PrivateSequenceElement(path, inner_tag))
            flaws = verdict(syntax, data, start)
        elif (vr in TEXT_VRS or tag in TEXT_TAGS) and not is_plain(data[value:end]):
            self._findings += 1
            flaws = verdict(syntax, data, start, item.character_set)
        else:
            known = verdicts(syntax)
            key = data[start:end] if length <= MAX_KEY_BYTES else b""
            kept = known.get(key)
            flaws = known.keep(key, verdict(syntax, data, start)) if kept is None else kept
        for flaw in flaws:
            self._add(item, tag, flaw)

    def _add(
        self,
        item: Item,
        tag: int,
        flaw: ElementProblem,
        inside: PrivateSequenceElement | None = None,
    ) -> None:
        self._findings += 1
        kinds = self._found.setdefault(flaw.rule, {})
        kind = (inside.tag, flaw, True) if inside else (tag, flaw, False)
        kinds.setdefault(kind, []).append((item, tag, inside.path if inside else ""))
