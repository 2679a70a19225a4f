"""This module builds, reads, encodes and damages Structured Reports, as plain mappings."""

import functools
import struct

import pydicom
from pydicom import uid
from pydicom.datadict import dictionary_VR, tag_for_keyword

from orthanc_conformance.dicom.tags import ITEM
from orthanc_conformance.rules.examples import coded
from tests.support.verdicts import findings
from tools.objects import image

CONTAINS, MODIFIER, PROPERTY = "CONTAINS", "HAS CONCEPT MOD", "HAS PROPERTIES"
OBSERVED, ACQUIRED = "HAS OBS CONTEXT", "HAS ACQ CONTEXT"
INFERRED, SELECTED = "INFERRED FROM", "SELECTED FROM"
_CONTENT, NAME = "ContentSequence", "ConceptNameCodeSequence"

_SOP = {"ReferencedSOPClassUID": uid.CTImageStorage, "ReferencedSOPInstanceUID": "2.25.1"}
_VALUES = {
    "CONTAINER": {"ContinuityOfContent": "SEPARATE"},
    "TEXT": {"TextValue": "Text"},
    "UIDREF": {"UID": "2.25.2"},
    "PNAME": {"PersonName": "Roe^Richard"},
    "DATE": {"Date": "20270105"},
    "DATETIME": {"DateTime": "20270105101500"},
    "IMAGE": {"ReferencedSOPSequence": [_SOP]},
    "COMPOSITE": {"ReferencedSOPSequence": [_SOP]},
    "SCOORD": {"GraphicType": "POINT", "GraphicData": [1.0, 1.0]},
}


def concept(text):
    """Return a code sequence from a text such as "113838 DLP" or "SCT:272741003 Laterality".

    The default scheme is DCM.
    """
    code, _, meaning = text.partition(" ")
    scheme, _, value = code.rpartition(":")
    return coded(value, scheme or "DCM", meaning or value)


def item(value_type, name, *children, by=CONTAINS, **more):
    """Return a content item, whose `name` may be empty.

    Keys of `more` in lower case are notes for tests, and are not encoded.
    """
    return {
        "RelationshipType": by,
        "ValueType": value_type,
        **({NAME: concept(name)} if name else {}),
        **_VALUES.get(value_type, {}),
        **({_CONTENT: list(children)} if children else {}),
        **more,
    }


container = functools.partial(item, "CONTAINER")
text = functools.partial(item, "TEXT")


def code(name, value, *children, **more):
    return item("CODE", name, *children, ConceptCodeSequence=concept(value), **more)


def number(name, value, unit, *children, **more):
    measured = {"NumericValue": value, "MeasurementUnitsCodeSequence": coded(unit, "UCUM", "unit")}
    if unit == "1" or unit[0] + unit[-1] == "{}":
        measured["MeasurementUnitsCodeSequence"][0]["CodeMeaning"] = unit.strip("{}1") or "no units"
    return item("NUM", name, *children, MeasuredValueSequence=[measured], **more)


def reference(by, *position, **more):
    return {"RelationshipType": by, "ReferencedContentItemIdentifier": list(position), **more}


def declaring(tid, resource="DCMR"):
    return {"ContentTemplateSequence": [{"MappingResource": resource, "TemplateIdentifier": tid}]}


def document(sop_class, tid, title, *children):
    root = container(title, *children, SOPClassUID=sop_class, **(declaring(tid) if tid else {}))
    return {key: value for key, value in root.items() if key != "RelationshipType"}


def read(path):
    """Return the content tree of a file, without any attribute of its patient."""
    whole = _mapping(pydicom.dcmread(path, force=True))
    return {key: v for key, v in whole.items() if tag_for_keyword(key) >= 0x0040A040} | {
        "SOPClassUID": whole["SOPClassUID"]
    }


def _mapping(data_set):
    def value(element):
        if element.VR == "SQ":
            return [_mapping(each) for each in element.value]
        if element.VR in ("UL", "FL", "FD", "US", "SL"):
            return list(element.value) if element.VM > 1 else [element.value] * element.VM
        return str(element.value or ("0" if element.value == 0 else ""))

    return {element.keyword: value(element) for element in data_set if element.keyword}


def encoded(report):
    """Return the report as a file. pydicom would take minutes for the thousands of variants."""
    return _file_meta(report["SOPClassUID"]) + elements({"SOPInstanceUID": "2.25.3"} | report)


@functools.cache
def _file_meta(sop_class):
    attributes = {"SOPClassUID": sop_class, "SOPInstanceUID": "2.25.3"}
    file = image(attributes, transfer_syntax=uid.ImplicitVRLittleEndian)
    return file[: 144 + struct.unpack_from("<I", file, 140)[0]]


@functools.cache
def _entry(keyword):
    return tag_for_keyword(keyword), dictionary_VR(keyword)


def element(tag, value):
    return struct.pack("<HHI", tag >> 16, tag & 0xFFFF, len(value)) + value


def elements(mapping):
    if isinstance(mapping, bytes):  # An item that is too deep to be a mapping.
        return mapping
    parts = []
    for (tag, vr), value in sorted((_entry(k), v) for k, v in mapping.items() if k[0].isupper()):
        if vr == "SQ":
            raw = b"".join(element(ITEM, elements(each)) for each in value)
        elif isinstance(value, list):
            form = {"UL": "I", "FL": "f", "FD": "d", "US": "H", "SL": "i"}[vr]
            raw = struct.pack(f"<{len(value)}{form}", *value)
        else:
            raw = value.encode("ascii", "replace")
            raw += (b"\0" if vr == "UI" else b" ") * (len(raw) % 2)
        parts.append(element(tag, raw))
    return b"".join(parts)


def judged(report):
    """Return the findings of the corrections and of the group `template` on a report."""
    return findings(encoded(report), "template")


def rules_of(report):
    return [finding.rule for finding in judged(report)]


def positions(parent):
    """Yield each content item below `parent`, with its position relative to `parent`."""
    for index, child in enumerate(parent.get(_CONTENT, ())):
        yield (index,), child
        yield from (((index, *rest), each) for rest, each in positions(child))


def replaced(parent, position, *items):
    """Return a copy of `parent` in which `items` replace the item at `position`."""
    index, *rest = position
    children = list(parent[_CONTENT])
    children[index : index + 1] = [replaced(children[index], rest, *items)] if rest else items
    return {key: value for key, value in (parent | {_CONTENT: children}).items() if value != []}


def name_of(content_item):
    return content_item[NAME][0]["CodeValue"] if content_item.get(NAME) else ""


def changed(report, name, change, nth=0):
    """Return a copy in which `change(item)` replaces the `nth` item whose name has this code."""
    position, found = [each for each in positions(report) if name_of(each[1]) == name][nth]
    return replaced(report, position, *change(found))


def without(report, *names):
    for name in names:
        report = changed(report, name, lambda _: [])
    return report


def adding(report, name, *children):
    """Return a copy with `children` added to the first item of that name, or else to the root."""
    if not name:
        return report | {_CONTENT: [*report[_CONTENT], *children]}
    return changed(report, name, lambda it: [it | {_CONTENT: [*it.get(_CONTENT, ()), *children]}])


def measured(content_item, **parts):
    """Return a copy of a NUM item with another `NumericValue` or `MeasurementUnitsCodeSequence`."""
    return content_item | {
        "MeasuredValueSequence": [content_item["MeasuredValueSequence"][0] | parts]
    }


def in_unit(content_item, unit, scheme="UCUM"):
    return measured(content_item, MeasurementUnitsCodeSequence=coded(unit, scheme, "unit"))
