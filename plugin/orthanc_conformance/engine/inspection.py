"""From an object's bytes to its findings and its repaired bytes. Needs no Orthanc."""

import dataclasses
import gc
from collections.abc import Iterator, Sequence

from orthanc_conformance.dicom.errors import DoesNotFit, LimitExceeded, Unreadable
from orthanc_conformance.dicom.index import Index
from orthanc_conformance.dicom.item import Reads
from orthanc_conformance.dicom.syntax import Buffer
from orthanc_conformance.dicom.tags import TAGS
from orthanc_conformance.engine import grouping, repair
from orthanc_conformance.engine.checks import Checks, Faults
from orthanc_conformance.engine.policy import Policy, Treatment
from orthanc_conformance.engine.provenance import VARYING_FIELDS, Provenance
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
    """`findings` are those of any sender: pass them through the sender's `Treatment`."""

    provenance: Provenance
    findings: list[Finding]
    repaired: bytes | None = None
    # Our own failures, by rule id or "repair". With any, the object must stay as it came.
    failures: dict[str, Exception] = dataclasses.field(default_factory=dict)
    # Those of newer rules that repair nothing here. The other rules act all the same.
    lapses: dict[str, Exception] = dataclasses.field(default_factory=dict)
    # `Policy.possible_treatments` for this object.
    treatments: Sequence[Treatment] = dataclasses.field(default=(), compare=False)
    # Equal for objects with the same patient and accession number, within this process.
    patient: int = dataclasses.field(default=0, compare=False)
    # True spares the work of `is_refusable`, which is then known to be false.
    acceptable: bool = dataclasses.field(default=False, compare=False)
    # What it took: the top-level values that had a say, and `Index.size`.
    read: Reads = dataclasses.field(default_factory=Reads, compare=False)
    index_size: int = dataclasses.field(default=0, compare=False)

    def add(self, finding: Finding) -> None:
        self.findings, self.acceptable = [*self.findings, finding], False

    @property
    def is_refusable(self) -> bool:
        """Whether it is refused from some sender."""
        return any(map(self.grounds, self.treatments))

    @property
    def is_unchecked(self) -> bool:
        """Whether it has no index. To try again could take as long once more."""
        return bool(self.findings) and self.findings[0].rule in (UNREADABLE.id, LIMIT.id)

    def grounds(self, treatment: Treatment) -> list[str]:
        """The rules for which the object is refused; none if it is accepted."""
        return [] if self.failures else treatment.grounds(self.findings)


def inspect(data: Buffer, policy: Policy, *, coerce: bool) -> Inspection:
    """Check an object, and with `coerce` make the repairs that the policy asks for."""
    # A large header makes many objects and no garbage that `Index.close` does not free, so the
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
        index = Index(data)
    except Unreadable as error:
        return _unchecked(Finding.of(UNREADABLE, "", f"Cannot be parsed: {error}."), policy)
    except LimitExceeded as error:
        return _unchecked(Finding.of(LIMIT, "", f"Not checked: {error}."), policy)
    with index:
        provenance = Provenance.of(index.root)
        index.read.difference_update(VARYING_FIELDS)  # They count only if a rule reads them again.
        treatments = tuple(policy.possible_treatments(provenance))
        treatment = treatments[-1]
        checks = Checks(policy.plan(treatments), treatment.assume_encoding)
        faults = checks.run(index)
        if coerce and not checks.failures and treatment.coerce:
            inspection = _repaired(index, provenance, faults, checks, treatment)
        else:
            inspection = _as_it_came(provenance, faults, checks)
        inspection.lapses, inspection.treatments = checks.lapses, treatments
        inspection.patient = hash(patient_values(index))
        inspection.read, inspection.index_size = index.read, index.size
        return inspection


def patient_values(index: Index) -> tuple[bytes, ...]:
    """No rule goes by these, so they do not count as read."""
    return tuple([index.root.raw(tag, noted=False) for tag in PATIENT_TAGS])


def _unchecked(finding: Finding, policy: Policy) -> Inspection:
    provenance = Provenance()
    return Inspection(provenance, [finding], treatments=policy.possible_treatments(provenance))


def _as_it_came(provenance: Provenance, faults: Faults, checks: Checks) -> Inspection:
    return Inspection(provenance, list(grouping.findings(faults)), None, checks.failures)


def _repaired(
    index: Index, provenance: Provenance, faults: Faults, checks: Checks, treatment: Treatment
) -> Inspection:
    failures = {}
    try:
        if not repair.wanted(faults, treatment.coerce):
            return _as_it_came(provenance, faults, checks)
        obstacle = repair.obstacle(index)
        if not obstacle:
            repaired, findings = repair.repair(index, faults, checks, treatment.coerce)
            return Inspection(provenance, findings, repaired)
    except (DoesNotFit, LimitExceeded) as error:
        obstacle = str(error)
    except Exception as error:
        obstacle, failures = "the repair failed", {**checks.failures, "repair": error}
    return Inspection(provenance, list(_declined(faults, treatment, obstacle)), None, failures)


def _declined(faults: Faults, treatment: Treatment, obstacle: str) -> Iterator[Finding]:
    for finding in grouping.findings(faults):
        wanted = treatment.coerces(finding.rule, finding.attribute)
        remark = f" Not repaired: {obstacle}." if wanted else ""
        yield dataclasses.replace(finding, message=finding.message + remark)
