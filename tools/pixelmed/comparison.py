"""This module compares PixelMed's errors with the plugin's faults, by content item."""

import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from orthanc_conformance.dicom.index import ElementIndex
from orthanc_conformance.dicom.item import Item
from orthanc_conformance.dicom.tags import TAGS
from orthanc_conformance.rules import content_tree
from orthanc_conformance.rules.instance import Instance
from orthanc_conformance.rules.standard.template.placing import TemplateProblemKind
from orthanc_conformance.rules.standard.template.report import TemplateCheck

# This maps a kind of fault and its row, such as "missing 10013/8", to positions such as "1.12.4".
Errors = dict[str, list[str]]

_PLUGIN_KINDS = {TemplateProblemKind.NEWER: "missing", TemplateProblemKind.SPELLING: "unit"}
_PIXELMED_KINDS = {
    "Missing required content item": "missing",
    "Missing conditional content item": "missing",
    "Incorrect content item value multiplicity": "number",
    "Incorrect relationship": "relationship",
    'found (,,"")': "empty",
    "Incorrect units": "unit",
    "not found in context group": "code",
    "present when condition not satisfied": "unwanted",
    "Missing value": "empty",
    "it has been replaced": "replaced",
}
_ERROR = re.compile(r"Error: Template (\w+) .*\[Row (\w+)\] .*?: (?:within )?(1(?:\.\d+)*): (.*)")
_CITATION = re.compile(r"TID (\w+)(?: row (\w+))?")


def pixelmed_errors(verdict: str) -> Errors:
    """Return the errors against a template in PixelMed's output.

    Errors against an IOD are left out, because the groups `cp335` and `iod` cover them.
    """
    errors: Errors = {}
    for tid, row, position, text in _ERROR.findall(verdict):
        kind = next((kind for words, kind in _PIXELMED_KINDS.items() if words in text), "other")
        errors.setdefault(f"{kind} {tid.upper()}/{row}", []).append(position)
    return errors


def plugin_errors(file: Path) -> Errors:
    """Return the faults that the `template` rules find in a report."""
    errors: Errors = {}
    with ElementIndex(file.read_bytes()) as index:
        for kind, faults in TemplateCheck(Instance(index)).faults.items():
            for fault in faults:
                tid, row = _CITATION.findall(fault.message)[0]
                key = f"{_PLUGIN_KINDS.get(kind, kind.name.lower())} {tid}/{row}"
                errors.setdefault(key, []).append(_position(fault.item))
    return errors


def _position(item: Item) -> str:
    own = (each for each in item.lineage() if each.tag in (0, TAGS["ContentSequence"]))
    return content_tree.position(next(own))


def compared(
    our: Mapping[str, Sequence[str]], their: Mapping[str, Sequence[str]]
) -> Iterator[tuple[str, int]]:
    """Yield each kind of agreement or disagreement, with the number of its content items.

    A kind reads like "only theirs: missing 10013/8". "Ours" is the plugin, and "theirs" is
    PixelMed.
    """
    for key in sorted({*our, *their}):
        one, other = set(our.get(key, ())), set(their.get(key, ()))
        sides = {"both": one & other, "only ours": one - other, "only theirs": other - one}
        yield from ((f"{side}: {key}", len(each)) for side, each in sides.items() if each)
