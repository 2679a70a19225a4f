"""This module defines the rule about a performed step that has ended.

The rule has no check function, because the MPPS port applies it.
"""

from orthanc_conformance.rules.rule import Rule, Severity

DISCONTINUED_WITHOUT_SERIES = Rule(
    "mpps-discontinued-without-series",
    Severity.WARNING,
    "An MPPS is discontinued with no item in its Performed Series Sequence.",
    "Devices send such a message when nothing was acquired. A strict SCP refuses the N-SET, and\n"
    "the performed step then never ends. The plugin accepts the N-SET. If `Reject` selects this\n"
    "rule, the plugin refuses the N-SET with the status 0x0121.",
    reference="PS3.4 F.7.2.2.2",
)
