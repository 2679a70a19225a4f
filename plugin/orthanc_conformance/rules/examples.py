"""Pieces that the examples of several rules are built from."""

from orthanc_conformance.rules.rule import Example


def coded(value: str, scheme: str, meaning: str) -> list[Example]:
    """A code sequence with one item."""
    return [{"CodeValue": value, "CodingSchemeDesignator": scheme, "CodeMeaning": meaning}]
