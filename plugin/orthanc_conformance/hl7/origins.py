"""Who sent each order and how they spelt it, so that they can be addressed in their own terms."""

import dataclasses
import json
from collections.abc import Sequence

from orthanc_conformance import schema
from orthanc_conformance.hl7.message import NULL, Segment
from orthanc_conformance.records.connection import Transaction

_MAX_CHARACTERS = 512


@dataclasses.dataclass(frozen=True)
class OrderOrigin:
    """Fields as they were sent, with their components and escapes, in `delimiters`."""

    delimiters: str
    codec: str
    sending_application: str
    sending_facility: str
    receiving_application: str
    receiving_facility: str
    processing_id: str
    version: str
    character_set: str
    placer: str
    filler: str
    service: str = ""  # OBR-4.
    message_type: str = ""

    @classmethod
    def of(cls, segments: Sequence[Segment]) -> "OrderOrigin":
        """From the segments of one step, which start with MSH."""
        header = segments[0]
        orc, obr = ([each for each in segments if each.name == name][:1] for name in ("ORC", "OBR"))
        fields = [header.raw(number) for number in (3, 4, 5, 6, 11, 12, 18)]
        fields += (_number(orc + obr, field) for field in (2, 3))
        fields += ["".join(each.raw(4) for each in obr)]
        fields += [header.text(9).upper()]
        cut = (field[:_MAX_CHARACTERS] for field in fields)
        return cls(header.encoding.delimiters, header.encoding.codec, *cut)


def origin_of(transaction: Transaction, item: str) -> OrderOrigin | None:
    """None for an item that did not come by HL7, or came before origins were kept."""
    rows = transaction.run("SELECT origin FROM hl7_origins WHERE item = :item", item=item)
    return schema.read(OrderOrigin, json.loads(rows[0][0])) if rows else None


def keep_origin(transaction: Transaction, item: str, origin: OrderOrigin) -> None:
    """A later message need not repeat both numbers, or the service."""
    known = origin_of(transaction, item)
    if known and known.delimiters == origin.delimiters:
        placer, filler = origin.placer or known.placer, origin.filler or known.filler
        service = origin.service or known.service
        origin = dataclasses.replace(origin, placer=placer, filler=filler, service=service)
    if origin != known:
        transaction.run(
            "INSERT INTO hl7_origins VALUES (:item, :origin)"
            " ON CONFLICT (item) DO UPDATE SET origin = excluded.origin",
            item=item,
            origin=json.dumps(schema.to_json(origin)),
        )


def _number(segments: Sequence[Segment], field: int) -> str:
    """One of ORC and OBR need have it. The other may still have `""`, or the authority alone."""
    return next((each.raw(field) for each in segments if each.legible(field) not in ("", NULL)), "")
