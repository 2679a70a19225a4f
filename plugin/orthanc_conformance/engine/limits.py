"""This module says what no repair may do, whichever rule asks for it."""

from collections.abc import Sequence

from orthanc_conformance.dicom import uid
from orthanc_conformance.dicom.index import ElementIndex
from orthanc_conformance.dicom.item import Edit
from orthanc_conformance.dicom.tags import TAGS, is_private
from orthanc_conformance.engine import original_attributes, orthanc_patient_id
from orthanc_conformance.health.failures import LoggableError
from orthanc_conformance.rules.catalogue import is_built_in
from orthanc_conformance.rules.configured_edits import ConfiguredEdits, protection
from orthanc_conformance.rules.rule import Rule

_SPECIFIC_CHARACTER_SET = TAGS["SpecificCharacterSet"]


class RepairFailed(LoggableError):
    """This error means that a repair broke a limit or did not clear its finding."""


def obstacle(index: ElementIndex) -> str | None:
    """Return the reason why this object must not be changed at all, or None if it may be."""
    if index.find("DigitalSignaturesSequence"):
        return "the object is digitally signed"
    if index.repeats_a_tag:
        return "the object has an element twice"
    return _misencoded(index) or original_attributes.obstacle(index)


def _misencoded(index: ElementIndex) -> str | None:
    """Describe an encoding error that the plugin can read past and Orthanc cannot.

    No repair of such an object would give a file that Orthanc can read.
    """
    declared = index.transfer_syntax
    if declared and (declared == uid.ImplicitVRLittleEndian) == index.root.syntax.explicit:
        return "the object is not in the transfer syntax that it declares"
    meta = [(element.tag, element.vr is None) for element in index.file_meta]
    if len(dict(meta)) < len(meta) or len({implicit for _, implicit in meta}) > 1:
        return "its File Meta Information is malformed"
    return None


def reason_to_withhold(rule: Rule, edits: Sequence[Edit]) -> str | None:
    """Return the reason why this one repair is not made, or None if it may be made.

    If a site's Python rule tries to change a protected element, that rule has a bug, and this
    function raises `RepairFailed`.
    """
    is_configured = isinstance(edits, ConfiguredEdits)
    for edit in edits:
        item, tag = edit.item, edit.tag
        needs_configured_edits = is_private(tag) or item.items(tag)
        if protection(tag, top_level=not item.parent) or (
            needs_configured_edits and not is_configured
        ):
            problem = f"a repair may not change {item.path(tag)}"
            if not is_built_in(rule):
                raise RepairFailed(problem)
            return problem
    if is_configured or not orthanc_patient_id.may_change_patient(edits) or not is_built_in(rule):
        return None
    problem = "Orthanc would read another Patient ID, and file this object apart from the others"
    if any(edit.tag == _SPECIFIC_CHARACTER_SET for edit in edits):
        problem += '. AssumeEncoding with "always" converts all of a device\'s objects alike'
    return problem
