"""This module handles codes, which a user gives in full or by their meaning in a context group."""

import dataclasses
import functools
import re
from collections.abc import Iterator

from pydicom import Dataset

from orthanc_conformance.rules.corrections.cp326.templates import RADIOPHARMACEUTICAL
from orthanc_conformance.rules.nuclear.nuclides import nuclide_named
from orthanc_conformance.schema import InvalidField, unknown
from orthanc_conformance.worklist.protocol_context import agent_names
from orthanc_conformance.worklist.protocol_context.agent_names import folded

_NOT_IN_TEXT = re.compile(r"[\\\x00-\x1f\x7f]")
_SHORT_NAMES = {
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
    if context_groups == RADIOPHARMACEUTICAL.context_groups:
        return resolve_agent(given)
    return _with_meaning(given, context_groups)


def resolve_agent(name: str, radionuclide: CodedConcept | None = None) -> CodedConcept:
    """Return the code of a radiopharmaceutical, from its Code Meaning or its everyday name.

    `radionuclide` completes a name that leaves the nuclide open. Raise `InvalidField` if the name
    is unknown, or can still stand for several agents.
    """
    groups = RADIOPHARMACEUTICAL.context_groups
    names = _agent_names()
    found = names.get(folded(name))
    if not found or folded(name) in _by_name(groups):
        return _with_meaning(name, groups)
    if not found.is_complete and radionuclide:
        found = names.get(folded(f"{nuclide_named(radionuclide.code_meaning)} {name}"), found)
    codes = [code for code in _members(groups).values() if code.code_value in found.code_values]
    if found.is_complete and len(codes) == 1:
        return codes[0]
    choices = sorted(" ".join(code.code_meaning.replace("^", " ").split()) for code in codes)
    problem = f'"{name.strip()[:80]}" can mean more than one agent or nuclide'
    raise InvalidField("", f"{problem}. Write it in full, such as {' or '.join(choices)}")


def member(code: CodedConcept, context_groups: tuple[int, ...]) -> CodedConcept | None:
    """Return today's form of a code, or None if none of the context groups has it."""
    value, scheme = code.code_value.strip(), code.coding_scheme_designator.strip()
    if scheme in ("SRT", "SNM3", "99SDM"):
        from pydicom.sr.coding import snomed_mapping  # type: ignore[attr-defined]

        value, scheme = snomed_mapping["SRT"].get(value, ""), "SCT"
    return _members(context_groups).get((value, scheme))


def _with_meaning(name: str, context_groups: tuple[int, ...]) -> CodedConcept:
    if code := _by_name(context_groups).get(folded(name)):
        return code
    meanings = (code.code_meaning for code in _members(context_groups).values())
    raise InvalidField("", unknown("code meaning", name, meanings))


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
    return {folded(name): code for code in codes for name in _names(code)}


@functools.cache
def _agent_names() -> dict[str, agent_names.Candidates]:
    codes = _members(RADIOPHARMACEUTICAL.context_groups).values()
    return agent_names.index({code.code_value: code.code_meaning for code in codes})


def _names(code: CodedConcept) -> Iterator[str]:
    meaning = code.code_meaning
    yield meaning
    yield meaning.removesuffix(" route")
    yield from _SHORT_NAMES.get(code.code_value, ())
    if meaning.startswith("^") and (nuclide := nuclide_named(meaning)):
        symbol, mass = nuclide.split("-")
        yield from (nuclide, mass + symbol, meaning.rpartition("^")[2] + mass)
