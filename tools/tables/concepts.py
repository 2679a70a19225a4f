"""This module looks up codes in pydicom's copy of PS3.16."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple, cast

import pydicom
from pydicom.sr._cid_dict import cid_concepts
from pydicom.sr._concepts_dict import concepts
from pydicom.sr._snomed_dict import mapping

EDITION = f"PS3.16 {pydicom.__concepts_version__}"

# This maps a scheme, a keyword and a code value to the code's meaning and context groups.
_CONCEPTS = cast(dict[str, dict[str, dict[str, tuple[str, list[int]]]]], concepts)


class Entry(NamedTuple):
    """An `Entry` is one code with its meaning."""

    value: str
    scheme: str
    meaning: str


def of_scheme(scheme: str) -> Iterator[Entry]:
    """Yield every code of a coding scheme."""
    for codes in _CONCEPTS[scheme].values():
        for value, (meaning, _) in codes.items():
            yield Entry(value, scheme, meaning)


def members(cid: int) -> Iterator[Entry]:
    """Yield every code of a context group."""
    for scheme, keywords in cid_concepts[cid].items():
        for keyword in keywords:
            for value, (meaning, groups) in _CONCEPTS[scheme][keyword].items():
                if cid in groups:
                    yield Entry(value, scheme, meaning)


def forms(value: str, scheme: str) -> list[tuple[str, str]]:
    """Return the code, followed for SNOMED by the same concept under its other designator."""
    other = mapping.get(scheme, {}).get(value)
    return [(value, scheme), *([(other, "SRT" if scheme == "SCT" else "SCT")] if other else [])]


def by_scheme(codes: Iterable[tuple[str, str]]) -> dict[str, list[str]]:
    """Return the code values by scheme, with each SNOMED code under both designators."""
    result: dict[str, list[str]] = {}
    for value, scheme in sorted({form for code in codes for form in forms(*code)}):
        result.setdefault(scheme, []).append(value)
    return dict(sorted(result.items()))
