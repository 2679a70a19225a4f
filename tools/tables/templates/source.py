"""This module reads three files of `com/pixelmed/validate/` in Debian 13's source of `pixelmed`."""

import hashlib
from collections.abc import Iterable
from pathlib import Path
from xml.etree import ElementTree

from tools.runtime.steps import SetupError

EDITION = "PS3.16 of 2024-25, as transcribed in PixelMed 20250211"
CREDIT = "Facts from the transcription by David A. Clunie, PixelMed Publishing (BSD licence)"

_TEMPLATES = "DicomSRDescriptionsSource.xml"
_GROUPS = "standardcontextgroups.xml"
_SNOMED = "srtsctmapping.xml"
_SHA256 = {
    _TEMPLATES: "7f23f4c9e47a138591849b62a668f0dafd45e61fe543c361d10fb891efee1fc1",
    _GROUPS: "4d0578635cb7aceff36c39537689cfdffe1d3840f432a6e0babbbdfa9dd79a14",
    _SNOMED: "11f75635e150f44140bcb83a90c084847a08f28f97ef16988af17e5810370862",
}


class PixelMedSource:
    """A `PixelMedSource` holds PixelMed's templates, context groups and SNOMED mapping."""

    def __init__(self, folder: Path, older: Iterable[tuple[str, str]]) -> None:
        """Read the files in `folder`. Each pair in `older` is two more codes for one concept."""
        definitions = _read(folder / _TEMPLATES)
        self.templates = {each.attrib["tid"]: each for each in definitions.iter("definetemplate")}
        self.iods = list(definitions.iter("defineiod"))
        self._groups = {each.attrib["cid"]: each for each in _read(folder / _GROUPS)}
        snomed = (each.attrib for each in _read(folder / _SNOMED))
        self._forms: dict[str, set[str]] = {}
        for pair in (*((f"SCT:{each['sct']}", f"SRT:{each['srt']}") for each in snomed), *older):
            same = set(pair).union(*(self._forms.get(code, ()) for code in pair))
            self._forms.update(dict.fromkeys(same, same))

    def forms(self, concepts: Iterable[str]) -> list[str]:
        """Return these codes, followed by every other code for the same concepts."""
        given = list(dict.fromkeys(concepts))
        others = set[str]().union(*(self._forms.get(each, ()) for each in given))
        return given + sorted(others.difference(given))

    def is_closed(self, cid: str) -> bool:
        """Return whether the source has this context group, and the group is not extensible."""
        return cid in self._groups and self._groups[cid].get("extensible") == "F"

    def members(self, cid: str) -> list[str]:
        """Return the codes of a context group, or an empty list if the source lacks the group."""
        found = []
        for entry in self._groups.get(cid, ()):
            included = entry.get("cid")
            found += self.members(included) if included else [concept(entry.attrib, "")]
        return found


def concept(attributes: dict[str, str], role: str) -> str:
    """Return "scheme:value" from attributes such as `csdUnits` and `cvUnits`, or "" if absent."""
    value, scheme = attributes.get(f"cv{role}"), attributes.get(f"csd{role}")
    return f"{'SRT' if scheme == 'SNM3' else scheme}:{value}" if value and scheme else ""


def _read(file: Path) -> ElementTree.Element:
    advice = "Take it from com/pixelmed/validate/ in Debian's source package pixelmed 20250211."
    try:
        data = file.read_bytes()
    except OSError as error:
        raise SetupError(f"Cannot read {file}: {error.strerror}.\n{advice}") from error
    if hashlib.sha256(data).hexdigest() != _SHA256[file.name]:
        raise SetupError(f"{file} is not the pinned version.\n{advice}")
    return ElementTree.fromstring(data)
