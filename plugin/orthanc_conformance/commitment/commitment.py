"""This module decides whether each reference of a Storage Commitment request succeeds (CP-336)."""

import collections
import dataclasses
import enum
import logging
from collections.abc import Callable, Sequence

from orthanc_conformance.archive import Archive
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


class CommitmentResult(enum.StrEnum):
    """This enumeration says whether a reference is committed, or why it is not."""

    COMMITTED = "committed"
    DUPLICATE = "duplicate"
    UNKNOWN = "unknown"
    WRONG_CLASS = "wrong_class"
    REUSED = "reused"
    DAMAGED = "damaged"
    UNVERIFIABLE = "unverifiable"
    ERROR = "error"


class CommitmentGuard:
    """This class checks that each referenced instance is stored and intact.

    Its methods never raise, because Orthanc would take an exception for success.
    """

    def __init__(
        self,
        settings: CommitmentSettings,
        policies: PolicyProvider,
        archive: Archive,
        files: StoredFileVerifier,
        is_held: Callable[[str, str], bool],
        finding_recorder: FindingRecorder,
        metrics: Metrics,
    ) -> None:
        """`is_held(uid, instance)` says whether another object was dropped under that UID."""
        for result in CommitmentResult:
            metrics.commitment_references.labels(result)
        self._is_held = is_held
        self._duplicates = settings.duplicates
        self._policies = policies
        self._archive = archive
        self._files = files
        self._finding_recorder = finding_recorder
        self._metrics = metrics

    def screen(self, sop_instance_uids: Sequence[str], calling_aet: str) -> frozenset[str] | None:
        """Return the UIDs of a request that fail as duplicates, or None if this check itself
        failed.
        """
        with failures.contained(self._metrics, "commitment", "A whole commitment request fails"):
            if not sop_instance_uids:
                message = "The request references no SOP Instance."
                self._report(Finding.of(NO_REFERENCE, _SEQUENCE, message), calling_aet)
            counts = collections.Counter(sop_instance_uids)
            repeated = [uid for uid, count in counts.items() if count > 1]
            if not repeated:
                return frozenset()
            self._report(_duplicates(repeated, sop_instance_uids), calling_aet)
            if self._duplicates is DuplicateReferences.ALLOW:
                return frozenset()
            return frozenset(
                counts if self._duplicates is DuplicateReferences.FAIL_REQUEST else repeated
            )
        return None

    def judge(
        self, sop_class_uid: str, sop_instance_uid: str, duplicates: frozenset[str] | None
    ) -> CommitmentResult:
        result = CommitmentResult.ERROR
        consequence = f"Commitment of {sop_instance_uid} fails"
        with failures.contained(self._metrics, "commitment", consequence):
            if duplicates is not None:
                duplicate = sop_instance_uid in duplicates
                result = (
                    CommitmentResult.DUPLICATE
                    if duplicate
                    else self._find(sop_class_uid, sop_instance_uid)
                )
        self._metrics.commitment_references.labels(result).inc()
        return result

    def _report(self, finding: Finding, calling_aet: str) -> None:
        if self._policies.current().for_object(InstanceInfo(), calling_aet).reported([finding]):
            _log.warning(
                "%s: commitment request from %s: %s", finding.rule, calling_aet, finding.message
            )
            self._finding_recorder.count(
                InstanceInfo(), Sender(Origin.OTHER, calling_aet), [finding]
            )

    def _find(self, sop_class_uid: str, uid: str) -> CommitmentResult:
        id = self._archive.find_instance(uid)
        if id is None:
            return CommitmentResult.UNKNOWN
        if self._is_held(uid, id):
            _log.error("%s is not committed, for another object was sent under that UID", uid)
            return CommitmentResult.REUSED
        try:
            stored_class = self._files.sop_class_if_intact(id)
        except FileDamaged as error:
            _log.error("%s is not committed, for its file is damaged: %s", uid, error)
            return CommitmentResult.DAMAGED
        except FileUnverifiable as error:
            _log.error("%s is not committed, for its file cannot be verified: %s", uid, error)
            return CommitmentResult.UNVERIFIABLE
        return (
            CommitmentResult.COMMITTED
            if stored_class == sop_class_uid
            else CommitmentResult.WRONG_CLASS
        )


def _duplicates(repeated: list[str], uids: Sequence[str]) -> Finding:
    message = f"{len(repeated)} SOP Instance(s) referenced more than once, first {repeated[0]}."
    path = f"{_SEQUENCE}[{uids.index(repeated[0])}].ReferencedSOPInstanceUID"
    return Finding.of(DUPLICATE_REFERENCE, path, message, len(repeated))
