"""An entry that is set aside: kept and shown, but never offered or compared."""

import dataclasses
import enum

from orthanc_conformance.dicom.keyword_tags import Tags


class VoidReason(enum.StrEnum):
    PATIENT = "patient"
    RADIOPHARMACEUTICAL = "radiopharmaceutical"
    APPOINTMENT = "appointment"


@dataclasses.dataclass(frozen=True)
class VoidEntry:
    reason: VoidReason
    # The order as it was offered with the entry. Empty if that was another patient's.
    offered: Tags
