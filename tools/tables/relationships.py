"""This module generates the table of the relationships that each SR IOD allows.

New editions of PS3.3 only add relationships. So a relationship is forbidden only if the published
table lacks it and the newest DCMTK, which follows each edition, refuses it. An IOD with no
published table is not checked. The list of 2020, whose rows are inferred, can only allow more.
"""

import itertools
import os
import re
import struct
import subprocess
import tempfile
from collections.abc import Collection
from pathlib import Path
from xml.etree import ElementTree

from pydicom import uid

from orthanc_conformance.dicom.tags import TAGS
from orthanc_conformance.rules.content_tree import RELATIONSHIP_TYPES, VALUE_TYPES
from tools.runtime import debian
from tools.tables.files import read_csv
from tools.tables.iods.sources import DOCBOOK

Relationship = tuple[str, str, str]  # Source, relationship type and target.

# The key is the last number of the IOD's section in PS3.3 A.35.
_IODS = {
    1: uid.BasicTextSRStorage,
    2: uid.EnhancedSRStorage,
    3: uid.ComprehensiveSRStorage,
    4: uid.KeyObjectSelectionDocumentStorage,
    5: uid.MammographyCADSRStorage,
    6: uid.ChestCADSRStorage,
    7: uid.ProcedureLogStorage,
    8: uid.XRayRadiationDoseSRStorage,
    9: uid.SpectaclePrescriptionReportStorage,
    10: uid.ColonCADSRStorage,
    11: uid.MacularGridThicknessAndVolumeReportStorage,
    12: uid.ImplantationPlanSRStorage,
    13: uid.Comprehensive3DSRStorage,
    14: uid.RadiopharmaceuticalRadiationDoseSRStorage,
    15: uid.ExtensibleSRStorage,
    16: uid.AcquisitionContextSRStorage,
    17: uid.SimplifiedAdultEchoSRStorage,
    18: uid.PatientRadiationDoseSRStorage,
    19: uid.PlannedImagingAgentAdministrationSRStorage,
    20: uid.PerformedImagingAgentAdministrationSRStorage,
    22: uid.EnhancedXRayRadiationDoseSRStorage,
    23: uid.WaveformAnnotationSRStorage,
}
_BY_REFERENCE = (3, 5, 6, 10, 13, 15, 23)
_NOT_CHECKED = (22,)  # A site that refuses by `cp335` would refuse more after an upgrade.
# Observation context may be set for any sub-tree (PS3.3 C.17.5), and these relationships name an
# observer or a participant. They are allowed even where a table omits them.
_OBSERVERS = {
    ("CONTAINER", "HAS OBS CONTEXT", each) for each in ("TEXT", "CODE", "UIDREF", "PNAME")
}


class _Dsrdump:
    """A `_Dsrdump` finds out which relationships the dsrdump of Debian sid accepts."""

    def __init__(self) -> None:
        self._tree = debian.unpack("sid", ["dcmtk"])
        self.version = self._run("--version").split()[2]

    def accepted(self, sop_class: str) -> set[Relationship]:
        """Try every relationship from each value type that the root can reach."""
        accepted: set[Relationship] = set()
        routes: dict[str, list[Relationship]] = {"CONTAINER": []}
        sources = ["CONTAINER"]
        for source in sources:
            tried = list(itertools.product([source], RELATIONSHIP_TYPES, VALUE_TYPES))
            for number in self._kept(sop_class, routes[source], tried):
                accepted.add(relationship := tried[number])
                if (target := relationship[2]) not in routes:
                    routes[target] = [*routes[source], relationship]
                    sources.append(target)
        return accepted

    def _kept(
        self, sop_class: str, route: list[Relationship], tried: list[Relationship]
    ) -> list[int]:
        modality = "KO" if sop_class == uid.KeyObjectSelectionDocumentStorage else "SR"
        header = _encode(
            SOPClassUID=sop_class,
            SOPInstanceUID="2.25.1",
            Modality=modality,
            StudyInstanceUID="2.25.2",
            SeriesInstanceUID="2.25.3",
        )
        # Each relationship gets its own file, because dsrdump stops at the first that it refuses.
        with tempfile.TemporaryDirectory() as folder:
            files = [Path(folder, str(number)) for number in range(len(tried))]
            for file, relationship in zip(files, tried, strict=True):
                content = _item(relationship, f"probe{file.name}")
                for step in reversed([("", "", "CONTAINER"), *route]):
                    content = _item(step, "route", content)
                file.write_bytes(header + content)
            dump = self._run("--quiet", "--ignore-item-errors", *map(str, files))
        return [int(number) for number in re.findall(r'"probe(\d+)"', dump)]

    def _run(self, *arguments: str) -> str:
        command = [*self._tree.command("usr/bin/dsrdump"), *arguments]
        environment = os.environ | {"DCMDICTPATH": self._tree.dicom_dictionaries}
        return subprocess.run(command, env=environment, capture_output=True, text=True).stdout


def _item(relationship: Relationship, name: str, child: bytes = b"") -> bytes:
    code = _encode(CodeValue="1", CodingSchemeDesignator="99PROBE", CodeMeaning=name)
    return _encode(
        RelationshipType=relationship[1],
        ValueType=relationship[2],
        ConceptNameCodeSequence=_encode(Item=code),
        ContinuityOfContent="SEPARATE",
        ContentSequence=child and _encode(Item=child),
    )


def _encode(**attributes: str | bytes) -> bytes:
    """Encode the attributes in Implicit VR. pydicom would take minutes for the 20,000 files."""
    data = b""
    for keyword, value in attributes.items():
        raw = value.encode() if isinstance(value, str) else value
        raw += (b"\0" if keyword.endswith("UID") else b" ") * (len(raw) % 2)
        if raw:
            data += struct.pack("<HHI", *divmod(TAGS[keyword], 0x10000), len(raw)) + raw
    return data


def sr_relationships(standard: Path) -> dict[str, object]:
    """Return the table of allowed relationships, by SOP Class."""
    dsrdump, published = _Dsrdump(), _published()
    earlier = read_csv(standard / "sr-relationships.csv")
    iods = {}
    for number, sop_class in _IODS.items():
        section = f"A.35.{number}"
        allowed: set[Relationship] = set()
        if section in published and number not in _NOT_CHECKED:
            allowed = published[section] | dsrdump.accepted(sop_class) | _OBSERVERS
            for row in (row for row in earlier if row["section"] == section):
                allowed |= _expand(row["source_types"], row["relationship"], row["target_types"])
        targets: dict[str, list[str]] = {}
        for source, kind, target in sorted(allowed):
            targets.setdefault(f"{source} {kind}", []).append(target)
        iods[sop_class] = {
            "Name": sop_class.name.removesuffix(" Storage"),
            "Section": section,
            "ByReference": number in _BY_REFERENCE,
            "Targets": {key: " ".join(each) for key, each in targets.items()},
        }
    return {"Edition": f"PS3.3 {DOCBOOK.edition}, widened to DCMTK {dsrdump.version}", "Iods": iods}


def _published() -> dict[str, set[Relationship]]:
    """Return the tables of Relationship Content Constraints in PS3.3, by section."""
    found = {}
    for table in ElementTree.fromstring(DOCBOOK.read("part03.xml")).iterfind(".//{*}table"):
        section = table.get("label", "").partition("-")[0]
        if section.startswith("A.35.") and "Source Value Type" in "".join(table.itertext()):
            rows = table.iterfind("{*}tbody/{*}tr")
            cells = ([" ".join(" ".join(cell.itertext()).split()) for cell in row] for row in rows)
            found[section] = set[Relationship]().union(*(_expand(*each) for each in cells))
    return found


def _expand(sources: str, kinds: str, targets: str) -> set[Relationship]:
    ends = _named(sources, VALUE_TYPES), _named(targets, VALUE_TYPES)
    return set(itertools.product(ends[0], _named(kinds, RELATIONSHIP_TYPES), ends[1]))


def _named(text: str, terms: Collection[str]) -> list[str]:
    """Return the terms that a cell names, or all other terms if the cell starts with "any"."""
    every = text.lower().startswith("any")
    return [term for term in terms if bool(re.search(rf"\b{term}\b", text)) != every]
