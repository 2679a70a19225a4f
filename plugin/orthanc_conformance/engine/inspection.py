"""This module inspects one object: it finds the faults, and makes the chosen repairs."""

import contextlib
import dataclasses
import gc
from collections.abc import Callable, Iterator, Sequence

from orthanc_conformance.dicom.errors import LimitExceeded, UnreadableObject, ValueTooLong
from orthanc_conformance.dicom.index import ElementIndex
from orthanc_conformance.dicom.item import ReadLog
from orthanc_conformance.dicom.syntax import Buffer
from orthanc_conformance.dicom.tags import TAGS
from orthanc_conformance.engine import grouping, repair
from orthanc_conformance.engine.checks import FaultsByRule, RuleRunner
from orthanc_conformance.engine.extent import (
    IN_FULL,
    Extent,
    InspectionOptions,
    header_of,
    is_large,
    without_content,
)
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
    # If only the rules for the verdict have run, this has their ids. See `Extent.VERDICT`.
    decided: frozenset[str] | None = None
    # The result of `header_of`, for the object as it came and as it will be stored.
    header: bytes = dataclasses.field(default=b"", compare=False)
    stored_header: bytes = dataclasses.field(default=b"", compare=False)
    facts: object = dataclasses.field(default=None, compare=False)  # See `InspectionOptions`.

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


def inspect(
    data: Buffer, policy: Policy, *, coerce: bool, options: InspectionOptions = IN_FULL
) -> Inspection:
    """Check an object, and with `coerce` make the repairs that the policy asks for."""
    header = without_content(data) if options.extent is Extent.VERDICT else None
    if header and (inspection := _identified(header, policy, coerce, options)):
        return inspection
    # A large header makes many Python objects, which would start garbage collections. Those
    # would find nothing, because `ElementIndex.close` frees all the objects.
    if not gc.isenabled():  # Another thread may turn it on again at any moment.
        return _inspect(data, policy, coerce, options)
    gc.disable()
    try:
        return _inspect(data, policy, coerce, options)
    finally:
        gc.enable()


def _identified(
    header: bytes, policy: Policy, coerce: bool, options: InspectionOptions
) -> Inspection | None:
    """Return an inspection in which no rule has run, or None if the verdict needs some rule."""
    with contextlib.suppress(UnreadableObject, LimitExceeded), ElementIndex(header) as index:
        info = InstanceInfo.of(index.root)
        possible = policy.possible_policies(info)
        if not (coerce and any(each.coerce or each.reject for each in possible)):
            patient = hash(patient_values(index))
            return Inspection(
                info,
                [],
                effective_policies=possible,
                patient=patient,
                decided=frozenset(),
                header=header,
                stored_header=header,
                facts=options.read_facts and options.read_facts(index, info, patient),
            )
    return None


def _inspect(data: Buffer, policy: Policy, coerce: bool, options: InspectionOptions) -> Inspection:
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
        plan, deciding = policy.plan(effective_policies), None
        if options.extent is Extent.VERDICT and is_large(index):
            deciding = plan.deciding(index) if coerce else set()
        checks = RuleRunner(
            plan,
            effective_policy.assume_encoding,
            limited=options.extent is not Extent.ALL,
            only=deciding,
            before_rule=options.before_rule,
        )
        faults = checks.run(index)
        patient = hash(patient_values(index))
        stored = _StoredFileReader(options, instance_info, patient)
        if coerce and not checks.failures and effective_policy.coerce:
            inspection = _repaired(
                index, instance_info, faults, checks, effective_policy, stored.read
            )
        else:
            inspection = _as_it_came(instance_info, faults, checks)
        inspection.minor_failures = checks.minor_failures
        inspection.effective_policies = effective_policies
        inspection.patient = patient
        inspection.read, inspection.index_size = index.read, index.size
        if deciding is not None:
            inspection.decided = frozenset(rule.id for rule in deciding)
        if inspection.repaired:
            inspection.header = header_of(index)
        else:
            stored.read(index)
            inspection.header = stored.header
        inspection.stored_header, inspection.facts = stored.header, stored.facts
        return inspection


class _StoredFileReader:
    """This class reads what later steps need from the file that Orthanc will store.

    Those steps then do not have to index the file again.
    """

    def __init__(self, options: InspectionOptions, info: InstanceInfo, patient: int) -> None:
        self._read_facts, self._info, self._patient = options.read_facts, info, patient
        self.header = b""
        self.facts: object = None

    def read(self, index: ElementIndex) -> None:
        index.read = ReadLog()  # The inspection cache must not think that a rule read these values.
        self.header = header_of(index)
        if self._read_facts:
            self.facts = self._read_facts(index, self._info, self._patient)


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
    on_repaired: Callable[[ElementIndex], None],
) -> Inspection:
    failures = {}
    try:
        if not repair.wanted(faults, effective_policy.coerce):
            return _as_it_came(instance_info, faults, checks)
        obstacle = repair.obstacle(index)
        if not obstacle:
            repaired, findings = repair.repair(
                index, faults, checks, effective_policy.coerce, on_repaired
            )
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
