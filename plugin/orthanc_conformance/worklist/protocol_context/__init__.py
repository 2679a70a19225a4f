"""The Protocol Context of CP-326: building it, reading it back and checking it.

From JSON: `ProtocolContext.content_items`. From HL7: `merge_observations`. Both merge into
the items that an order already has, which is also how the hot lab's entry is added.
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
