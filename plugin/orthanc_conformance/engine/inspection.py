"""This module inspects one object: it finds the faults, and makes the chosen repairs."""

import dataclasses
import gc
from collections.abc import Iterator, Sequence

from orthanc_conformance.dicom.errors import LimitExceeded, UnreadableObject, ValueTooLong
from orthanc_conformance.dicom.index import ElementIndex
from orthanc_conformance.dicom.item import ReadLog
from orthanc_conformance.dicom.syntax import Buffer
from orthanc_conformance.dicom.tags import TAGS
from orthanc_conformance.engine import grouping, repair
from orthanc_conformance.engine.checks import FaultsByRule, RuleRunner
from orthanc_conformance.engine.instance_info import VARYING_FIELDS, InstanceInfo
from orthanc_conformance.engine.policy import EffectivePolicy, Policy
from orthanc_conformance.rules.finding import Finding
from orthanc_conformance.rules.input import LIMIT, UNREADABLE

PATIENT_TAGS = (
    TAGS["PatientID"],
    TAGS["IssuerOfPatientID"],
    TAGS["PatientName"],
    TAGS["PatientBirthDate"],
    TAGS["PatientSex"],
    TAGS["AccessionNumber"],
)


@dataclasses.dataclass
class Inspection:
    """An `Inspection` is the result of running the rules on one object.

    `findings` includes the findings that are ignored for some senders. Pass them through the
    sender's `EffectivePolicy.reported` before showing them.
    """

    instance_info: InstanceInfo
    findings: list[Finding]
    repaired: bytes | None = None
    # The plugin's own failures, by rule id or "repair". With any, the object stays as it came.
    failures: dict[str, Exception] = dataclasses.field(default_factory=dict)
    # The failures of newer rules that repair nothing here. The other rules still act.
    minor_failures: dict[str, Exception] = dataclasses.field(default_factory=dict)
    # The result of `Policy.possible_policies` for this object.
    effective_policies: Sequence[EffectivePolicy] = dataclasses.field(default=(), compare=False)
    # A hash that is equal, in this process, for objects with one patient and accession number.
    patient: int = dataclasses.field(default=0, compare=False)
    # If this is true, `is_refusable` is known to be false and need not be computed.
    acceptable: bool = dataclasses.field(default=False, compare=False)
    # For the inspection cache: the top-level values that rules read, and `ElementIndex.size`.
    read: ReadLog = dataclasses.field(default_factory=ReadLog, compare=False)
    index_size: int = dataclasses.field(default=0, compare=False)

    def add(self, finding: Finding) -> None:
        self.findings, self.acceptable = [*self.findings, finding], False

    @property
    def is_refusable(self) -> bool:
        """Whether the policy refuses the object from at least one sender."""
        return any(map(self.refusal_rules, self.effective_policies))

    @property
    def is_unchecked(self) -> bool:
        """Whether the object could not be parsed. A second attempt could take as long again."""
        return bool(self.findings) and self.findings[0].rule in (UNREADABLE.id, LIMIT.id)

    def refusal_rules(self, effective_policy: EffectivePolicy) -> list[str]:
        """Return the ids of the rules that refuse the object. The list is empty if it
        is accepted.
        """
        return [] if self.failures else effective_policy.refusal_rules(self.findings)


def inspect(data: Buffer, policy: Policy, *, coerce: bool) -> Inspection:
    """Check an object, and with `coerce` make the repairs that the policy asks for."""
    # A large header makes many Python objects, which would start garbage collections. Those
    # would find nothing, because `ElementIndex.close` frees all the objects.
    if not gc.isenabled():  # Another thread may turn it on again at any moment.
        return _inspect(data, policy, coerce)
    gc.disable()
    try:
        return _inspect(data, policy, coerce)
    finally:
        gc.enable()


def _inspect(data: Buffer, policy: Policy, coerce: bool) -> Inspection:
    try:
        index = ElementIndex(data)
    except UnreadableObject as error:
        return _unchecked(Finding.of(UNREADABLE, "", f"Cannot be parsed: {error}."), policy)
    except LimitExceeded as error:
        return _unchecked(Finding.of(LIMIT, "", f"Not checked: {error}."), policy)
    with index:
        instance_info = InstanceInfo.of(index.root)
        index.read.difference_update(VARYING_FIELDS)  # They count only if a rule reads them again.
        effective_policies = tuple(policy.possible_policies(instance_info))
        effective_policy = effective_policies[-1]
        checks = RuleRunner(policy.plan(effective_policies), effective_policy.assume_encoding)
        faults = checks.run(index)
        if coerce and not checks.failures and effective_policy.coerce:
            inspection = _repaired(index, instance_info, faults, checks, effective_policy)
        else:
            inspection = _as_it_came(instance_info, faults, checks)
        inspection.minor_failures = checks.minor_failures
        inspection.effective_policies = effective_policies
        inspection.patient = hash(patient_values(index))
        inspection.read, inspection.index_size = index.read, index.size
        return inspection


def patient_values(index: ElementIndex) -> tuple[bytes, ...]:
    """Return the raw values of `PATIENT_TAGS`, without noting them as read by a rule."""
    return tuple([index.root.raw(tag, noted=False) for tag in PATIENT_TAGS])


def _unchecked(finding: Finding, policy: Policy) -> Inspection:
    instance_info = InstanceInfo()
    return Inspection(
        instance_info, [finding], effective_policies=policy.possible_policies(instance_info)
    )


def _as_it_came(
    instance_info: InstanceInfo, faults: FaultsByRule, checks: RuleRunner
) -> Inspection:
    return Inspection(instance_info, list(grouping.findings(faults)), None, checks.failures)


def _repaired(
    index: ElementIndex,
    instance_info: InstanceInfo,
    faults: FaultsByRule,
    checks: RuleRunner,
    effective_policy: EffectivePolicy,
) -> Inspection:
    failures = {}
    try:
        if not repair.wanted(faults, effective_policy.coerce):
            return _as_it_came(instance_info, faults, checks)
        obstacle = repair.obstacle(index)
        if not obstacle:
            repaired, findings = repair.repair(index, faults, checks, effective_policy.coerce)
            return Inspection(instance_info, findings, repaired)
    except (ValueTooLong, LimitExceeded) as error:
        obstacle = str(error)
    except Exception as error:
        obstacle, failures = "the repair failed", {**checks.failures, "repair": error}
    return Inspection(
        instance_info, list(_declined(faults, effective_policy, obstacle)), None, failures
    )


def _declined(
    faults: FaultsByRule, effective_policy: EffectivePolicy, obstacle: str
) -> Iterator[Finding]:
    for finding in grouping.findings(faults):
        wanted = effective_policy.coerces(finding.rule, finding.attribute)
        suffix = f" Not repaired: {obstacle}." if wanted else ""
        yield dataclasses.replace(finding, message=finding.message + suffix)
