"""Objects that no other rule can look at."""

from orthanc_conformance.dicom.file import MAX_INFLATED_BYTES
from orthanc_conformance.dicom.scan import MAX_DEPTH, MAX_ELEMENTS, MAX_ITEMS
from orthanc_conformance.rules.rule import Rule, Severity

UNREADABLE = Rule(
    "input-unreadable",
    Severity.ERROR,
    "The object cannot be parsed.",
    "It is cut short, or its lengths and tags contradict each other. No other rule has looked\n"
    "at it, and other systems may read it differently or not at all. Orthanc itself forgives\n"
    "some such faults, as a stray delimiter or an unknown VR.",
    reference="PS3.5 7",
)

LIMIT = Rule(
    "input-limit",
    Severity.ERROR,
    "The object is past a limit of depth or size.",
    f"The limits are {MAX_DEPTH:,} levels of nesting, {MAX_ITEMS:,} sequence items,\n"
    f"{MAX_ELEMENTS:,} elements and fragments, and {MAX_INFLATED_BYTES >> 20} MiB for a deflated\n"
    "data set once inflated. They keep one object from holding up all others. No other rule\n"
    "has looked at it. The size of pixel data has no limit, unless it is deflated.",
)
