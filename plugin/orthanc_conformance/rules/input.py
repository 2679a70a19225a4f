"""This module defines the rules for objects that cannot be indexed, and so cannot be checked."""

from orthanc_conformance.dicom.file import MAX_INFLATED_BYTES
from orthanc_conformance.dicom.scan import MAX_DEPTH, MAX_ELEMENTS, MAX_ITEMS
from orthanc_conformance.rules.rule import Rule, Severity

UNREADABLE = Rule(
    "input-unreadable",
    Severity.ERROR,
    "The object cannot be parsed.",
    "The object is cut short, or its lengths and tags contradict each other. No other rule has\n"
    "checked it, and other systems may read it differently or not at all. Orthanc itself accepts\n"
    "some of these faults, such as a stray delimiter or an unknown VR.",
    reference="PS3.5 7",
)

LIMIT = Rule(
    "input-limit",
    Severity.ERROR,
    "The object exceeds a limit on nesting depth or size.",
    f"The limits are {MAX_DEPTH:,} levels of nesting, {MAX_ITEMS:,} sequence items,\n"
    f"{MAX_ELEMENTS:,} elements and fragments, and {MAX_INFLATED_BYTES >> 20} MiB for a deflated\n"
    "data set after it is inflated. The limits keep one object from delaying all others. No other\n"
    "rule has checked the object. The size of pixel data has no limit, unless it is deflated.",
)
