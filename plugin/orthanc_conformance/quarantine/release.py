"""This module releases an object from the quarantine into Orthanc."""

import dataclasses
import logging
from collections.abc import Callable, Sequence
from typing import Any

from orthanc_conformance.archive import Archive, ArchiveError
from orthanc_conformance.dicom.errors import LimitExceeded, UnreadableObject, ValueTooLong
from orthanc_conformance.dicom.index import ElementIndex
from orthanc_conformance.engine.earlier_values import repairing
from orthanc_conformance.engine.inspection import Inspection, inspect
from orthanc_conformance.engine.instance_info import InstanceInfo
from orthanc_conformance.engine.limits import RepairFailed
from orthanc_conformance.engine.policy_provider import PolicyProvider
from orthanc_conformance.health.failures import LoggableError
from orthanc_conformance.quarantine.comparison import compare, lossy_copy
from orthanc_conformance.quarantine.holds import CommitmentHolds
from orthanc_conformance.quarantine.instance_key import InstanceKey
from orthanc_conformance.quarantine.quarantine import Quarantine
from orthanc_conformance.quarantine.renaming import new_uid, renamed
from orthanc_conformance.rules.finding import Finding
from orthanc_conformance.rules.identity.uid import UID_REUSED

_log = logging.getLogger(__name__)

# A `StoreFunction` takes an object and its repaired findings, and returns Orthanc's answer.
StoreFunction = Callable[[bytes, Sequence[Finding]], Any]


class NotReleased(LoggableError):
    """This error means that an object stays in the quarantine. Its text gives the reason."""

    def __init__(self, cause: str) -> None:
        super().__init__(f"The object stays in quarantine, because {cause}")


@dataclasses.dataclass(frozen=True)
class RepairChoice:
    """A `RepairChoice` has the repairs that an operator has chosen for a release."""

    selectors: tuple[str, ...] = ()
    assume_encoding: str | None = None  # This replaces the policy's `AssumeEncoding`.


class QuarantineReleaser:
    """A `QuarantineReleaser` stores a quarantined object in Orthanc, and then removes it.

    Releasing an object twice has the same effect as releasing it once.
    """

    def __init__(
        self,
        quarantine: Quarantine,
        holds: CommitmentHolds,
        archive: Archive,
        policies: PolicyProvider,
        store: StoreFunction,
        *,
        lossy: bool,
    ) -> None:
        """Create a releaser. `lossy` says whether Orthanc applies lossy compression when
        it stores.
        """
        self._lossy = lossy
        self._quarantine = quarantine
        self._holds = holds
        self._archive = archive
        self._policies = policies
        self._store = store

    def release(self, id: str, repairs: RepairChoice | None = None) -> dict[str, Any] | None:
        """Release an object, and return Orthanc's answer. Raises `NotReleased`.

        Return None if the quarantine has no such object.
        """
        if (data := self._quarantine.content(id)) is None:
            self._quarantine.sweep(id)  # An earlier attempt may have been cut short.
            return None
        fixed: list[Finding] = []
        if repairs and repairs.selectors:
            if (entry := self._quarantine.entry(id)) is None:
                return None
            data, fixed = self._repaired(entry, data, repairs)
        key = InstanceKey.of(data, self._archive)
        if self._holds.was_dropped(id) and (uid := self._replacement_uid(id, key, data)):
            try:
                data = renamed(data, uid)
            except (RepairFailed, UnreadableObject, LimitExceeded, ValueTooLong) as error:
                raise NotReleased(f"its UID is taken and cannot be changed: {error}") from None
            key = key._replace(uid=uid)
        answer = self._store_and_verify(data, key, fixed)
        self._quarantine.dismiss(id)
        _log.warning("%s was released from the quarantine as instance %s", id, answer["ID"])
        return {**answer, "SopInstanceUid": key.uid}

    def try_repairs(self, data: bytes, repairs: RepairChoice) -> Inspection:
        """Inspect and repair an object in memory, without storing it.

        Raises `InvalidField` for an unknown selector or encoding.
        """
        encoding = repairs.assume_encoding
        if encoding is None:
            encoding = self._policies.current().for_object(_instance_info(data)).assume_encoding
        return inspect(
            data, repairing(self._policies.current(), repairs.selectors, encoding), coerce=True
        )

    def remaining_refusals(self, entry: dict[str, Any], inspection: Inspection) -> list[Finding]:
        """Return the findings that keep an object in quarantine after the repairs of `inspection`.

        These are the findings for which the policy refuses the object now, and those for which it
        refused the object when it arrived.
        """
        policy = self._policies.current().for_object(
            inspection.instance_info, entry["Sender"]["CallingAet"]
        )
        rejected = [f for f in inspection.findings if policy.rejects(f.rule, f.attribute)]
        # A policy can refuse by a rule at some attributes only. So a rule of the entry counts at
        # every attribute only if the policy no longer says which attributes matter.
        earlier = set(entry["RefusedFor"]) - {f.rule for f in rejected}
        remaining = rejected + [f for f in inspection.findings if f.rule in earlier]
        if UID_REUSED.id in earlier:  # An inspection cannot find this, and no repair clears it.
            remaining.append(Finding.of(UID_REUSED, "", "Another object has this object's UID."))
        return [finding for finding in remaining if not finding.fixed]

    def _repaired(
        self, entry: dict[str, Any], data: bytes, repairs: RepairChoice
    ) -> tuple[bytes, list[Finding]]:
        inspection = self.try_repairs(data, repairs)
        if inspection.failures:
            raise NotReleased("its repair failed")
        # The operator has agreed to release the repaired object, not the object as it is.
        if rules := sorted({f.rule for f in self.remaining_refusals(entry, inspection)}):
            raise NotReleased(f"the repair does not clear {', '.join(rules)}")
        return inspection.repaired or data, [f for f in inspection.findings if f.fixed]

    def _replacement_uid(self, id: str, key: InstanceKey, data: bytes) -> str | None:
        """Return the new SOP Instance UID for an object that was dropped for a reused UID.

        Return None if it needs none, as when the operator has deleted the instance that had its
        UID.
        """
        if self._archive.instances_with_uid(new_uid(id)):
            return new_uid(id)
        if uid := self._holds.released_copy(key.uid, data):
            return uid
        instances_with_uid = self._archive.instances_with_uid(key.uid)
        is_taken = any(compare(self._archive, each, data) != set() for each in instances_with_uid)
        return new_uid(id) if is_taken else None

    def _store_and_verify(
        self, data: bytes, key: InstanceKey, fixed: list[Finding]
    ) -> dict[str, Any]:
        """Store an object, and return Orthanc's answer.

        Raises `NotReleased` unless Orthanc now has this very object, because the caller is about to
        delete the quarantine's copy.
        """
        # Under `OverwriteInstances` the object would replace a corrected copy.
        if taken := key.matching_instance(self._archive.instances_with_uid(key.uid)):
            self._require_same(taken, data)
        elif self._lossy and (copy := lossy_copy(self._archive, key, data)):
            return {"ID": copy, "Path": f"/instances/{copy}", "Status": "AlreadyStored"}
        try:
            answer = self._store(data, fixed)
        except ArchiveError as error:
            raise NotReleased(f"it was not stored: {error}") from error
        status = answer.get("Status") if isinstance(answer, dict) else None
        if status == "AlreadyStored" and answer["ID"] != taken:
            self._require_same(answer["ID"], data)
        elif status not in ("Success", "AlreadyStored"):
            raise NotReleased(f"Orthanc did not store it ({status})")
        return dict(answer)

    def _require_same(self, instance: str, data: bytes) -> None:
        if compare(self._archive, instance, data) != set():
            raise NotReleased(
                f"Orthanc has another object with the same UIDs, instance {instance}. "
                "Delete the one that you do not want."
            )


def _instance_info(data: bytes) -> InstanceInfo:
    try:
        with ElementIndex(data) as index:
            return InstanceInfo.of(index.root)
    except (UnreadableObject, LimitExceeded):
        return InstanceInfo()
