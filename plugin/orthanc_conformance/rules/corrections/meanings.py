"""This module finds codes that have the Code Meaning of another code of the same set."""

import functools
from collections.abc import Iterator

from orthanc_conformance.dicom.codes import Code, fold_meaning
from orthanc_conformance.rules import tables
from orthanc_conformance.rules.instance import Instance
from orthanc_conformance.rules.rule import Fault


class CodeMeanings:
    """A `CodeMeanings` holds the standard's meanings for one set of codes.

    A meaning that belongs to no code of the set may be a synonym or a translation, and is accepted.
    """

    def __init__(self, table: str) -> None:
        self._table = table

    @functools.cached_property
    def _by_concept(self) -> dict[tuple[str, ...], list[str]]:
        entries = tables.load(self._table)["Meanings"].items()
        return {tuple(reversed(key.split())): meanings for key, meanings in entries}

    @functools.cached_property
    def _folded(self) -> frozenset[str]:
        return frozenset(fold_meaning(m) for each in self._by_concept.values() for m in each)

    def of(self, code: Code) -> str | None:
        """Return the standard's meaning of a code, or None if the code is not in the set."""
        meanings = self._by_concept.get(code.concept)
        return meanings[0] if meanings else None

    def is_of_another(self, meaning: str, concept: tuple[str, str]) -> bool:
        """Return whether `concept` is in the set, but `meaning` belongs to another of its codes."""
        own = self._by_concept.get(concept)
        if own is None:
            return False
        folded = fold_meaning(meaning)
        return folded in self._folded and folded not in map(fold_meaning, own)

    def mixed_up(self, instance: Instance) -> Iterator[Fault]:
        """Yield a fault for each item whose code has the meaning of another code of the set."""
        for code, items in instance.codes.items():
            if self.is_of_another(code.meaning, code.concept):
                message = (
                    f"The code {code} carries the meaning of another; {code.value} means "
                    f'"{self.of(code)}".'
                )
                for item in items:
                    yield Fault(item, "CodeMeaning", message)
