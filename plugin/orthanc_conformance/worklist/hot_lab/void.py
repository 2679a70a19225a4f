"""This module describes a hot-lab entry that has become void because its order changed."""

import dataclasses
import enum

from orthanc_conformance.dicom.keyword_tags import Tags


class VoidReason(enum.StrEnum):
    """A `VoidReason` says which part of the order has changed since the entry was made."""

    PATIENT = "patient"
    RADIOPHARMACEUTICAL = "radiopharmaceutical"
    APPOINTMENT = "appointment"


@dataclasses.dataclass(frozen=True)
class VoidEntry:
    """A `VoidEntry` is kept and shown, but its values are no longer a part of the order."""

    reason: VoidReason
    # This is the order as it was offered with the entry. It is empty if it was another patient's.
    offered: Tags
