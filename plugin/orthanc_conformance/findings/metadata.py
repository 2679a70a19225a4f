"""Findings in Orthanc's metadata, which last as long as the instance and need no records.

Format 1 is a list of findings. Format 2 refers to a list that the series holds, and adds the
instance's own at their `Places`. The series' lists are named by their digests and never change.
"""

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
# Each is written once, because `CheckRevisions` forbids overwriting metadata.
_AFTERWARDS = range(4101, 4110)
_OF_SERIES = range(4102, 4118)
_FEW_INSTANCES = 10

Findings = tuple[Finding, ...]


class FindingsMissing(LoggableError):
    pass


class SharedFindings(NamedTuple):
    """What several instances of a series have in common."""

    findings: Findings
    digest: str
    document: bytes

    @classmethod
    def of(cls, findings: Findings) -> "SharedFindings":
        listed = schema.to_json(findings)
        digest = hashlib.sha256(_encoded(listed)).hexdigest()[:16]
        return cls(findings, digest, _encoded({"Digest": digest, "Findings": listed}))


def document(findings: Sequence[Finding], shared: SharedFindings | None = None) -> bytes:
    """For an instance. `shared` is some of the findings, in their order."""
    if shared is None:
        return _encoded({"Version": 1, "Findings": schema.to_json(tuple(findings))})
    content: dict[str, object] = {"Version": 2, "Series": shared.digest}
    if places := own_places(findings, shared.findings):
        content |= {"Places": places, "Findings": [schema.to_json(findings[n]) for n in places]}
    return _encoded(content)


def own_places(findings: Sequence[Finding], shared: Findings) -> list[int] | None:
    """Where `findings` has more than `shared`. None if it lacks any of those."""
    places, matched = [], 0
    for place, finding in enumerate(findings):
        if matched < len(shared) and finding == shared[matched]:
            matched += 1
        else:
            places.append(place)
    return places if matched == len(shared) else None


class FindingMetadata:
    """Every method raises `NotInArchive` if there is no such instance, series or study."""

    def __init__(self, archive: Archive, user_metadata: Mapping[str, int]) -> None:
        """`user_metadata` is Orthanc's setting: it lists metadata by name where there is one."""
        self._archive = archive
        self._extended_find = False
        self._names = {number: name for name, number in user_metadata.items()}
        self._slots = [self._names.get(slot, str(slot)) for slot in (_WHEN_STORED, *_AFTERWARDS)]

    def write(self, instance: str, content: bytes) -> None:
        """At its arrival."""
        self._archive.put(f"/instances/{instance}/metadata/{_WHEN_STORED}", content)

    def append(self, instance: str, findings: Sequence[Finding]) -> None:
        """Add those that it lacks. An instance takes nine such additions."""
        held = self._of_instance(instance)
        earlier = self._findings(self._texts(held), instance)
        new = [finding for finding in findings if finding not in earlier]
        free = [slot for slot in _AFTERWARDS if self._names.get(slot, str(slot)) not in held]
        if new and free:
            self._archive.put(f"/instances/{instance}/metadata/{free[0]}", document(new))

    def share(self, series: str, shared: SharedFindings) -> bool:
        """Have the series hold these findings. False if it has no room."""
        held = self._archive.get(f"/series/{series}/metadata?expand")
        if shared.document.decode() in held.values():
            return True
        free = [slot for slot in _OF_SERIES if slot not in self._names and str(slot) not in held]
        if not free:
            return False
        # By the digest, so that two nodes with different lists seldom go for the same slot.
        slot = free[int(shared.digest, 16) % len(free)]
        try:
            self._archive.put(f"/series/{series}/metadata/{slot}", shared.document)
        except NotInArchive:
            raise
        except ArchiveError:  # With `CheckRevisions`: another node was quicker.
            return False
        return True

    def read(self, instance: str) -> list[Finding]:
        return self._findings(self._texts(self._of_instance(instance)), instance)

    def read_series(
        self, series: str, instances: Sequence[str]
    ) -> list[tuple[list[str], list[Finding]]]:
        """Those of a series' instances that have findings, with the same ones together."""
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
        return [(ids, self._findings(texts, ids[0], lists)) for texts, ids in alike.items()]

    def _of_instance(self, instance: str) -> Mapping[str, str]:
        held: Mapping[str, str] = self._archive.get(f"/instances/{instance}/metadata?expand")
        return held

    def _all_at_once(self, series: str) -> dict[str, Mapping[str, str]]:
        """By instance. `LimitFindInstances` may leave some out."""
        query = {"Level": "Instance", "Query": {}, "ParentSeries": series}
        query |= {"ResponseContent": ["Metadata"]}
        try:
            if not self._extended_find:
                # An older Orthanc passes over both keys, and would list the whole archive's ids.
                trial = self._archive.post("/tools/find", query | {"Limit": 1})
                self._extended_find = any(isinstance(each, dict) for each in trial)
            found = self._archive.post("/tools/find", query) if self._extended_find else []
        except ArchiveError:  # Its index plugin cannot do that.
            return {}
        return {each["ID"]: each["Metadata"] for each in found}

    def _texts(self, held: Mapping[str, str]) -> tuple[str, ...]:
        texts = filter(None, map(held.get, self._slots))
        return tuple(text for text in texts if text.startswith('{"Version":'))  # Not the site's.

    def _findings(
        self, texts: Iterable[str], instance: str, lists: dict[str, Findings] | None = None
    ) -> list[Finding]:
        """`lists` keeps what the series holds from one call to the next."""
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


@functools.lru_cache(maxsize=32)  # The slices of a series have the same.
def _parsed(text: str) -> tuple[Mapping[str, Any], Findings]:
    content = json.loads(text)
    return content, tuple(schema.read(Finding, each) for each in content.pop("Findings", ()))
