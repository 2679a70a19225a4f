"""This module compares a series with the worklist items that it was made for."""

from collections.abc import Iterator, Sequence

from orthanc_conformance.dicom.keyword_tags import text
from orthanc_conformance.identity import facts
from orthanc_conformance.identity.other_series import AS_ORDERED
from orthanc_conformance.patients.demographics import DemographicMatch
from orthanc_conformance.patients.matcher import PatientMatcher
from orthanc_conformance.rules.finding import Finding
from orthanc_conformance.rules.identity import patients as rules
from orthanc_conformance.rules.rule import Rule
from orthanc_conformance.series_checks.check import CheckedSeries, SeriesFinding
from orthanc_conformance.worklist import order_matching
from orthanc_conformance.worklist.item import WorklistItem


def findings(
    series: CheckedSeries, items: Sequence[WorklistItem], patients: PatientMatcher
) -> Iterator[SeriesFinding]:
    """Yield a finding for each way in which a series disagrees with its order.

    `items` must not be empty. It is enough that one of the items agrees with the series.
    """
    by_accession = items[0].study_uid != series.instance_info.study_instance_uid
    if facts.is_anonymized_copy(series) or (by_accession and facts.is_deidentified(series)):
        return
    patient = facts.patient(series.facts)
    if series.result == AS_ORDERED:
        # The series agreed with its order before. A new name in the order is then a correction by
        # the RIS, as when an emergency patient has been identified.
        patient = patient.identifiers_only()
    own = order_matching.possibly_of_patient(items, patient, patients)
    if not own:
        ordered = items[0].patient
        keywords = list(
            patients.compare_demographics(facts.patient(series.facts), ordered).keywords
        )
        if patient.ids[:1] != ordered.ids[:1]:
            keywords.insert(0, "PatientID")
        elif patient.ids and not patient.identifiers[0].matches(ordered.identifiers[0]):
            keywords.insert(0, "IssuerOfPatientID")
        what = facts.differing(keywords or ["IssuerOfPatientID"])
        message = f"The order of this series is for another patient: {what}."
        yield _order_finding(rules.NOT_ORDERED_PATIENT, "PatientID", message, items[0])
        return
    matches = (patients.demographic_match(patient, item.patient) for item in own)
    if all(match is DemographicMatch.DOUBTFUL for match in matches):
        keywords = list(patients.compare_demographics(patient, own[0].patient).keywords)
        message = (
            f"The order of this series has the same Patient ID, but {facts.differing(keywords)}."
        )
        yield _order_finding(rules.DETAILS_DIFFER, keywords[0], message, own[0])
    if order_matching.is_secondary_capture(series.instance_info.sop_class_uid):
        return
    modality, side = (series.facts.get(key, "") for key in ("Modality", "Laterality"))
    if not any(order_matching.allows_modality(item, modality) for item in own):
        message = "Modality is not the ordered one."
        yield _order_finding(rules.NOT_ORDERED_MODALITY, "Modality", message, own[0])
    if not any(order_matching.allows_side(item, side) for item in own):
        message = "The series' laterality is the opposite of the side that its order names."
        yield _order_finding(rules.NOT_ORDERED_SIDE, "Laterality", message, own[0])


def _order_finding(rule: Rule, path: str, message: str, item: WorklistItem) -> SeriesFinding:
    """Return a finding that carries the values of the order as its evidence."""
    keywords = (*facts.PATIENT, "AccessionNumber", "StudyInstanceUID")
    evidence = {keyword: text(item.tags, keyword) for keyword in keywords} | {
        "Modality": text(item.step, "Modality"),
        "Laterality": order_matching.ordered_side(item),
    }
    given = {keyword: value for keyword, value in evidence.items() if value}
    return SeriesFinding(Finding.of(rule, path, message), evidence=given)
