"""Takes an object out of the quarantine into Orthanc. Doing it twice equals doing it once."""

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

_log = logging.getLogger(__name__)

# Gives Orthanc an object, with the repairs that it has had, and returns Orthanc's answer.
StoreFunction = Callable[[bytes, Sequence[Finding]], Any]


class NotReleased(LoggableError):
    def __init__(self, cause: str) -> None:
        super().__init__(f"The object stays in quarantine, because {cause}")


@dataclasses.dataclass(frozen=True)
class RepairChoice:
    selectors: tuple[str, ...] = ()
    assume_encoding: str | None = None  # In place of the policy's.


class QuarantineReleaser:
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
        """`lossy` is whether Orthanc compresses what it stores, with loss."""
        self._lossy = lossy
        self._quarantine = quarantine
        self._holds = holds
        self._archive = archive
        self._policies = policies
        self._store = store

    def release(self, id: str, repairs: RepairChoice | None = None) -> dict[str, Any] | None:
        """Orthanc's answer; None if there is no such object. Raises `NotReleased`."""
        if (data := self._quarantine.content(id)) is None:
            self._quarantine.sweep(id)  # An earlier attempt may have been cut short.
            return None
        fixed: list[Finding] = []
        if repairs and repairs.selectors:
            data, fixed = self._repaired(data, repairs)
        place = InstanceKey.of(data, self._archive)
        if self._holds.was_dropped(id) and (uid := self._own_uid(id, place, data)):
            try:
                data = renamed(data, uid)
            except (RepairFailed, UnreadableObject, LimitExceeded, ValueTooLong) as error:
                raise NotReleased(f"its UID is taken and cannot be changed: {error}") from None
            place = place._replace(uid=uid)
        answer = self._stored(data, place, fixed)
        self._quarantine.dismiss(id)
        _log.warning("%s was released from the quarantine as instance %s", id, answer["ID"])
        return {**answer, "SopInstanceUid": place.uid}

    def rehearse(self, data: bytes, repairs: RepairChoice) -> Inspection:
        """Raises `InvalidField` for a selector or an encoding that there is not."""
        encoding = repairs.assume_encoding
        if encoding is None:
            encoding = self._policies.current().for_object(_instance_info(data)).assume_encoding
        return inspect(
            data, repairing(self._policies.current(), repairs.selectors, encoding), coerce=True
        )

    def _repaired(self, data: bytes, repairs: RepairChoice) -> tuple[bytes, list[Finding]]:
        inspection = self.rehearse(data, repairs)
        if inspection.failures:
            raise NotReleased("its repair failed")
        effective_policy = inspection.effective_policies[-1]
        # The operator has agreed to release it repaired, and not as it is.
        refused_for = (
            self._policies.current()
            .for_object(inspection.instance_info)
            .refusal_rules(
                f for f in inspection.findings if effective_policy.coerces(f.rule, f.attribute)
            )
        )
        if refused_for:
            raise NotReleased(f"the repair does not clear {', '.join(refused_for)}")
        return inspection.repaired or data, [f for f in inspection.findings if f.fixed]

    def _own_uid(self, id: str, place: InstanceKey, data: bytes) -> str | None:
        """It needs none if the operator has deleted the instance that had its UID."""
        if self._archive.instances_with_uid(new_uid(id)):
            return new_uid(id)
        if uid := self._holds.released_copy(place.uid, data):
            return uid
        instances_with_uid = self._archive.instances_with_uid(place.uid)
        is_taken = any(compare(self._archive, each, data) != set() for each in instances_with_uid)
        return new_uid(id) if is_taken else None

    def _stored(self, data: bytes, place: InstanceKey, fixed: list[Finding]) -> dict[str, Any]:
        """Raises unless Orthanc now holds this object: the caller is about to delete our copy."""
        # Under `OverwriteInstances` it would take the place of a corrected copy.
        if taken := place.rival(self._archive.instances_with_uid(place.uid)):
            self._require_same(taken, data)
        elif self._lossy and (copy := lossy_copy(self._archive, place, data)):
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
