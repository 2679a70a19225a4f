"""This module has the names and half-lives of the radionuclides of CID 18 and CID 4020."""

import math
import re

_MINUTE, _HOUR, _DAY, _YEAR = 60.0, 3600.0, 86400.0, 365.2422 * 86400.0

# Tables of half-lives differ by a percent or two.
_HALF_LIFE_TOLERANCE = 0.05

# By element: its symbol, and each mass number's half-life in seconds, from ICRP Publication 107.
_ELEMENTS = {
    "Arsenic": ("As", {"70": 52.6 * _MINUTE, "72": 26.0 * _HOUR}),
    "Barium": ("Ba", {"133": 10.52 * _YEAR}),
    "Bromine": ("Br", {"75": 96.7 * _MINUTE, "76": 16.2 * _HOUR, "77": 57.036 * _HOUR}),
    "Carbon": ("C", {"11": 20.39 * _MINUTE, "14": 5700 * _YEAR}),
    "Chromium": ("Cr", {"51": 27.7025 * _DAY}),
    "Cobalt": ("Co", {"57": 271.74 * _DAY, "58": 70.86 * _DAY, "60": 5.2713 * _YEAR}),
    "Copper": (
        "Cu",
        {
            "60": 23.7 * _MINUTE,
            "61": 3.333 * _HOUR,
            "62": 9.673 * _MINUTE,
            "64": 12.7 * _HOUR,
            "67": 61.83 * _HOUR,
        },
    ),
    "Fluorine": ("F", {"18": 109.77 * _MINUTE}),
    "Gadolinium": ("Gd", {"153": 240.4 * _DAY}),
    "Gallium": ("Ga", {"66": 9.49 * _HOUR, "67": 3.2612 * _DAY, "68": 67.71 * _MINUTE}),
    "Germanium": ("Ge", {"68": 270.95 * _DAY}),
    "Gold": ("Au", {"198": 2.69517 * _DAY, "199": 3.139 * _DAY}),
    "Holmium": ("Ho", {"166": 26.8 * _HOUR}),
    "Indium": ("In", {"111": 2.8047 * _DAY, "113m": 1.6579 * _HOUR}),
    "Iodine": (
        "I",
        {"123": 13.27 * _HOUR, "124": 4.176 * _DAY, "125": 59.4 * _DAY, "131": 8.0207 * _DAY},
    ),
    "Iridium": ("Ir", {"191m": 4.94}),
    "Iron": ("Fe", {"52": 8.275 * _HOUR, "59": 44.495 * _DAY}),
    "Krypton": ("Kr", {"81m": 13.1, "85": 10.756 * _YEAR}),
    "Lead": ("Pb", {"203": 51.873 * _HOUR}),
    "Lutetium": ("Lu", {"177": 6.647 * _DAY}),
    "Manganese": ("Mn", {"51": 46.2 * _MINUTE, "52": 5.591 * _DAY, "52m": 21.1 * _MINUTE}),
    "Niobium": ("Nb", {"90": 14.6 * _HOUR}),
    "Nitrogen": ("N", {"13": 9.965 * _MINUTE}),
    "Oxygen": ("O", {"14": 70.606, "15": 122.24}),
    "Phosphorus": ("P", {"32": 14.263 * _DAY}),
    "Potassium": ("K", {"38": 7.636 * _MINUTE, "42": 12.36 * _HOUR, "43": 22.3 * _HOUR}),
    "Radium": ("Ra", {"223": 11.43 * _DAY}),
    "Rhenium": ("Re", {"186": 3.7183 * _DAY, "188": 17.004 * _HOUR}),
    "Rubidium": ("Rb", {"82": 1.273 * _MINUTE}),
    "Ruthenium": ("Ru", {"97": 2.9 * _DAY}),
    "Samarium": ("Sm", {"153": 46.5 * _HOUR}),
    "Scandium": ("Sc", {"43": 3.891 * _HOUR, "44": 3.97 * _HOUR}),
    "Selenium": ("Se", {"73": 7.15 * _HOUR, "75": 119.779 * _DAY}),
    "Sodium": ("Na", {"22": 2.6019 * _YEAR, "24": 14.959 * _HOUR}),
    "Strontium": ("Sr", {"85": 64.84 * _DAY, "87m": 2.815 * _HOUR, "89": 50.53 * _DAY}),
    "Tantalum": ("Ta", {"178": 9.31 * _MINUTE}),
    "Technetium": ("Tc", {"94m": 52.0 * _MINUTE, "99m": 6.015 * _HOUR}),
    "Terbium": ("Tb", {"152": 17.5 * _HOUR}),
    "Thallium": ("Tl", {"201": 72.912 * _HOUR}),
    "Titanium": ("Ti", {"45": 184.8 * _MINUTE}),
    "Xenon": ("Xe", {"127": 36.4 * _DAY, "133": 5.243 * _DAY}),
    "Ytterbium": ("Yb", {"169": 32.026 * _DAY}),
    "Yttrium": ("Y", {"86": 14.74 * _HOUR, "90": 64.1 * _HOUR}),
    "Zinc": ("Zn", {"62": 9.186 * _HOUR}),
    "Zirconium": ("Zr", {"89": 78.41 * _HOUR}),
}

HALF_LIVES = {
    f"{symbol}-{mass}": seconds
    for symbol, isotopes in _ELEMENTS.values()
    for mass, seconds in isotopes.items()
}

_SYMBOLS = {
    spelling: symbol for element, (symbol, _) in _ELEMENTS.items() for spelling in (element, symbol)
}
# The standard writes "^18^Fluorine", "Ammonia N^13^" and "Krypton^81m", and people write
# "Ga-68 PSMA", "[18F]FDG" and "Tc99m".
_MASS_THEN_WORD = re.compile(r"(?<!\d)(\d{2,3}m?)\^?([A-Z][a-z]*)")
_WORD_THEN_MASS = re.compile(r"(?<![A-Z])([A-Z][a-z]*)[- ^]?(\d{2,3}m?)(?!\d)")


def nuclide_named(meaning: str) -> str | None:
    """Return the nuclide that a code meaning names, as in "F-18", or None unless it names one."""
    pairs = _WORD_THEN_MASS.findall(meaning)
    pairs += [(word, mass) for mass, word in _MASS_THEN_WORD.findall(meaning)]
    named = {f"{_SYMBOLS.get(word)}-{mass}" for word, mass in pairs} & HALF_LIVES.keys()
    return named.pop() if len(named) == 1 else None


def element_name(symbol: str) -> str:
    """Return the English name of the element that has this symbol."""
    return next(element for element, (own, _) in _ELEMENTS.items() if own == symbol)


def is_half_life_of(nuclide: str, seconds: float) -> bool:
    """Return whether `seconds` is the half-life of the nuclide, within the tolerance."""
    return math.isclose(seconds, HALF_LIVES[nuclide], rel_tol=_HALF_LIFE_TOLERANCE)


def decayed(activity: float, half_life: float, seconds: float) -> float:
    """Return the activity that is left after `seconds`. A negative time gives an
    earlier activity.
    """
    return activity * math.exp2(min(-seconds / half_life, 200))
