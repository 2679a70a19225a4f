"""This module stores findings in Orthanc's metadata.

Findings there last as long as the instance, and do not depend on the records. Format 1 is a list of
findings. Format 2 refers to a list in the metadata of the series, and adds the instance's own
findings at the positions in `Places`. A list of a series is named by its digest, and never changes.
A document with the key `Replaces` cancels the documents in the slots before it.
"""

import contextlib
import functools
import hashlib
import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from orthanc_conformance import schema
from orthanc_conformance.archive import Archive, ArchiveError, NotInArchive
from orthanc_conformance.health.failures import LoggableError
from orthanc_conformance.rules.finding import Finding

_WHEN_STORED = 4100
# Each metadata slot is written once, because `CheckRevisions` forbids overwriting metadata.
_AFTERWARDS = range(4101, 4110)
_OF_SERIES = range(4102, 4118)
_FEW_INSTANCES = 10
_REVISION_CONFLICT = 43  # This is Orthanc's error code.
_REPLACES = ',"Replaces":true}'

Findings = tuple[Finding, ...]


class FindingsMissing(LoggableError):
    """This error means that an instance refers to findings that its series no longer has."""


class SharedFindings(NamedTuple):
    """A `SharedFindings` is a list of findings that several instances of a series have
    in common.
    """

    findings: Findings
    digest: str
    document: bytes

    @classmethod
    def of(cls, findings: Findings) -> "SharedFindings":
        listed = schema.to_json(findings)
        digest = hashlib.sha256(_encoded(listed)).hexdigest()[:16]
        return cls(findings, digest, _encoded({"Digest": digest, "Findings": listed}))


def document(findings: Sequence[Finding], shared: SharedFindings | None = None) -> bytes:
    """Return the metadata for an instance with these findings.

    `shared` must be a part of `findings`, in the same order. The metadata then only refers to that
    part.
    """
    if shared is None:
        return _encoded({"Version": 1, "Findings": schema.to_json(tuple(findings))})
    content: dict[str, object] = {"Version": 2, "Series": shared.digest}
    if places := own_places(findings, shared.findings):
        content |= {"Places": places, "Findings": [schema.to_json(findings[n]) for n in places]}
    return _encoded(content)


def own_places(findings: Sequence[Finding], shared: Findings) -> list[int] | None:
    """Return the positions of the findings that are not in `shared`.

    Returns None if `findings` lacks one of the shared findings.
    """
    places, matched = [], 0
    for place, finding in enumerate(findings):
        if matched < len(shared) and finding == shared[matched]:
            matched += 1
        else:
            places.append(place)
    return places if matched == len(shared) else None


class FindingMetadata:
    """This class reads and writes the metadata that holds findings.

    Every method raises `NotInArchive` if the instance, series or study does not exist.
    """

    def __init__(self, archive: Archive, user_metadata: Mapping[str, int]) -> None:
        """Take Orthanc's setting UserMetadata, since Orthanc lists metadata by name if it
        has one.
        """
        self._archive = archive
        self._extended_find = False
        self._names = {number: name for name, number in user_metadata.items()}
        self._slots = [self._names.get(slot, str(slot)) for slot in (_WHEN_STORED, *_AFTERWARDS)]

    def write(self, instance: str, content: bytes) -> None:
        """Write the findings that an instance had when it was stored.

        They replace the findings of an object that was stored under this id at the same time.
        """
        if self._put_unless_taken(instance, _WHEN_STORED, content):
            return
        text = content.decode()
        if self._texts(self._of_instance(instance))[:1] != (text,):
            for slot in _AFTERWARDS:
                if self._put_unless_taken(instance, slot, (text[:-1] + _REPLACES).encode()):
                    return

    def clear(self, instance: str) -> bool:
        """Cancel the findings that an instance has, and return whether it had any."""
        if has_findings := bool(self._texts(self._of_instance(instance))):
            self.write(instance, document([]))
        return has_findings

    def correct(self, instance: str, wrong: list[Finding], right: Sequence[Finding]) -> None:
        """Replace the findings of an instance, unless they are no longer the `wrong` ones."""
        with contextlib.suppress(FindingsMissing):
            if self.read(instance) != wrong:
                return
        self.write(instance, document(right))

    def append(self, instance: str, findings: Sequence[Finding]) -> None:
        """Add the findings that an instance does not have yet. At most nine additions are kept."""
        held = self._of_instance(instance)
        earlier = self._findings(self._texts(held), instance)
        new = [finding for finding in findings if finding not in earlier]
        free = [slot for slot in _AFTERWARDS if self._names.get(slot, str(slot)) not in held]
        if new and free:
            self._archive.put(f"/instances/{instance}/metadata/{free[0]}", document(new))

    def share(self, series: str, shared: SharedFindings) -> bool:
        """Write a shared list to the metadata of a series. Returns False if no slot is free."""
        held = self._archive.get(f"/series/{series}/metadata?expand")
        if shared.document.decode() in held.values():
            return True
        free = [slot for slot in _OF_SERIES if slot not in self._names and str(slot) not in held]
        if not free:
            return False
        # The digest chooses the slot, so that two nodes with different lists seldom collide.
        slot = free[int(shared.digest, 16) % len(free)]
        try:
            self._archive.put(f"/series/{series}/metadata/{slot}", shared.document)
        except NotInArchive:
            raise
        except ArchiveError:  # With `CheckRevisions`: another node was quicker.
            return False
        return True

    def read(self, instance: str) -> list[Finding]:
        """Return all the findings in the metadata of an instance."""
        return self._findings(self._texts(self._of_instance(instance)), instance)

    def read_series(
        self, series: str, instances: Sequence[str]
    ) -> list[tuple[list[str], list[Finding]]]:
        """Return the findings of these instances of a series, as pairs of ids and findings.

        Instances with the same findings are in one pair. Instances without findings are left out.
        """
        found = self._all_at_once(series) if len(instances) > _FEW_INSTANCES else {}
        alike: dict[tuple[str, ...], list[str]] = {}
        for instance in instances:
            try:
                held = found.get(instance) or self._of_instance(instance)
            except NotInArchive:
                continue  # Deleted meanwhile.
            if texts := self._texts(held):
                alike.setdefault(texts, []).append(instance)
        lists: dict[str, Findings] = {}
        pairs = ((ids, self._findings(texts, ids[0], lists)) for texts, ids in alike.items())
        return [(ids, findings) for ids, findings in pairs if findings]

    def _put_unless_taken(self, instance: str, slot: int, content: bytes) -> bool:
        """Write a slot. Returns False if it has a value that `CheckRevisions` protects."""
        try:
            self._archive.put(f"/instances/{instance}/metadata/{slot}", content)
        except ArchiveError as error:
            if error.code != _REVISION_CONFLICT:
                raise
            return False
        return True

    def _of_instance(self, instance: str) -> Mapping[str, str]:
        held: Mapping[str, str] = self._archive.get(f"/instances/{instance}/metadata?expand")
        return held

    def _all_at_once(self, series: str) -> dict[str, Mapping[str, str]]:
        """Return the metadata of a series' instances by id. LimitFindInstances may leave
        some out.
        """
        query = {"Level": "Instance", "Query": {}, "ParentSeries": series}
        query |= {"ResponseContent": ["Metadata"]}
        try:
            if not self._extended_find:
                # An older Orthanc ignores both keys, and would list the whole archive's ids.
                trial = self._archive.post("/tools/find", query | {"Limit": 1})
                self._extended_find = any(isinstance(each, dict) for each in trial)
            found = self._archive.post("/tools/find", query) if self._extended_find else []
        except ArchiveError:  # The index plugin does not support this search.
            return {}
        return {each["ID"]: each["Metadata"] for each in found}

    def _texts(self, held: Mapping[str, str]) -> tuple[str, ...]:
        texts: tuple[str, ...] = ()
        for text in filter(None, map(held.get, self._slots)):
            # A site may use the same slots for metadata of its own.
            if text.startswith('{"Version":'):
                texts = (text,) if text.endswith(_REPLACES) else (*texts, text)
        return texts

    def _findings(
        self, texts: Iterable[str], instance: str, lists: dict[str, Findings] | None = None
    ) -> list[Finding]:
        """Parse an instance's metadata. `lists` caches the series' shared lists between calls."""
        lists = {} if lists is None else lists
        result: list[Finding] = []
        for content, own in map(_parsed, texts):
            if digest := content.get("Series"):
                if digest not in lists:
                    lists[digest] = self._shared(instance, digest)
                merged = list(lists[digest])
                for place, finding in zip(content.get("Places", ()), own, strict=True):
                    merged.insert(place, finding)
                result += merged
            else:
                result += own
        return result

    def _shared(self, instance: str, digest: str) -> Findings:
        series = self._archive.get(f"/instances/{instance}")["ParentSeries"]
        for text in self._archive.get(f"/series/{series}/metadata?expand").values():
            if text.startswith(f'{{"Digest":"{digest}"'):
                return _parsed(text)[1]
        raise FindingsMissing(
            f"The findings of instance {instance} were in the metadata of its series, "
            "and have been removed from there"
        )


def _encoded(content: object) -> bytes:
    return json.dumps(content, separators=(",", ":")).encode()


@functools.lru_cache(maxsize=32)  # The slices of a series have the same text.
def _parsed(text: str) -> tuple[Mapping[str, Any], Findings]:
    content = json.loads(text)
    return content, tuple(schema.read(Finding, each) for each in content.pop("Findings", ()))
