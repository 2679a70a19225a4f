"""This module writes a status update in the order's version, delimiters and character set."""

import datetime
import re

from orthanc_conformance.dicom.keyword_tags import (
    PROTOCOLS,
    START_DATE,
    START_TIME,
    STEP_ID,
    Tags,
    first,
    text,
)
from orthanc_conformance.hl7.character_sets import CODECS
from orthanc_conformance.hl7.mapping import FILLER, PLACER, PROCEDURES
from orthanc_conformance.hl7.message import MessageEncoding, is_before_2_5
from orthanc_conformance.hl7.origins import OrderOrigin
from orthanc_conformance.hl7.settings import OrderStatus, OrderStatusSettings
from orthanc_conformance.hl7.step_keys import (
    PROCEDURE_ID,
    attributes,
    authority,
    code_value,
    is_derived,
)
from orthanc_conformance.patients.patient import PatientIdentifier
from orthanc_conformance.worklist.item import WorklistItem

_CONTROL = re.compile(r"[\x00-\x1f\x7f]")
_CHARACTER_SETS = {codec: name for name, codec in reversed(CODECS.items())}
_STRUCTURES = {"ORM": ("ORM", "O01", "ORM_O01"), "OMG": ("OMG", "O19", "OMG_O19")}

Fields = dict[int, str]


def assumed_origin(codec: str) -> OrderOrigin:
    """Return the origin for an order that has no stored one.

    It is IHE's baseline, version 2.3.1, in the site's character set.
    """
    codec = codec if codec in _CHARACTER_SETS else "utf-8"
    name = _CHARACTER_SETS[codec]
    return OrderOrigin(
        MessageEncoding().delimiters, codec, "", "", "", "", "P", "2.3.1", name, "", ""
    )


def write(
    id: str,
    item: WorklistItem,
    status: OrderStatus,
    origin: OrderOrigin,
    settings: OrderStatusSettings,
    zone: datetime.tzinfo,
) -> bytes:
    """Return the encoded status message for an item. `id` becomes its control ID."""
    writer = _FieldWriter(MessageEncoding(origin.delimiters, origin.codec))
    tags = attributes(item)
    now = writer.components(f"{datetime.datetime.now(zone):%Y%m%d%H%M%S%z}")
    version = origin.version or "2.3.1"
    # A RIS that orders by ORM may know no other type. OMI is answered by OMG, as in RAD-3.
    family = "OMG" if origin.message_type in ("OMG", "OMI") else "ORM"
    has_structure = not re.match(r"\s*2\.([12]|3(?!\.1))", version)
    msh = {
        2: origin.delimiters[1:],
        3: writer.designator(settings.sending_application) or origin.receiving_application,
        4: writer.designator(settings.sending_facility) or origin.receiving_facility,
        5: writer.designator(settings.receiving_application) or origin.sending_application,
        6: writer.designator(settings.receiving_facility) or origin.sending_facility,
        7: now,
        9: writer.components(*_STRUCTURES[family][: 3 if has_structure else 2]),
        10: id,
        11: origin.processing_id or "P",
        12: version,
        18: origin.character_set,
        20: "ISO 2022-1994" if origin.codec.startswith("iso2022") else "",
    }
    pid = {
        1: "1",
        3: writer.repetitions(*map(writer.identifier, item.patient.identifiers)),
        5: writer.name(item.patient.name),
        7: writer.components(item.patient.birth_date),
        8: writer.components(item.patient.sex),
    }
    numbers = {
        2: origin.placer or writer.order_number(tags, PLACER),
        3: origin.filler or writer.order_number(tags, FILLER),
    }
    given = {
        key: "" if is_derived(tags, key) else text(tags, key) for key in (PROCEDURE_ID, STEP_ID)
    }
    obr = {
        1: "1",
        **numbers,
        4: origin.service or writer.code(first(tags, PROCEDURES) or first(tags, PROTOCOLS)),
        18: writer.components(item.accession),
        19: writer.components(given[PROCEDURE_ID]),
        20: writer.components(given[STEP_ID]),
        24: writer.components(text(tags, "Modality")),
    }
    orc = {1: "SC", **numbers, 5: status.value, 9: now}
    segments = [("MSH", msh), ("PID", pid), ("ORC", orc), ("OBR", obr)]
    start = text(tags, START_DATE) + text(tags, START_TIME)[:6]
    if family == "OMG" and not is_before_2_5(version):
        segments.insert(-1, ("TQ1", {1: "1", 7: writer.components(start)}))
    else:
        orc[7] = obr[27] = writer.components("1", "", "", start)
    return "".join(writer.segment(*each) for each in segments).encode(origin.codec, "replace")


class _FieldWriter:
    """A `_FieldWriter` turns plain text into escaped HL7 fields, and joins them to segments."""

    def __init__(self, encoding: MessageEncoding) -> None:
        self._encoding = encoding
        self._field, self._component, self._repetition = tuple(encoding.delimiters[:3])
        self._subcomponent = encoding.delimiters[4]

    def segment(self, name: str, fields: Fields) -> str:
        numbers = range(2 if name == "MSH" else 1, max(fields) + 1)
        return _join(self._field, name, *(fields.get(number, "") for number in numbers)) + "\r"

    def repetitions(self, *encoded: str) -> str:
        return self._repetition.join(filter(None, encoded))

    def components(self, *texts: str) -> str:
        return _join(self._component, *map(self._escape, texts))

    def designator(self, configured: str) -> str:
        return self.components(*configured.strip().split("^"))

    def identifier(self, identifier: PatientIdentifier) -> str:
        oid_type = identifier.oid and (identifier.oid_type or "ISO")
        parts = map(self._escape, (identifier.namespace, identifier.oid, oid_type))
        id, kind = self._escape(identifier.id), self._escape(identifier.kind)
        return _join(self._component, id, "", "", _join(self._subcomponent, *parts), kind)

    def name(self, name: str) -> str:
        """Write a DICOM name as XPN. XPN-8 marks the ideographic and the phonetic repetition."""
        encoded = []
        for group, kind in zip(name.split("="), ("", "I", "P"), strict=False):
            family, given, middle, prefix, suffix, *_ = *group.split("^"), *[""] * 4
            encoded += [
                group and self.components(family, given, middle, suffix, prefix, "", "", kind)
            ]
        return self.repetitions(*encoded)

    def order_number(self, tags: Tags, key: str) -> str:
        return self.components(text(tags, key), *authority(tags, key))

    def code(self, code: Tags) -> str:
        return self.components(
            code_value(code), text(code, "CodeMeaning"), text(code, "CodingSchemeDesignator")
        )

    def _escape(self, text: str) -> str:
        return self._encoding.escape(_CONTROL.sub(" ", text))


def _join(separator: str, *parts: str) -> str:
    return separator.join(parts).rstrip(separator)
