"""This module handles codes, which a user gives in full or by their meaning in a context group."""

import dataclasses
import functools
import re
from collections.abc import Iterator

from pydicom import Dataset

from orthanc_conformance.rules.nuclear.nuclides import nuclide_named
from orthanc_conformance.schema import InvalidField, unknown

_NOT_IN_TEXT = re.compile(r"[\\\x00-\x1f\x7f]")
# FDG is the only agent with a short name, because many others can carry one of several nuclides.
_SHORT_NAMES = {
    "35321007": ["FDG", "Fluorodeoxyglucose"],
    "47625008": ["IV"],
    "26643006": ["PO"],
    "78421000": ["IM"],
}


@dataclasses.dataclass(frozen=True)
class CodedConcept:
    """A `CodedConcept` is a DICOM code: a value, its coding scheme and its meaning."""

    code_value: str
    coding_scheme_designator: str
    code_meaning: str = ""  # A member of the context group needs no meaning.
    coding_scheme_version: str | None = None

    @classmethod
    def from_sequence(cls, parent: Dataset, keyword: str) -> "CodedConcept | None":
        """Return the first code of a code sequence without checking it, or None if it is empty."""
        for item in parent.get(keyword) or ():
            value = item.get("CodeValue") or item.get("LongCodeValue") or item.get("URNCodeValue")
            texts = (value, item.get("CodingSchemeDesignator"), item.get("CodeMeaning"))
            return cls(*(str(text or "").strip() for text in texts))
        return None

    def to_item(self) -> Dataset:
        """Return the code as a sequence item. Raise `InvalidField` if DICOM cannot hold it."""
        value = self.code_value.strip()
        if value.startswith(("urn:", "http://", "https://")):
            value_keyword = "URNCodeValue"
        else:
            value_keyword = "CodeValue" if len(value) <= 16 else "LongCodeValue"
        item = Dataset()
        setattr(item, value_keyword, _text("CodeValue", value, 1024))
        item.CodingSchemeDesignator = _text(
            "CodingSchemeDesignator", self.coding_scheme_designator, 16
        )
        if self.coding_scheme_version:
            item.CodingSchemeVersion = _text("CodingSchemeVersion", self.coding_scheme_version, 16)
        item.CodeMeaning = _text("CodeMeaning", self.code_meaning, 64)
        return item


def resolve(given: CodedConcept | str, context_groups: tuple[int, ...]) -> CodedConcept:
    """Return the full code for a code or a name. Raise `InvalidField` for an unknown name.

    The context groups are Baseline, so any complete code is allowed.
    """
    if isinstance(given, CodedConcept):
        return given if given.code_meaning.strip() else member(given, context_groups) or given
    if not context_groups:
        raise InvalidField("", "give CodeValue, CodingSchemeDesignator and CodeMeaning")
    by_name = _by_name(context_groups)
    if code := by_name.get(_folded(given)):
        return code
    meanings = (code.code_meaning for code in _members(context_groups).values())
    raise InvalidField("", unknown("code meaning", given, meanings))


def member(code: CodedConcept, context_groups: tuple[int, ...]) -> CodedConcept | None:
    """Return today's form of a code, or None if none of the context groups has it."""
    value, scheme = code.code_value.strip(), code.coding_scheme_designator.strip()
    if scheme in ("SRT", "SNM3", "99SDM"):
        from pydicom.sr.coding import snomed_mapping  # type: ignore[attr-defined]

        value, scheme = snomed_mapping["SRT"].get(value, ""), "SCT"
    return _members(context_groups).get((value, scheme))


def _text(field: str, text: str, limit: int) -> str:
    text = text.strip()
    if not text:
        raise InvalidField(field, "is required")
    if len(text) > limit:
        raise InvalidField(field, f"is longer than {limit} characters")
    if _NOT_IN_TEXT.search(text):
        raise InvalidField(field, "may not contain a backslash or a control character")
    return text


@functools.cache
def _members(context_groups: tuple[int, ...]) -> dict[tuple[str, str], CodedConcept]:
    # This import is late because the tables take a good part of a second to load.
    from pydicom.sr.codedict import Collection

    return {
        (code.value, code.scheme_designator): CodedConcept(
            code.value, code.scheme_designator, code.meaning[:64]
        )
        for number in context_groups
        for code in Collection(f"CID{number}").concepts.values()
    }


@functools.cache
def _by_name(context_groups: tuple[int, ...]) -> dict[str, CodedConcept]:
    codes = _members(context_groups).values()
    return {_folded(name): code for code in codes for name in _names(code)}


def _names(code: CodedConcept) -> Iterator[str]:
    meaning = code.code_meaning
    yield meaning
    yield meaning.removesuffix(" route")
    yield from _SHORT_NAMES.get(code.code_value, ())
    if meaning.startswith("^") and (nuclide := nuclide_named(meaning)):
        symbol, mass = nuclide.split("-")
        yield from (nuclide, mass + symbol, meaning.rpartition("^")[2] + mass)


def _folded(name: str) -> str:
    return re.sub(r"[\W_]", "", name).casefold()
