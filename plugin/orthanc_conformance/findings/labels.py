"""The labels that findings give to a study."""

from collections.abc import Iterable

from orthanc_conformance.engine.policy import EffectivePolicy
from orthanc_conformance.rules.catalogue import RuleCatalogue
from orthanc_conformance.rules.corrections.cp326.dose import DOSE_MISMATCH
from orthanc_conformance.rules.finding import Finding
from orthanc_conformance.rules.rule import Severity

ERROR_LABEL = "conformance-error"
STANDARD_ERROR_LABEL = "conformance-standard-error"
DOSE_LABEL = "conformance-dose-mismatch"
IDENTITY_LABEL = "conformance-identity"
REUSED_UID_LABEL = "conformance-uid-reused"


def when_stored(
    findings: Iterable[Finding], catalogue: RuleCatalogue, effective_policy: EffectivePolicy
) -> set[str]:
    """Scripts go by `ERROR_LABEL`, so a rule that an upgrade brings gives it only if named."""
    labels = set()
    for finding in findings:
        rule = catalogue.get(finding.rule)
        unnamed = rule in catalogue.newer and not (
            effective_policy.rejects(finding.rule, finding.attribute)
            or effective_policy.coerces(finding.rule, finding.attribute)
        )
        if finding.rule == "identity-uid-reused":
            labels.add(REUSED_UID_LABEL)
        elif finding.severity is Severity.ERROR and not finding.fixed:
            labels.add(STANDARD_ERROR_LABEL if unnamed else ERROR_LABEL)
    return labels


def while_open(finding: Finding) -> str:
    """The label that lasts as long as a revisable finding is open."""
    return DOSE_LABEL if finding.rule == DOSE_MISMATCH.id else IDENTITY_LABEL
