"""This module defines the rule of CP-334, on what an MPPS N-SET may set.

The plugin's MPPS service checks the rule.
"""

from orthanc_conformance.rules.rule import Rule, Severity

ATTRIBUTE_NOT_CREATED = Rule(
    "cp334-attribute-not-created",
    Severity.WARNING,
    "An MPPS N-SET sets an attribute that the N-CREATE did not create.",
    "The attribute is typically the Discontinuation Reason. A strict SCP refuses such an N-SET,\n"
    "and the performed step then never ends. The plugin accepts the N-SET. If `Reject` selects\n"
    "this rule, the plugin refuses it with the status 0x0105.",
    reference="PS3.4 F.7.2.1.1",
)
