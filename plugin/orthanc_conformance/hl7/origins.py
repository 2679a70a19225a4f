"""This module stores who sent each order and how, so that status messages can match it."""

import dataclasses
import json
from collections.abc import Sequence

from orthanc_conformance import schema
from orthanc_conformance.hl7.message import NULL, Segment
from orthanc_conformance.records.connection import Transaction

_MAX_CHARACTERS = 512


@dataclasses.dataclass(frozen=True)
class OrderOrigin:
    """An `OrderOrigin` holds the fields of an order that a status message repeats.

    Each field is as it was sent, with its components and escape sequences, written in `delimiters`.
    """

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
    service: str = ""  # This is OBR-4.
    message_type: str = ""

    @classmethod
    def of(cls, segments: Sequence[Segment]) -> "OrderOrigin":
        """Read the origin from the segments of one step, which start with MSH."""
        header = segments[0]
        orc, obr = ([each for each in segments if each.name == name][:1] for name in ("ORC", "OBR"))
        fields = [header.raw(number) for number in (3, 4, 5, 6, 11, 12, 18)]
        fields += (_number(orc + obr, field) for field in (2, 3))
        fields += ["".join(each.raw(4) for each in obr)]
        fields += [header.text(9).upper()]
        cut = (field[:_MAX_CHARACTERS] for field in fields)
        return cls(header.encoding.delimiters, header.encoding.codec, *cut)


def origin_of(transaction: Transaction, item: str) -> OrderOrigin | None:
    """Return an item's origin, or None if it did not come by HL7 or predates stored origins."""
    rows = transaction.run("SELECT origin FROM hl7_origins WHERE item = :item", item=item)
    return schema.read(OrderOrigin, json.loads(rows[0][0])) if rows else None


def keep_origin(transaction: Transaction, item: str, origin: OrderOrigin) -> None:
    """Store an item's origin, and keep the order numbers and service that it does not repeat."""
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
    """Return an order number from the first of ORC and OBR that has it.

    The other segment may hold HL7's null value, or only the assigning authority.
    """
    return next(
        (each.raw(field) for each in segments if each.text_or_empty(field) not in ("", NULL)), ""
    )
