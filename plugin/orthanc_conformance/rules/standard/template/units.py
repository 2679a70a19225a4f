"""This module decides whether two codes are spellings of one unit. It never converts a number."""

import re
from collections import Counter
from fractions import Fraction

_PREFIXES = {"G": 9, "M": 6, "k": 3, "": 0, "d": -1, "c": -2, "m": -3, "u": -6, "n": -9}
# Each unit symbol maps to a factor, a base unit, and the power of that base unit.
_ATOMS: dict[str, tuple[Fraction, str, int]] = {
    **{atom: (Fraction(1), atom, 1) for atom in ("Gy", "Sv", "Bq", "mol", "m", "s", "g", "A", "V")},
    "sec": (Fraction(1), "s", 1),
    "min": (Fraction(60), "s", 1),
    "h": (Fraction(3600), "s", 1),
    "Hz": (Fraction(1), "s", -1),
    "Ci": (Fraction(37 * 10**9), "Bq", 1),
    "l": (Fraction(1, 1000), "m", 3),
    "L": (Fraction(1, 1000), "m", 3),
}
_SYMBOLS = "|".join(sorted(_ATOMS, key=len, reverse=True))
# Earlier editions wrote units without a separator, as in mGycm and Gym2. "min" and "mol" are tried
# first, so that their "m" is not read as a prefix.
_FACTOR = re.compile(rf"(?:(min|mol)|([{''.join(_PREFIXES)}]?)({_SYMBOLS}))\^?(-?\d)?[.* -]?")
_IGNORED = re.compile(r"\{[^{}]*\}|[()]")

_Magnitude = tuple[Fraction, frozenset[tuple[str, int]]]


def same(one: str, other: str) -> bool | None:
    """Return whether two codes mean the same unit, or None if either cannot be parsed."""
    if _IGNORED.sub("", one) == _IGNORED.sub("", other):
        return True
    first, second = _magnitude(one), _magnitude(other)
    return first == second if first and second else None


def _magnitude(unit: str) -> _Magnitude | None:
    """Return a unit's scale and the powers of its base units, or None if it cannot be parsed."""
    scale, powers = Fraction(1), Counter[str]()
    # PS3.16 writes mSv/mGy.cm for mSv/(mGy.cm).
    for part, text in enumerate(_IGNORED.sub("", unit).split("/")):
        position = len(text) if text == "1" else 0
        while position < len(text):
            factor = _FACTOR.match(text, position)
            if not factor:
                return None
            size, base, power = _ATOMS[factor[1] or factor[3]]
            exponent = int(factor[4] or 1) * (-1 if part else 1)
            scale *= (size * Fraction(10) ** _PREFIXES[factor[2] or ""]) ** exponent
            powers[base] += power * exponent
            position = factor.end()
    return scale, frozenset(each for each in powers.items() if each[1])
