"""This module decides whether a missing Type 2 attribute could be added with no value.

A Type 2 attribute may be empty only if its value is unknown (PS3.5 7.4.3). An empty attribute is
therefore wrong if the item states the same fact in another attribute. A few attributes also make a
statement by being empty, and the plugin cannot know whether that statement is true.
"""

from orthanc_conformance.dicom.tags import TAGS, title_of
from orthanc_conformance.rules.standard.iod.conditions import ConditionEvaluator
from orthanc_conformance.rules.standard.iod.questions import is_filled

# The value of the first attribute of a pair is known if the second has a value.
_KNOWN_FROM = {
    TAGS[keyword]: TAGS[other]
    for keyword, other in (
        ("AcquisitionDate", "AcquisitionDateTime"),
        ("AcquisitionDateTime", "AcquisitionDate"),
        ("AnatomicRegionSequence", "BodyPartExamined"),
        ("BodyPartExamined", "AnatomicRegionSequence"),
        ("ContrastBolusAgent", "ContrastBolusAgentSequence"),
        ("Exposure", "ExposureInuAs"),
        ("ExposureTime", "ExposureTimeInuS"),
        ("ViewCodeSequence", "ViewPosition"),
        ("ViewPosition", "ViewCodeSequence"),
        ("XRayTubeCurrent", "XRayTubeCurrentInuA"),
    )
}

_NOT_MEASURED = "it was not measured"
_MEANING_IF_EMPTY = {
    TAGS["ContrastBolusAgentDetected"]: "the device cannot detect the agent",
    TAGS["EmmetropicMagnification"]: _NOT_MEASURED,
    TAGS["IntraOcularPressure"]: _NOT_MEASURED,
    # Laterality is required only for a paired body part, and the operator normally knows the side.
    TAGS["Laterality"]: "it is not known which side was examined",
    TAGS["RefractiveStateSequence"]: _NOT_MEASURED,
    TAGS["ScopeOfInventorySequence"]: "the inventory covers all studies",
    TAGS["TIDOffset"]: "the offset is 1",
}


def reason_against_empty(tag: int, evaluator: ConditionEvaluator) -> str | None:
    """Return a sentence that says why the attribute cannot be added empty, or None if it can."""
    if meaning := _MEANING_IF_EMPTY.get(tag):
        return f"It may be empty only if {meaning}."
    other = _KNOWN_FROM.get(tag)
    if other and other in evaluator.tags and evaluator.ask(is_filled, other):
        return f"It needs a value, because the value is known from {title_of(other)}."
    return None
