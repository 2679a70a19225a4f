"""This module finds the patients and orders that a message names, for journal searches."""

import contextlib
import dataclasses
from collections.abc import Iterable

from orthanc_conformance.dicom.keyword_tags import text
from orthanc_conformance.hl7.errors import Hl7Error
from orthanc_conformance.hl7.mapping import FILLER, PLACER, FieldMapping
from orthanc_conformance.hl7.message import Hl7Message
from orthanc_conformance.worklist.item import ItemChange

_MAX_CHARACTERS = 128
_MAX_VALUES = 120


@dataclasses.dataclass(frozen=True)
class MessageSearchKeys:
    """A `MessageSearchKeys` holds the values by which a search finds a message.

    The values are not validated, because a faulty message must be found too.
    """

    patient_ids: list[str]
    names: list[str]
    accessions: list[str]
    order_numbers: list[str]

    @classmethod
    def of(
        cls, message: Hl7Message | None, mapping: FieldMapping, changes: list[ItemChange]
    ) -> "MessageSearchKeys":
        """Collect the keys from a message and from the items that it changed.

        The items are needed because a cancellation may name neither patient nor accession number.
        """
        items = [item for change in changes for item in (change.after, change.before) if item]

        def values(keyword: str, source: FieldMapping = mapping, parts: int = 1) -> list[str]:
            found = []
            for place in source.entries[keyword][1] if message else ():
                with contextlib.suppress(Hl7Error):
                    for value in place.find(message.segments if message else ()):
                        found.append("^".join(map(value.part, range(parts))).rstrip("^"))
            return _distinct([*(text(item.tags, keyword) for item in items), *found])

        return cls(
            _distinct(values("PatientID") + values("PatientID", mapping.of_prior_patient())),
            values("PatientName", parts=3),
            values("AccessionNumber"),
            _distinct(values(FILLER) + values(PLACER)),
        )


def plain(text: str) -> str:
    """Return the start of `text`, with a space in place of each unprintable character."""
    return "".join(sign if sign.isprintable() else " " for sign in text[:_MAX_CHARACTERS]).strip()


def _distinct(texts: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(filter(None, map(plain, texts))))[:_MAX_VALUES]
