"""This module defines the rule of CP-336, on duplicate Storage Commitment references.

The commitment guard checks the rule.
"""

from orthanc_conformance.rules.rule import Rule, Severity

DUPLICATE_REFERENCE = Rule(
    "cp336-duplicate-reference",
    Severity.ERROR,
    "A Storage Commitment request names a SOP Instance more than once.",
    "A device that loses track of its own list may delete an image that it never asked about.\n"
    "`Commitment.Duplicates` decides which references fail. `Reject` has no effect on this rule.",
    reference="PS3.4 J.3.2.1.1.3",
)
