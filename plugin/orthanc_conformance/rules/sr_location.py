"""This module describes a place in a Structured Report by concept names, which vendors know."""

import re

from orthanc_conformance.dicom.codes import Code, first_code
from orthanc_conformance.dicom.item import Item
from orthanc_conformance.dicom.tags import TAGS
from orthanc_conformance.rules.content_tree import IDENTIFIER, VALUE_TYPES

_CONTENT_SEQUENCE = TAGS["ContentSequence"]
_NAME = TAGS["ConceptNameCodeSequence"]
_MAX_STEPS = 8
_MAX_CHARACTERS = 64
# Code meanings in these schemes are fixed. In others they are free text, and may name the patient.
_PUBLIC_SCHEMES = ("DCM", "SCT", "SRT", "LN", "NCIt", "UMLS")
_WORD = re.compile(r"\w{2,}")


def describe_sr_location(item: Item, absent: str = "") -> str:
    """Return an item's place in the content tree, as in "At CT Acquisition 3 > CT Dose > DLP."

    The result is empty if the item is not in a content tree. `absent` is the name of a child that
    the item lacks, and becomes the last step.
    """
    *around, root = item.lineage()
    chain = []
    for each in reversed(around):
        if each.tag != _CONTENT_SEQUENCE:
            break
        chain.append(each)
    if not chain:
        return ""
    half = _MAX_STEPS // 2
    shown = chain if len(chain) <= _MAX_STEPS else chain[:half] + chain[-half:]
    steps = [_name(each, root) + _ordinal(each) for each in shown]
    if len(shown) < len(chain):
        steps.insert(half, "...")
    return f"At {' > '.join([*steps, absent] if absent else steps)}."


def _name(item: Item, root: Item) -> str:
    name = first_code(item, _NAME)
    if name and name.meaning and not _may_name_the_patient(name, root):
        text = name.meaning
    elif name and name.value:
        text = f"({name.value}, {name.scheme})"
    elif IDENTIFIER in item:
        text = "by-reference item"
    else:
        text = item.text("ValueType") if item.text("ValueType") in VALUE_TYPES else "item"
    return "".join(each if each.isprintable() else " " for each in text[:_MAX_CHARACTERS])


def _may_name_the_patient(name: Code, root: Item) -> bool:
    if name.concept[1] in _PUBLIC_SCHEMES:
        return False
    patient = " ".join(root.text(key) for key in ("PatientName", "PatientID", "PatientBirthDate"))
    return not _words(patient).isdisjoint(_words(name.meaning))


def _words(text: str) -> set[str]:
    return set(_WORD.findall(text.casefold()))


def _ordinal(item: Item) -> str:
    """Return an item's number among its siblings of the same name, or "" if it has none."""
    own = _name_bytes(item)
    siblings = item.parent.items(_CONTENT_SEQUENCE) if item.parent else ()
    alike = [each for each in siblings if _name_bytes(each) == own] if own else ()
    return f" {alike.index(item) + 1}" if len(alike) > 1 else ""


def _name_bytes(item: Item) -> bytes:
    names = item.sequences.get(_NAME)
    return item.index.data[names[0].start : names[0].end] if names else b""
