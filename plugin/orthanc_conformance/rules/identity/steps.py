"""This module declares the rule about whose performed step this is. The MPPS port applies it."""

from orthanc_conformance.rules.rule import Rule, Severity

STEP_OF_OTHER_PATIENT = Rule(
    "identity-step-of-other-patient",
    Severity.ERROR,
    "A performed step (MPPS) names an order that is for a different patient.",
    "The wrong worklist item was picked, or the patient was typed over at the device. The step is\n"
    "kept and the order stays on the list. If `Reject` selects this rule, the step gets 0x0106.",
    reference="PS3.17 J",
)
