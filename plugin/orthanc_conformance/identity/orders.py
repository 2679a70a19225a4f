"""Compares a series with the worklist items that it was made for."""

from collections.abc import Iterator, Sequence

from orthanc_conformance.dicom.keyword_tags import text
from orthanc_conformance.identity import facts
from orthanc_conformance.identity.other_series import AS_ORDERED
from orthanc_conformance.patients.demographics import DemographicMatch, compare
from orthanc_conformance.patients.matcher import PatientMatcher
from orthanc_conformance.patients.patient import Patient
from orthanc_conformance.rules.finding import Finding
from orthanc_conformance.rules.identity import patients as rules
from orthanc_conformance.rules.rule import Rule
from orthanc_conformance.series_checks.check import CheckedSeries, SeriesFinding
from orthanc_conformance.worklist import order_matching
from orthanc_conformance.worklist.item import WorklistItem

_SECONDARY_CAPTURE = "1.2.840.10008.5.1.4.1.1.7"  # With the classes below it.


def findings(
    subject: CheckedSeries, items: Sequence[WorklistItem], patients: PatientMatcher
) -> Iterator[SeriesFinding]:
    """It is enough that one of the items fits."""
    by_number = items[0].study_uid != subject.instance_info.study_instance_uid
    if facts.is_anonymized_copy(subject) or (by_number and facts.is_deidentified(subject)):
        return
    patient = facts.patient(subject.facts)
    if subject.result == AS_ORDERED and patient.ids:
        # Once it has agreed, another name is the RIS's correction, as of an emergency patient's.
        patient = Patient(patient.identifiers)
    own = [item for item in items if not order_matching.is_for_another(item, patient, patients)]
    if not own:
        ordered = items[0].patient
        keywords = list(compare(facts.patient(subject.facts), ordered).keywords)
        if patient.ids[:1] != ordered.ids[:1]:
            keywords.insert(0, "PatientID")
        elif patient.ids and not patient.identifiers[0].matches(ordered.identifiers[0]):
            keywords.insert(0, "IssuerOfPatientID")
        what = facts.differing(keywords or ["IssuerOfPatientID"])
        message = f"The order of this series is for another patient: {what}."
        yield _remark(rules.NOT_ORDERED_PATIENT, "PatientID", message, items[0])
        return
    if all(order_matching.resemblance(item, patient) is DemographicMatch.DOUBTFUL for item in own):
        keywords = list(compare(patient, own[0].patient).keywords)
        message = (
            f"The order of this series has the same Patient ID, but {facts.differing(keywords)}."
        )
        yield _remark(rules.DETAILS_DIFFER, keywords[0], message, own[0])
    if f"{subject.instance_info.sop_class_uid}.".startswith(f"{_SECONDARY_CAPTURE}."):
        return  # A scanned form or a screen shot, with whatever its maker puts in.
    modality, side = (subject.facts.get(key, "") for key in ("Modality", "Laterality"))
    if not any(order_matching.allows_modality(item, modality) for item in own):
        message = "Modality is not the ordered one."
        yield _remark(rules.NOT_ORDERED_MODALITY, "Modality", message, own[0])
    if not any(order_matching.allows_side(item, side) for item in own):
        message = "The series' laterality is the opposite of the side that its order names."
        yield _remark(rules.NOT_ORDERED_SIDE, "Laterality", message, own[0])


def _remark(rule: Rule, path: str, message: str, item: WorklistItem) -> SeriesFinding:
    keywords = (*facts.PATIENT, "AccessionNumber", "StudyInstanceUID")
    evidence = {keyword: text(item.tags, keyword) for keyword in keywords} | {
        "Modality": text(item.step, "Modality"),
        "Laterality": order_matching.ordered_side(item),
    }
    given = {keyword: value for keyword, value in evidence.items() if value}
    return SeriesFinding(Finding.of(rule, path, message), evidence=given)
