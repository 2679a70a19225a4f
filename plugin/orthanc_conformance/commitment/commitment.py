"""This module decides whether each reference of a Storage Commitment request succeeds (CP-336)."""

import collections
import dataclasses
import enum
import functools
import logging
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor

from orthanc_conformance.commitment.lookup import IndexedInstance, InstanceFinder
from orthanc_conformance.commitment.request import CommitmentRequest, CommitmentResult, Reference
from orthanc_conformance.commitment.stored_file import (
    FileDamaged,
    FileUnverifiable,
    StoredFileVerifier,
)
from orthanc_conformance.engine.instance_info import InstanceInfo, Origin, Sender
from orthanc_conformance.engine.policy_provider import PolicyProvider
from orthanc_conformance.findings.recorder import FindingRecorder
from orthanc_conformance.health import failures
from orthanc_conformance.health.metrics import Metrics
from orthanc_conformance.rules.commitment import NO_REFERENCE
from orthanc_conformance.rules.corrections.cp336 import DUPLICATE_REFERENCE
from orthanc_conformance.rules.finding import Finding

_log = logging.getLogger(__name__)

_SEQUENCE = "ReferencedSOPSequence"
# Most of the time goes to reading and hashing files, which do not hold Python's global lock.
_THREADS = min(os.cpu_count() or 1, 4)

_Found = Mapping[str, IndexedInstance | None]
# This function says whether a UID has a commitment hold. It takes the UID, Orthanc's id of its
# instance, and the instance's metadata if that is known already.
HoldLookup = Callable[[str, str, Mapping[str, str] | None], bool]


class DuplicateReferences(enum.StrEnum):
    """This enumeration lists what a site can choose to do with an instance that is referenced
    twice.
    """

    FAIL_REFERENCES = "FailReferences"
    FAIL_REQUEST = "FailRequest"
    ALLOW = "Allow"


@dataclasses.dataclass(frozen=True)
class CommitmentSettings:
    """This class is the `Commitment` section of the configuration."""

    enable: bool = True
    duplicates: DuplicateReferences = DuplicateReferences.FAIL_REFERENCES


class CommitmentGuard:
    """This class checks that each referenced instance is stored and intact.

    If the plugin's own code fails on a reference, that reference gets the result `ERROR`.
    """

    def __init__(
        self,
        settings: CommitmentSettings,
        policies: PolicyProvider,
        instances: InstanceFinder,
        files: StoredFileVerifier,
        is_held: HoldLookup,
        finding_recorder: FindingRecorder,
        metrics: Metrics,
    ) -> None:
        self._is_held = is_held
        self._duplicates = settings.duplicates
        self._policies = policies
        self._instances = instances
        self._files = files
        self._finding_recorder = finding_recorder
        self._metrics = metrics

    def record_findings(self, request: CommitmentRequest) -> None:
        """Log and count the rules that the request itself breaks."""
        with failures.contained(self._metrics, "commitment", "A request's findings are lost"):
            uids = _uids(request.references)
            if not uids:
                message = "The request references no SOP Instance."
                self._report(Finding.of(NO_REFERENCE, _SEQUENCE, message), request.calling_aet)
            elif repeated := _repeated(uids):
                self._report(_duplicates(repeated, uids), request.calling_aet)

    def check(
        self, request: CommitmentRequest, on_progress: Callable[[], None] = lambda: None
    ) -> list[CommitmentResult]:
        """Return the result of each reference, in the order of the request.

        `on_progress` is called after each reference, and can stop the work by raising.
        """
        references, duplicates = request.references, None
        with failures.contained(self._metrics, "commitment", "A whole commitment request fails"):
            duplicates = self._failing_duplicates(_uids(references))
        if duplicates is None:
            return [CommitmentResult.ERROR] * len(references)
        results = []
        pool = ThreadPoolExecutor(_THREADS, "Checking references")
        try:
            for result in self._results(pool, references, duplicates):
                results.append(result)
                on_progress()
        finally:
            pool.shutdown(cancel_futures=True)
        return results

    def judge(self, reference: Reference, instance: IndexedInstance | None) -> CommitmentResult:
        """Decide whether a reference is committed. No other code makes this decision.

        `instance` is the only instance that Orthanc has with the reference's UID, or None.
        """
        uid = reference.sop_instance_uid
        if instance is None:
            return CommitmentResult.UNKNOWN
        if self._is_held(uid, instance.id, instance.metadata):
            _log.error("%s is not committed, for another object was sent under that UID", uid)
            return CommitmentResult.REUSED
        try:
            stored_class = self._files.sop_class_if_intact(instance)
        except (FileDamaged, FileUnverifiable) as error:
            # A file is not damaged if its instance was deleted or overwritten after the look-up.
            if (current := self._instances.find(uid)) is None or not current.has_file_of(instance):
                return self.judge(reference, current)
            if isinstance(error, FileDamaged):
                _log.error("%s is not committed, for its file is damaged: %s", uid, error)
                return CommitmentResult.DAMAGED
            _log.error("%s is not committed, for its file cannot be verified: %s", uid, error)
            return CommitmentResult.UNVERIFIABLE
        if stored_class != reference.sop_class_uid:
            return CommitmentResult.WRONG_CLASS
        return CommitmentResult.COMMITTED

    def _results(
        self, pool: ThreadPoolExecutor, references: Sequence[Reference], duplicates: frozenset[str]
    ) -> Iterator[CommitmentResult]:
        """Yield the results. Each batch is looked up while the pool reads the batch before it."""
        size = self._instances.batch_size
        previous: Iterable[CommitmentResult] = ()
        for start in range(0, len(references), size):
            batch = references[start : start + size]
            result_of = functools.partial(self._result, duplicates, self._find_batch(batch))
            current = pool.map(result_of, batch)
            yield from previous
            previous = current
        yield from previous

    def _find_batch(self, batch: Sequence[Reference]) -> _Found:
        with failures.contained(self._metrics, "commitment", "A search for many UIDs failed"):
            return self._instances.find_batch(_uids(batch))
        return {}

    def _result(
        self, duplicates: frozenset[str], found: _Found, reference: Reference
    ) -> CommitmentResult:
        if (uid := reference.sop_instance_uid) in duplicates:
            return CommitmentResult.DUPLICATE
        with failures.contained(self._metrics, "commitment", f"Commitment of {uid} fails"):
            return self.judge(reference, found[uid] if uid in found else self._instances.find(uid))
        return CommitmentResult.ERROR

    def _failing_duplicates(self, uids: Sequence[str]) -> frozenset[str]:
        if self._duplicates is DuplicateReferences.ALLOW or not (repeated := _repeated(uids)):
            return frozenset()
        return frozenset(uids if self._duplicates is DuplicateReferences.FAIL_REQUEST else repeated)

    def _report(self, finding: Finding, calling_aet: str) -> None:
        if self._policies.current().for_object(InstanceInfo(), calling_aet).reported([finding]):
            _log.warning(
                "%s: commitment request from %s: %s", finding.rule, calling_aet, finding.message
            )
            self._finding_recorder.count(
                InstanceInfo(), Sender(Origin.OTHER, calling_aet), [finding]
            )


def _uids(references: Sequence[Reference]) -> list[str]:
    return [reference.sop_instance_uid for reference in references]


def _repeated(uids: Sequence[str]) -> list[str]:
    return [uid for uid, count in collections.Counter(uids).items() if count > 1]


def _duplicates(repeated: list[str], uids: Sequence[str]) -> Finding:
    message = f"{len(repeated)} SOP Instance(s) referenced more than once, first {repeated[0]}."
    path = f"{_SEQUENCE}[{uids.index(repeated[0])}].ReferencedSOPInstanceUID"
    return Finding.of(DUPLICATE_REFERENCE, path, message, len(repeated))
