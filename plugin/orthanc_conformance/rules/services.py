"""Rules about requests and orders, which their services apply themselves."""

from orthanc_conformance.rules.rule import Rule, Severity

DOSE_MISMATCH = Rule(
    "cp326-dose-mismatch",
    Severity.WARNING,
    "A PET or NM series disagrees with its order on nuclide, dose, injection time or weight.",
    "These values are retyped at the scanner, and a slip makes every SUV wrong. The series is\n"
    "compared once, after it has been stored, so it is never refused or repaired for this.",
    reference="PS3.16 TID 15101",
)

ATTRIBUTE_NOT_CREATED = Rule(
    "cp334-attribute-not-created",
    Severity.WARNING,
    "An MPPS N-SET sets an attribute that the N-CREATE did not create.",
    "It is typically the Discontinuation Reason. A strict SCP refuses the N-SET, and the step\n"
    "then never ends. We accept it, unless `Reject` selects this rule: then it gets 0x0105.",
    reference="PS3.4 F.7.2.1.1",
)

DUPLICATE_REFERENCE = Rule(
    "cp336-duplicate-reference",
    Severity.ERROR,
    "A Storage Commitment request names a SOP Instance more than once.",
    "A device that loses track of its own list may delete an image that it never asked about.\n"
    "`Commitment.Duplicates` decides which references fail; `Reject` has no say here.",
    reference="PS3.4 J.3.2.1.1.3",
)
