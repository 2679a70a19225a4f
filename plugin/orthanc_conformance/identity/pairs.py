"""This module compares two series that share a Patient ID, a UID or an accession number.

Each function takes the series that was received first as `earlier`. It returns a finding, or None
if nothing is wrong.
"""

from orthanc_conformance.engine.instance_info import Origin
from orthanc_conformance.identity import facts
from orthanc_conformance.patients.demographics import DemographicMatch, is_placeholder
from orthanc_conformance.patients.matcher import PatientMatcher
from orthanc_conformance.rules.finding import Finding
from orthanc_conformance.rules.identity import patients as rules
from orthanc_conformance.series_checks.check import CheckedSeries

_RULE_BY_MATCH = {
    DemographicMatch.RENAMED: rules.NAME_CHANGED,
    DemographicMatch.DOUBTFUL: rules.DETAILS_DIFFER,
    DemographicMatch.TWO_PEOPLE: rules.TWO_PEOPLE,
}


def by_study_uid(
    earlier: CheckedSeries, later: CheckedSeries, patients: PatientMatcher
) -> Finding | None:
    """Check that two series with one Study Instance UID describe the same patient."""
    if _any_anonymized(earlier, later):
        return None
    one, other = facts.patient(earlier.facts), facts.patient(later.facts)
    comparison = patients.compare_demographics(one, other)
    if earlier.study != later.study:
        if one.ids != other.ids and patients.same(one, other):
            return None
        what = facts.differing(["PatientID", *comparison.keywords])
        message = f"This Study Instance UID is also stored under another patient: {what}."
        return Finding.of(rules.STUDY_TWO_PATIENTS, "StudyInstanceUID", message)
    if not comparison.match_level:
        return None
    rule = (
        rules.NAME_CHANGED
        if comparison.match_level is DemographicMatch.RENAMED
        else rules.STUDY_DISAGREES
    )
    message = f"{facts.differing(comparison.keywords)} between objects of this study."
    return Finding.of(rule, comparison.keywords[0], message)


def by_patient_id(
    earlier: CheckedSeries, later: CheckedSeries, patients: PatientMatcher
) -> Finding | None:
    """Check that two studies with one Patient ID describe the same person."""
    if earlier.study == later.study:
        return None
    one, other = facts.patient(earlier.facts), facts.patient(later.facts)
    if is_placeholder(later.patient_id):
        comparison = patients.compare_demographics(one, other, provisional=False)
        if not comparison.match_level:
            return None
        kind = "a placeholder" if later.patient_id else "empty"
        what = facts.differing(comparison.keywords)
        message = f"Patient ID is {kind}, so this study is filed with somebody else's: {what}."
        return Finding.of(rules.PLACEHOLDER_ID, "PatientID", message)
    if _any_anonymized(earlier, later):
        return None
    comparison = patients.compare_demographics(one, other)
    match_level, keywords = comparison.match_level, comparison.keywords
    if not match_level:
        return None
    # Two authorities may give one person the same number, so the issuer counts only here, after a
    # difference in the demographics.
    if patients.have_one_id_from_two_issuers(one, other):
        match_level, keywords = DemographicMatch.TWO_PEOPLE, ("IssuerOfPatientID", *keywords)
    message = f"Another study has the same Patient ID, but {facts.differing(keywords)}."
    path = "PatientID" if match_level is DemographicMatch.TWO_PEOPLE else keywords[0]
    return Finding.of(_RULE_BY_MATCH[match_level], path, message)


def by_series_uid(
    earlier: CheckedSeries, later: CheckedSeries, _: PatientMatcher
) -> Finding | None:
    """Check that two series with one Series Instance UID belong to the same study."""
    if _same_study_uid(earlier, later) or _any_anonymized(earlier, later):
        return None
    message = "This Series Instance UID is also stored under another Study Instance UID."
    return Finding.of(rules.SERIES_TWO_STUDIES, "SeriesInstanceUID", message)


def by_accession(
    earlier: CheckedSeries, later: CheckedSeries, patients: PatientMatcher
) -> Finding | None:
    """Check that two studies with one accession number belong to the same patient."""
    issuers = {each.facts.get(facts.ACCESSION_ISSUER) for each in (earlier, later)} - {None}
    if (
        earlier.patient_id == later.patient_id
        or _same_study_uid(earlier, later)
        or len(issuers) > 1
        # Correcting the patient with /modify makes a copy that keeps the number.
        or later.sender.origin is Origin.ORTHANC
        or facts.is_deidentified(earlier) != facts.is_deidentified(later)
        or _any_anonymized(earlier, later)
    ):
        return None
    one, other = facts.patient(earlier.facts), facts.patient(later.facts)
    if not patients.differ(one, other):
        return None
    what = facts.differing(["PatientID", *patients.compare_demographics(one, other).keywords])
    message = f"Another patient's study has the same accession number: {what}."
    return Finding.of(rules.ACCESSION_TWO_PATIENTS, "AccessionNumber", message)


def _any_anonymized(*series: CheckedSeries) -> bool:
    return any(map(facts.is_anonymized_copy, series))


def _same_study_uid(one: CheckedSeries, other: CheckedSeries) -> bool:
    return one.instance_info.study_instance_uid == other.instance_info.study_instance_uid
