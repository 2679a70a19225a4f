"""This package builds, reads and checks the Protocol Context of CP-326.

`ProtocolContext.content_items` builds it from JSON, and `merge_observations` builds it from HL7.
Both merge the new values into the content items that an order already has. The hot lab's entry is
added in the same way.
"""

from orthanc_conformance.worklist.protocol_context.administration import (
    Administration,
    read_administration,
)
from orthanc_conformance.worklist.protocol_context.codes import CodedConcept
from orthanc_conformance.worklist.protocol_context.observations import (
    CodedObservation,
    merge_observations,
)
from orthanc_conformance.worklist.protocol_context.plain import (
    Glucose,
    Jj1017Codes,
    Medication,
    ProtocolContext,
    Radiopharmaceutical,
)
from orthanc_conformance.worklist.protocol_context.units import Measurement
from orthanc_conformance.worklist.protocol_context.validation import validate

__all__ = [
    "Administration",
    "CodedConcept",
    "CodedObservation",
    "Glucose",
    "Jj1017Codes",
    "Measurement",
    "Medication",
    "ProtocolContext",
    "Radiopharmaceutical",
    "merge_observations",
    "read_administration",
    "validate",
]
