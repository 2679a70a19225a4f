"""This module reads what a series says about its patient and its exam, by DICOM keyword."""

import re
from collections.abc import Mapping, Sequence

from orthanc_conformance.dicom.item import Item
from orthanc_conformance.engine.instance_info import Origin
from orthanc_conformance.patients.patient import Patient
from orthanc_conformance.series_checks.check import CheckedSeries
from orthanc_conformance.worklist.order_matching import stated_side

IdentityFacts = Mapping[str, str]

PATIENT = (
    "PatientID",
    "IssuerOfPatientID",
    "UniversalEntityID",
    "PatientName",
    "PatientBirthDate",
    "PatientSex",
)
ACCESSION_ISSUER = "IssuerOfAccessionNumber"
_TOP_LEVEL = (
    *PATIENT[:2],
    *PATIENT[3:],
    "PatientIdentityRemoved",
    "AccessionNumber",
    "StudyInstanceUID",
    "StudyDate",
    "Modality",
)
_WORDS = {
    "PatientID": "Patient ID",
    "IssuerOfPatientID": "Issuer of Patient ID",
    "PatientName": "Patient's Name",
    "PatientBirthDate": "Patient's Birth Date",
    "PatientSex": "Patient's Sex",
}
_ORTHANCS_PSEUDONYM = re.compile(r"Anonymized\d+")
_MAX_CHARACTERS = 200


def read(root: Item) -> IdentityFacts:
    """Return the attributes that the identity check needs, without the empty ones."""
    values = {keyword: root.text(keyword) for keyword in _TOP_LEVEL}
    values["Laterality"] = stated_side(root)
    for item in root.items("IssuerOfPatientIDQualifiersSequence")[:1]:
        values["UniversalEntityID"] = item.text("UniversalEntityID")
    for item in root.items("IssuerOfAccessionNumberSequence")[:1]:
        values[ACCESSION_ISSUER] = item.text("LocalNamespaceEntityID")
    return {key: value[:_MAX_CHARACTERS] for key, value in values.items() if value}


def patient(facts: IdentityFacts) -> Patient:
    """Return the patient whom these facts describe."""
    return Patient.stated(*(facts.get(keyword, "") for keyword in PATIENT))


def is_deidentified(series: CheckedSeries) -> bool:
    """Return whether the series has Patient Identity Removed set to YES."""
    return bool(series.facts.get("PatientIdentityRemoved") == "YES")


def is_anonymized_copy(series: CheckedSeries) -> bool:
    """Return whether Orthanc made this series by anonymizing another.

    Such a copy may have kept the UIDs or the Patient ID of the original.
    """
    if _ORTHANCS_PSEUDONYM.fullmatch(series.facts.get("PatientName", "")):
        return True
    return series.sender.origin is Origin.ORTHANC and is_deidentified(series)


def differing(keywords: Sequence[str]) -> str:
    """Return a phrase such as "Patient's Name and Patient's Sex differ" for these keywords."""
    *most, last = (_WORDS[keyword] for keyword in keywords)
    return f"{', '.join(most)} and {last} differ" if most else f"{last} differs"
