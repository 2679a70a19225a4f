"""This module says which Orthanc labels a study gets for its findings."""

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
    """Return the labels that a study gets for the findings of an instance that was just stored.

    Sites' scripts act on `ERROR_LABEL`. A rule that came with an upgrade therefore gives that label
    only if the policy repairs or refuses by the rule. Otherwise it gives `STANDARD_ERROR_LABEL`.
    """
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
    """Return the label that a study has for as long as this finding of a series check is open."""
    return DOSE_LABEL if finding.rule == DOSE_MISMATCH.id else IDENTITY_LABEL
