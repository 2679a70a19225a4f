"""This module declares the rules about UIDs that are reused or missing. The gate applies them."""

from orthanc_conformance.rules.rule import Rule, Severity

UID_REUSED = Rule(
    "identity-uid-reused",
    Severity.ERROR,
    "The SOP Instance UID is already that of another image, series or patient.",
    "Within one series, Orthanc answers success and drops the new object. So the plugin keeps\n"
    "that object in quarantine, and does not commit the UID. It does both even if `Ignore` hides\n"
    "the finding. Sending the same object again causes no finding, in any transfer syntax.\n"
    "With `OverwriteInstances`, the plugin keeps the first image if the pixels differ.",
    reference="PS3.5 9",
)

UID_MISSING = Rule(
    "identity-uid-missing",
    Severity.ERROR,
    "The Study, Series or SOP Instance UID is missing or empty.",
    "Orthanc fails the store itself, whatever the policy. Because no instance is stored, the\n"
    "finding appears only in the device's totals and in the log.",
    reference="PS3.4 B.2.1",
)
