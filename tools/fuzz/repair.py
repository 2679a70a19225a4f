"""This target checks the rules and their repairs on any object."""

from orthanc_conformance.dicom.index import ElementIndex
from orthanc_conformance.dicom.tags import TAGS, is_private
from orthanc_conformance.engine.inspection import Inspection, inspect
from orthanc_conformance.engine.policy import Policy
from orthanc_conformance.engine.settings import PolicySettings
from orthanc_conformance.rules.catalogue import RuleCatalogue
from tools.fuzz.files import mutate, seeds
from tools.fuzz.splice import values

__all__ = ["check", "mutate", "seeds"]

_CATALOGUE = RuleCatalogue()
# The rules are selected by id, so that the opt-in repairs run too.
_REPAIRS = tuple(rule.id for rule in _CATALOGUE if rule.repair)
POLICY = Policy(PolicySettings(coerce=_REPAIRS, assume_encoding="ISO_IR 100"), _CATALOGUE)
_KEPT = {TAGS[key] for key in ("PixelData", "SOPClassUID", "SOPInstanceUID", "StudyInstanceUID")}


def check(data: bytes) -> None:
    """Check that no rule fails, protected values stay, and a second repair changes nothing."""
    first = _inspected(data)
    if repaired := first.repaired:
        assert _protected_parts(repaired) == _protected_parts(data)
        again = _inspected(repaired)
        assert again.repaired is None, "the second repair changed something"
        assert again.findings == [finding for finding in first.findings if not finding.fixed]


def _inspected(data: bytes) -> Inspection:
    inspection = inspect(data, POLICY, coerce=True)
    for failure in (inspection.failures | inspection.minor_failures).values():
        raise failure
    return inspection


def _protected_parts(data: bytes) -> object:
    with ElementIndex(data) as index:
        kept = {at: v for at, v in values(index).items() if at[1] in _KEPT or is_private(at[1])}
        return data[: index.root.start], kept
