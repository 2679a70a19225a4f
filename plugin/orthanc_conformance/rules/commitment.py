"""This module defines a rule on Storage Commitment requests. The commitment guard checks it."""

from orthanc_conformance.rules.rule import Rule, Severity

NO_REFERENCE = Rule(
    "commitment-no-reference",
    Severity.ERROR,
    "A Storage Commitment request names no SOP Instance.",
    "The answer to such a request reports no failure. The device may conclude that the images\n"
    "which it meant to list have been committed.",
    reference="PS3.4 J.3.2.1.1",
)
