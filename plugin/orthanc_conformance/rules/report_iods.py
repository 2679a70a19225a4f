"""This module says which relationships each Structured Report IOD allows (PS3.3 A.35)."""

import functools
from typing import NamedTuple

from orthanc_conformance.dicom import uid
from orthanc_conformance.rules import tables
from orthanc_conformance.rules.content_tree import RELATIONSHIP_TYPES, VALUE_TYPES
from orthanc_conformance.rules.instance import Instance

# The SOP Class is compared with these prefixes first, so that an image does not load the table.
_REPORTS = (
    "1.2.840.10008.5.1.4.1.1.88.",
    uid.SpectaclePrescriptionReportStorage,
    uid.MacularGridThicknessAndVolumeReportStorage,
)


class ReportIod(NamedTuple):
    """A `ReportIod` holds the constraints that one Structured Report IOD puts on relationships."""

    name: str
    section: str
    by_reference: bool  # Whether by-reference relationships are allowed.
    # The allowed target value types, by "SOURCE RELATIONSHIP". Empty if the plugin has no table.
    targets: dict[str, str]

    def forbids(self, source: str, relationship: str, target: str) -> bool:
        """Return whether the IOD forbids this relationship between these two value types.

        The answer is False if one of the three is unknown, or if the IOD has no table.
        """
        known = source in VALUE_TYPES and target in VALUE_TYPES
        if not (self.targets and known and relationship in RELATIONSHIP_TYPES):
            return False
        return target not in self.targets.get(f"{source} {relationship}", "").split()


@functools.cache
def _iods() -> dict[str, ReportIod]:
    return {
        sop_class: ReportIod(iod["Name"], iod["Section"], iod["ByReference"], iod["Targets"])
        for sop_class, iod in tables.load("sr_relationships")["Iods"].items()
    }


def report_iod(instance: Instance) -> ReportIod | None:
    """Return the IOD of a Structured Report, or None for any other object.

    Trial and private SOP Classes also give None, because their content trees follow other rules.
    """
    sop_class = instance.sop_class_uid
    return _iods().get(sop_class) if sop_class.startswith(_REPORTS) else None
