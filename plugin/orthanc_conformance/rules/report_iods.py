"""The IODs of Structured Reports, and the relationships that each allows (PS3.3 A.35)."""

import functools
from typing import NamedTuple

from orthanc_conformance.dicom import uid
from orthanc_conformance.rules import tables
from orthanc_conformance.rules.content_tree import RELATIONSHIP_TYPES, VALUE_TYPES
from orthanc_conformance.rules.instance import Instance

# Spares images the loading of the table.
_REPORTS = (
    "1.2.840.10008.5.1.4.1.1.88.",
    uid.SpectaclePrescriptionReportStorage,
    uid.MacularGridThicknessAndVolumeReportStorage,
)


class ReportIod(NamedTuple):
    name: str
    section: str
    by_reference: bool
    targets: dict[str, str]  # Empty if we have no table for the IOD.

    def forbids(self, source: str, relationship: str, target: str) -> bool:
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
    """None for other objects: trial and private classes have content trees of their own kind."""
    sop_class = instance.sop_class_uid
    return _iods().get(sop_class) if sop_class.startswith(_REPORTS) else None
