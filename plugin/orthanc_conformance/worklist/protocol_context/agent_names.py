"""This module knows the everyday names of the radiopharmaceuticals in CID 25 and CID 4021.

Many agents can be labelled with one of several nuclides. A name that leaves the agent or the
nuclide open is never taken for one code, even if the standard has a code for only one of them.
"""

import collections
import re
import unicodedata
from typing import NamedTuple

from orthanc_conformance.rules.nuclear.nuclides import element_name, nuclide_named

# Each of these names means one agent with one nuclide. The key is the Code Value.
_COMPLETE_NAMES = {
    # Technetium-99m
    "96390006": "MDP, medronate",
    "53951001": "HDP, HMDP, oxidronate",
    "424299003": "MIBI, sestamibi, Cardiolite",
    "424118002": "tetrofosmin, Myoview",
    "446536001": "MAG3, mertiatide",
    "24511001": "DMSA, succimer",
    "85693008": "MAA, macroaggregated albumin",
    "77313009": "HMPAO, exametazime, Ceretec",
    "766886003": "ECD, bicisate, Neurolite",
    "764821009": "PYP, pyrophosphate",
    "4832001": "mebrofenin, BrIDA, Choletec",
    "3040004": "disofenin, DISIDA",
    "5931004": "sulfur colloid, sulphur colloid",
    "19495007": "pertechnetate, sodium pertechnetate, TcO4",
    "447125008": "Technegas",
    # Fluorine-18
    "35321007": "FDG, fluorodeoxyglucose, fludeoxyglucose",
    "129501009": "NaF, sodium fluoride",
    "126758": "PSMA-1007",
    "C116352": "DCFPyL, piflufolastat, Pylarify",
    "457000009": "fluciclovine, FACBC, Axumin",
    "456992002": "FCH, fluorocholine",
    "5811000122108": "FDOPA, fluorodopa",
    "424708001": "FET",
    "926372005": "FES, fluoroestradiol",
    "129502002": "FLT",
    "422598008": "FMISO",
    "712736002": "florbetaben, Neuraceq",
    "456995000": "florbetapir, Amyvid",
    "456997008": "flutemetamol, Vizamyl",
    "879808000": "flortaucipir, Tauvid",
    "126718": "flurpiridaz",
    # Other nuclides
    "C118961": "PSMA-11, gozetotide",
    "724025002": "Netspot",
    "781259000": "Lutathera",
    "724024003": "Xofigo",
    "429296007": "ioflupane, DaTscan",
    "446800006": "pentetreotide, Octreoscan",
    "395894004": "SeHCAT",
    "126500": "PiB",
    "129508003": "ammonia",
    "73685002": "thallium, thallous chloride",
    "129503007": "rubidium, rubidium chloride",
}
# Each of these names needs its nuclide, and even then may stand for several agents.
_OPEN_NAMES = {
    "PSMA": "126758 C116352 C96234 C118961 126759 C116887",
    "DOTATATE": "724025002 781259000",
    "DOTATOC": "C2713594",
    "MIBG": "395787009 395789007",
    "DTPA": "430276001 29218008 42728008 29348008",
    "HIDA": "4832001 3040004 7281000",
    "choline": "126703 456992002",
    "NaI": "67690002 422980002 111160004",
    "iodide": "67690002 422980002 111160004",
}


class Candidates(NamedTuple):
    """A `Candidates` has the Code Values of the agents that a name can stand for."""

    code_values: list[str]
    is_complete: bool  # This is false if the name leaves the nuclide open.


def folded(name: str) -> str:
    """Return a name without its letter case, punctuation, spaces and superscripts."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name)).casefold()


def index(meanings: dict[str, str]) -> dict[str, Candidates]:
    """Return the candidates by folded name. `meanings` has each Code Meaning by its Code Value."""
    with_nuclide: dict[str, list[str]] = collections.defaultdict(list)
    without: dict[str, list[str]] = collections.defaultdict(list)
    for value, meaning in meanings.items():
        if not (nuclide := nuclide_named(meaning)):
            continue
        spellings = _spellings(nuclide)
        complete = list(map(folded, _COMPLETE_NAMES.get(value, "").split(",")))
        opened = [folded(name) for name, values in _OPEN_NAMES.items() if value in values.split()]
        everyday = {*complete, *opened} - {""}
        names = {*everyday, _without_nuclide(meaning, spellings)}
        pairs = [(spelling, name) for spelling in spellings for name in names]
        # People also write the element alone, as in "Ga-DOTATATE".
        pairs += [(folded(nuclide.partition("-")[0]), name) for name in everyday]
        for name in {
            *(a + b for a, b in pairs),
            *(b + a for a, b in pairs),
            *filter(None, complete),
        }:
            with_nuclide[name].append(value)
        for name in names - {""}:
            without[name].append(value)
    return {name: Candidates(values, False) for name, values in without.items()} | {
        name: Candidates(values, True) for name, values in with_nuclide.items()
    }


def _spellings(nuclide: str) -> list[str]:
    """Return the folded ways to write a nuclide, the longest first."""
    symbol, mass = nuclide.split("-")
    element = element_name(symbol)
    ways = (element + symbol + mass, element + mass, mass + element, symbol + mass, mass + symbol)
    return list(map(folded, ways))


def _without_nuclide(meaning: str, spellings: list[str]) -> str:
    either = "|".join(spellings)
    return re.sub(f"^({either})|({either})$", "", folded(meaning), count=1)
