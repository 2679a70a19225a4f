"""This module runs one configured rule on an object."""

import dataclasses
from collections.abc import Sequence

from orthanc_conformance.dicom import charset
from orthanc_conformance.dicom.item import Item
from orthanc_conformance.dicom.tags import STRING_VRS, TAGS, is_private
from orthanc_conformance.rules.configured import values
from orthanc_conformance.rules.configured.actions import ConfiguredAction
from orthanc_conformance.rules.configured.attributes import (
    AttributePath,
    ElementLocation,
    ElementName,
)
from orthanc_conformance.rules.configured.draft import EditDeclined, ObjectDraft
from orthanc_conformance.rules.configured.patterns import WildcardSet, matches_anything
from orthanc_conformance.rules.configured.safety import DEVICE
from orthanc_conformance.rules.configured_edits import ConfiguredEdits
from orthanc_conformance.rules.instance import Instance
from orthanc_conformance.rules.rule import Fault

# This is enough to strip a value of 64 characters, such as an LO, one character at a time.
_MAX_PASSES = 66
# These attributes say which objects a rule is for, and seldom what is wrong with the objects.
_SCOPE = DEVICE | {TAGS["Modality"], TAGS["SOPClassUID"]}


class ConfiguredCondition:
    """A `ConfiguredCondition` is one entry of `When` or `Unless`: an attribute and its patterns."""

    def __init__(self, attribute: AttributePath, patterns: Sequence[str]) -> None:
        self.attribute = attribute
        name = attribute.name
        self._patterns = WildcardSet(
            {*patterns, *(values.normalized(each, name.vr) for each in patterns)}
        )
        # A pattern such as "*" matches every value, and so does not narrow the choice.
        self.selects = not any(map(matches_anything, patterns))
        self._uses_judge = not attribute.path and not is_private(name.tag) and name.vr in STRING_VRS

    def holds(self, near: Item, draft: ObjectDraft) -> bool:
        """Return whether the attribute matches a pattern in any item that its path leads to.

        Where the path goes through a sequence that contains `near`, only the item that is or
        contains `near` counts.
        """
        anchor, depth = self.attribute.anchor(near)
        verdict: bool | None = draft.known.get((self, anchor))
        if verdict is None:
            verdict = draft.known[self, anchor] = self._holds_under(anchor, depth, draft)
        return verdict

    def _holds_under(self, anchor: Item, depth: int, draft: ObjectDraft) -> bool:
        name = self.attribute.name
        if self._uses_judge and (anchor, name) not in draft.changes:
            # With `judge`, slices that differ in this value can share an inspection cache entry.
            verdict = anchor.judge(self._fits_if_plain, name.tag)
            if verdict is not None:
                return verdict
        texts = [draft.value(place) or "" for place in self.attribute.places(anchor, depth)]
        return any(map(self._fits, texts or [""]))

    def _fits_if_plain(self, raw: bytes) -> bool | None:
        if not charset.is_plain(raw):
            return None
        return self._fits(values.trimmed(raw.decode(), self.attribute.name.vr))

    def _fits(self, text: str) -> bool:
        plain = values.normalized(text, self.attribute.name.vr)
        return self._patterns.fits(plain) or (plain not in ("", text) and self._patterns.fits(text))


@dataclasses.dataclass(frozen=True, eq=False)
class ConfiguredCheck:
    """A `ConfiguredCheck` is the check function of a configured rule."""

    message: str
    when: Sequence[ConfiguredCondition]
    unless: Sequence[ConfiguredCondition]
    actions: Sequence[ConfiguredAction]

    def __call__(self, instance: Instance) -> Sequence[Fault]:
        root, untouched = instance.root, ObjectDraft({})
        for condition in self.when:  # Most objects fail a condition here.
            if not condition.holds(root, untouched):
                return ()
        if self.actions:
            return self._faults(root, untouched)
        if self._exempt(root, untouched):
            return ()
        return [self._fault(self._reported_place(root))]

    def _faults(self, root: Item, untouched: ObjectDraft) -> Sequence[Fault]:
        try:
            draft = self._apply_until_stable(root, untouched)
            edits = draft.edits()
        except EditDeclined as reason:
            return [self._fault(reason.place, f"It cannot be repaired: {reason}.")]
        if edits:
            return [Fault(edits[0].item, edits[0].tag, self.message, ConfiguredEdits(edits))]
        # If a condition names the empty attribute, report it even though there is nothing to copy.
        asked = {condition.attribute.name for condition in (*self.when, *self.unless)}
        return [
            self._fault(place, f"It cannot be repaired: {source} has no value.")
            for place, source in draft.unfilled
            if place.name in asked
        ]

    def _apply_until_stable(self, root: Item, before: ObjectDraft) -> ObjectDraft:
        """Apply the rule until it changes no more, so that a second repair would do nothing."""
        for _ in range(_MAX_PASSES):
            after = ObjectDraft(dict(before.changes))
            for action in self.actions:
                for place in action.target.places(root):
                    if self._applies(place.item, before):
                        action.apply(place, before, after)
            if after.changes == before.changes:
                return after
            before = after
        raise EditDeclined(next(iter(before.changes)), "the rule goes on changing its own result")

    def _applies(self, near: Item, draft: ObjectDraft) -> bool:
        return all(c.holds(near, draft) for c in self.when) and not self._exempt(near, draft)

    def _exempt(self, near: Item, draft: ObjectDraft) -> bool:
        """Return whether the rule has `Unless` conditions and all of them hold."""
        return bool(self.unless) and all(each.holds(near, draft) for each in self.unless)

    def _reported_place(self, root: Item) -> ElementLocation:
        """Return the place at which a rule without a repair reports its fault.

        The choice does not depend on the order of the conditions, which Orthanc does not keep.
        """
        attribute = min(
            (each.attribute for each in self.unless or self.when),
            key=lambda each: (each.name.tag in _SCOPE, str(each)),
        )
        if places := attribute.places(root):
            return places[0]
        return ElementLocation(root, ElementName(attribute.path[0][0], "", "SQ"))

    def _fault(self, place: ElementLocation, detail: str = "") -> Fault:
        return Fault(place.item, place.name.tag_in(place.item), self.message, detail=detail)
