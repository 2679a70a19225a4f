"""This module generates the tables of UCUM's symbols and of the units that PS3.16 lists."""

from pathlib import Path
from xml.etree import ElementTree

from tools.tables import concepts

# pydicom lacks these units, because it has only those of today's context groups.
_FROM_TEMPLATES_AND_ANNEX_G = {"1": ["unary"], "{pixel}": ["Pixels"]}
# CID 85 put the annotation first for many years, and PET software still does.
_FROM_EARLIER_EDITIONS = (
    "{SUVbw}g/ml",
    "{SUVlbm}g/ml",
    "{SUVlbm(James128)}g/ml",
    "{SUVlbm(Janma)}g/ml",
    "{SUVibw}g/ml",
    "{SUVbsa}cm2/ml",
)


def ucum_symbols(essence: Path) -> dict[str, object]:
    """Return the table of prefixes and units in ucum-essence.xml."""
    root = ElementTree.parse(essence).getroot()
    units = root.findall("{*}base-unit") + root.findall("{*}unit")
    return {
        "Edition": f"UCUM {root.attrib['version']} of {root.attrib['revision-date']}",
        "Source": "ucum-essence.xml, copyright Regenstrief Institute, Inc.; see ucum.org/license",
        "Prefixes": [prefix.attrib["Code"] for prefix in root.findall("{*}prefix")],
        "MetricAtoms": [unit.attrib["Code"] for unit in units if unit.get("isMetric") != "no"],
        "OtherAtoms": [unit.attrib["Code"] for unit in units if unit.get("isMetric") == "no"],
    }


def standard_units() -> dict[str, object]:
    """Return the table of the units in PS3.16, each with its meanings."""
    meanings: dict[str, set[str]] = {value: set() for value in _FROM_EARLIER_EDITIONS}
    for value, _, meaning in concepts.of_scheme("UCUM"):
        meanings.setdefault(value, set()).add(meaning)
    for value, more in _FROM_TEMPLATES_AND_ANNEX_G.items():
        meanings.setdefault(value, set()).update(more)
    return {
        "Edition": concepts.EDITION,
        "Meanings": {value: sorted(meanings[value]) for value in sorted(meanings)},
    }
