"""From an object's bytes to its findings and its repaired bytes. Needs no Orthanc."""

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
    """`findings` are those of any sender: pass them through the sender's `EffectivePolicy`."""

    instance_info: InstanceInfo
    findings: list[Finding]
    repaired: bytes | None = None
    # Our own failures, by rule id or "repair". With any, the object must stay as it came.
    failures: dict[str, Exception] = dataclasses.field(default_factory=dict)
    # Those of newer rules that repair nothing here. The other rules act all the same.
    minor_failures: dict[str, Exception] = dataclasses.field(default_factory=dict)
    # `Policy.possible_treatments` for this object.
    effective_policies: Sequence[EffectivePolicy] = dataclasses.field(default=(), compare=False)
    # Equal for objects with the same patient and accession number, within this process.
    patient: int = dataclasses.field(default=0, compare=False)
    # True spares the work of `is_refusable`, which is then known to be false.
    acceptable: bool = dataclasses.field(default=False, compare=False)
    # What it took: the top-level values that had a say, and `ElementIndex.size`.
    read: ReadLog = dataclasses.field(default_factory=ReadLog, compare=False)
    index_size: int = dataclasses.field(default=0, compare=False)

    def add(self, finding: Finding) -> None:
        self.findings, self.acceptable = [*self.findings, finding], False

    @property
    def is_refusable(self) -> bool:
        """Whether it is refused from some sender."""
        return any(map(self.refusal_rules, self.effective_policies))

    @property
    def is_unchecked(self) -> bool:
        """Whether it has no index. To try again could take as long once more."""
        return bool(self.findings) and self.findings[0].rule in (UNREADABLE.id, LIMIT.id)

    def refusal_rules(self, effective_policy: EffectivePolicy) -> list[str]:
        """The rules for which the object is refused; none if it is accepted."""
        return [] if self.failures else effective_policy.refusal_rules(self.findings)


def inspect(data: Buffer, policy: Policy, *, coerce: bool) -> Inspection:
    """Check an object, and with `coerce` make the repairs that the policy asks for."""
    # A large header makes many objects and no garbage that `ElementIndex.close` does not free,
    # so the
    # collections that they would set off find nothing.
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
        inspection.minor_failures, inspection.effective_policies = (
            checks.minor_failures,
            effective_policies,
        )
        inspection.patient = hash(patient_values(index))
        inspection.read, inspection.index_size = index.read, index.size
        return inspection


def patient_values(index: ElementIndex) -> tuple[bytes, ...]:
    """No rule goes by these, so they do not count as read."""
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
        remark = f" Not repaired: {obstacle}." if wanted else ""
        yield dataclasses.replace(finding, message=finding.message + remark)
