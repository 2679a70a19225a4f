"""This module checks an N-CREATE and an N-SET against the requirements of PS3.4 F.7.2."""

import enum
from collections.abc import Iterable, Sequence

from orthanc_conformance.dicom.keyword_tags import Tags, sequence, text
from orthanc_conformance.health.failures import LoggableError

SOP_CLASS = "1.2.840.10008.3.1.2.3.3"

SCHEDULED_STEPS = "ScheduledStepAttributesSequence"
STATUS = "PerformedProcedureStepStatus"
SERIES = "PerformedSeriesSequence"

_MAX_SCHEDULED_STEPS = 256

_NEEDED_AT_CREATION = (
    SCHEDULED_STEPS,
    "PerformedProcedureStepID",
    "PerformedStationAETitle",
    "PerformedProcedureStepStartDate",
    "PerformedProcedureStepStartTime",
    "Modality",
    STATUS,
)
_NEEDED_AT_THE_END = ("PerformedProcedureStepEndDate", "PerformedProcedureStepEndTime")
# These attributes are "Not allowed" in the N-SET column of Table F.7.2-1.
_FIXED = frozenset(_NEEDED_AT_CREATION) - {STATUS} | {
    "PatientName",
    "PatientID",
    "IssuerOfPatientID",
    "IssuerOfPatientIDQualifiersSequence",
    "OtherPatientIDsSequence",
    "PatientBirthDate",
    "PatientSex",
    "ReferencedPatientSequence",
    "AdmissionID",
    "IssuerOfAdmissionIDSequence",
    "ServiceEpisodeID",
    "IssuerOfServiceEpisodeIDSequence",
    "ServiceEpisodeDescription",
    "PerformedStationName",
    "PerformedLocation",
    "StudyID",
}


class StepStatus(enum.StrEnum):
    """A `StepStatus` is a value of Performed Procedure Step Status."""

    IN_PROGRESS = "IN PROGRESS"
    COMPLETED = "COMPLETED"
    DISCONTINUED = "DISCONTINUED"


class DimseFailure(enum.IntEnum):
    """A `DimseFailure` is a failure status from PS3.7 C.5."""

    NO_SUCH_ATTRIBUTE = 0x0105
    INVALID_ATTRIBUTE_VALUE = 0x0106
    PROCESSING_FAILURE = 0x0110
    DUPLICATE_INSTANCE = 0x0111
    NO_SUCH_INSTANCE = 0x0112
    INVALID_INSTANCE = 0x0117
    MISSING_ATTRIBUTE = 0x0120
    MISSING_ATTRIBUTE_VALUE = 0x0121
    UNRECOGNIZED_OPERATION = 0x0211
    RESOURCE_LIMITATION = 0x0213


class MppsRefusal(LoggableError):
    """This error means that a request is refused. It holds the status for the response."""

    def __init__(
        self,
        status: DimseFailure,
        comment: str,
        keywords: Sequence[str] = (),
        error_id: int | None = None,
    ) -> None:
        super().__init__(f"{comment}: {', '.join(keywords[:10])}" if keywords else comment)
        self.status = status
        self.keywords = keywords
        self.error_id = error_id


def check_creation(attributes: Tags) -> None:
    """Raise `MppsRefusal` if the attributes of an N-CREATE do not meet the requirements.

    Type 2 attributes are not required, because devices leave them out so often.
    """
    _require(attributes, _NEEDED_AT_CREATION)
    if text(attributes, STATUS) != StepStatus.IN_PROGRESS:
        raise MppsRefusal(DimseFailure.INVALID_ATTRIBUTE_VALUE, "Must be IN PROGRESS", [STATUS])
    if len(sequence(attributes, SCHEDULED_STEPS)) > _MAX_SCHEDULED_STEPS:
        raise MppsRefusal(
            DimseFailure.RESOURCE_LIMITATION, f"Over {_MAX_SCHEDULED_STEPS} scheduled steps"
        )
    for scheduled in sequence(attributes, SCHEDULED_STEPS):
        _require(scheduled, ["StudyInstanceUID"])


def modified(attributes: Tags, modifications: Tags) -> Tags:
    """Return the step's attributes after an N-SET. Raises `MppsRefusal`."""
    if text(attributes, STATUS) != StepStatus.IN_PROGRESS:
        comment = "Performed Procedure Step Object may no longer be updated"
        raise MppsRefusal(DimseFailure.PROCESSING_FAILURE, comment, error_id=0xA710)
    # Some devices send their whole data set again, which changes nothing.
    before, after = _with_values(attributes), _with_values(modifications)
    fixed = [keyword for keyword in modifications if keyword in _FIXED]
    if changed := [keyword for keyword in fixed if before.get(keyword) != after.get(keyword)]:
        raise MppsRefusal(DimseFailure.INVALID_ATTRIBUTE_VALUE, "May not change", changed)
    result = attributes | {key: value for key, value in modifications.items() if key not in fixed}
    _require(result, [STATUS])
    if text(result, STATUS) not in list(StepStatus):
        raise MppsRefusal(DimseFailure.INVALID_ATTRIBUTE_VALUE, "Unknown value", [STATUS])
    if text(result, STATUS) != StepStatus.IN_PROGRESS:
        completed = text(result, STATUS) == StepStatus.COMPLETED
        _require(result, [*_NEEDED_AT_THE_END, SERIES] if completed else _NEEDED_AT_THE_END)
    return result


def not_created(attributes: Tags, modifications: Tags) -> list[str]:
    """Return the keywords that an N-SET adds, although CP-334 allows it only to update."""
    return [key for key in modifications if key not in attributes and key not in _FIXED]


def _require(attributes: Tags, keywords: Iterable[str]) -> None:
    if absent := [keyword for keyword in keywords if keyword not in attributes]:
        raise MppsRefusal(DimseFailure.MISSING_ATTRIBUTE, "Missing", absent)
    if empty := [keyword for keyword in keywords if not attributes[keyword]]:
        raise MppsRefusal(DimseFailure.MISSING_ATTRIBUTE_VALUE, "Empty", empty)


def _with_values(tags: Tags) -> Tags:
    return {
        keyword: value if isinstance(value, str) else [_with_values(item) for item in value]
        for keyword, value in tags.items()
        if value
    }
