"""This module declares the rules about whose series this is. The package `identity`
applies them.
"""

from orthanc_conformance.rules.rule import Rule, Severity

_PATIENT = "PS3.3 C.7.1.1"
_WORKLIST = "PS3.17 J"

TWO_PEOPLE = Rule(
    "identity-id-two-people",
    Severity.ERROR,
    "A series has the Patient ID of somebody else in the archive.",
    "Orthanc files by Patient ID alone, whoever issued it, so it shows two people as one patient.\n"
    "The whole name differs, or at least two of name, birth date and sex.",
    reference=_PATIENT,
)
PLACEHOLDER_ID = Rule(
    "identity-placeholder-id",
    Severity.ERROR,
    "An empty or placeholder Patient ID is used for different people.",
    "Orthanc files all studies that have this ID under one patient.",
    reference=_PATIENT,
)
DETAILS_DIFFER = Rule(
    "identity-details-differ",
    Severity.WARNING,
    "The given name, the birth date or the sex differs from an earlier study or from the order.",
    "The value may have been corrected since the earlier studies. The series may also be of\n"
    "another person, such as a twin, a parent or somebody with the same name.",
    reference=_PATIENT,
)
NAME_CHANGED = Rule(
    "identity-name-changed",
    Severity.NOTE,
    "The family name or the spelling differs from earlier objects with the same Patient ID.",
    "It is most likely the same person, but a search by name finds only some of their studies.",
    reference=_PATIENT,
)
STUDY_TWO_PATIENTS = Rule(
    "identity-study-two-patients",
    Severity.ERROR,
    "One Study Instance UID is stored under two Patient IDs.",
    "Orthanc files the study twice, and a retrieval by that UID returns both patients' images.",
    reference="PS3.3 A.1.2.2",
)
STUDY_DISAGREES = Rule(
    "identity-study-disagrees",
    Severity.ERROR,
    "The objects of one study disagree on the patient's name, birth date or sex.",
    "Orthanc shows the study with the values of its first object, and hides the others.",
    reference="PS3.3 A.1.2.2",
)
SERIES_TWO_STUDIES = Rule(
    "identity-series-two-studies",
    Severity.ERROR,
    "One Series Instance UID is stored in two studies.",
    "A series belongs to one study. A receiver may refuse the second part, or join the two.",
    reference="PS3.3 A.1.2.3",
)
ACCESSION_TWO_PATIENTS = Rule(
    "identity-accession-two-patients",
    Severity.WARNING,
    "One accession number is stored for two patients.",
    "A RIS or a viewer that opens images by accession number may show the wrong patient's.",
    reference="PS3.3 C.7.2.1",
)
NOT_ORDERED_PATIENT = Rule(
    "identity-not-ordered-patient",
    Severity.ERROR,
    "A series is not of the patient that its order is for.",
    "The wrong worklist item was picked, or the patient was typed over at the device.",
    reference=_WORKLIST,
)
NOT_ORDERED_MODALITY = Rule(
    "identity-not-ordered-modality",
    Severity.WARNING,
    "A series is of another modality than its order asks for.",
    "It may have been acquired under the patient's other order, and be reported with that order.",
    reference=_WORKLIST,
)
NOT_ORDERED_SIDE = Rule(
    "identity-not-ordered-side",
    Severity.WARNING,
    "A series is of the left side and its order for the right, or the reverse.",
    "Either the wrong side was examined, or the images are marked with the wrong one.",
    reference=_WORKLIST,
)

ALL = (
    TWO_PEOPLE,
    PLACEHOLDER_ID,
    DETAILS_DIFFER,
    NAME_CHANGED,
    STUDY_TWO_PATIENTS,
    STUDY_DISAGREES,
    SERIES_TWO_STUDIES,
    ACCESSION_TWO_PATIENTS,
    NOT_ORDERED_PATIENT,
    NOT_ORDERED_MODALITY,
    NOT_ORDERED_SIDE,
)
