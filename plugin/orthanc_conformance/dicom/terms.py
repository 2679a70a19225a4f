"""This module lists the defined terms of Specific Character Set (PS3.3 C.12.1.1.2).

It also works out which terms a misspelt value stands for.
"""

import re

# The values of Specific Character Set; empty for the default repertoire.
Terms = tuple[str, ...]

UTF_8 = "ISO_IR 192"
# These terms allow no code extension, so each must be the only value.
STAND_ALONE = (UTF_8, "GB18030", "GBK")

# The registration number of each part of ISO 8859.
ISO_8859 = {
    1: 100,
    2: 101,
    3: 109,
    4: 110,
    5: 144,
    6: 127,
    7: 126,
    8: 138,
    9: 148,
    11: 166,
    15: 203,
}
_SINGLE_BYTE = (*ISO_8859.values(), 13)
_MULTI_BYTE = (87, 159, 149, 58)

WITHOUT_EXTENSION = {f"ISO_IR {number}": number for number in _SINGLE_BYTE}
WITH_EXTENSION = {f"ISO 2022 IR {number}": number for number in (6, *_SINGLE_BYTE, *_MULTI_BYTE)}
DEFINED = frozenset({*STAND_ALONE, *WITHOUT_EXTENSION, *WITH_EXTENSION})

_MULTI_BYTE_TERMS = [f"ISO 2022 IR {number}" for number in _MULTI_BYTE]


def _fold(value: str) -> str:
    return re.sub(r"[ _-]", "", value).upper()


_SPELLINGS = {
    **{_fold(term): term for term in DEFINED},
    **{f"ISO8859{part}": f"ISO_IR {number}" for part, number in ISO_8859.items()},
    **{f"ISOIR{number}": f"ISO 2022 IR {number}" for number in _MULTI_BYTE},
    **dict.fromkeys(("", "ISOIR6", "ASCII", "USASCII"), ""),
    **dict.fromkeys(("UTF8", "ISO2022IR192"), UTF_8),
    "LATIN1": "ISO_IR 100",
}


def spelt_right(value: str) -> str | None:
    """Return the defined term that one value stands for, or None if the value is unknown.

    The result is empty for the default repertoire.
    """
    return _SPELLINGS.get(_fold(value))


def intended(terms: Terms) -> Terms | None:
    """Return the well-formed Specific Character Set that `terms` stands for, or None if unclear."""
    meant = [spelt_right(value) for value in terms]
    named = list(dict.fromkeys(term for term in meant if term))
    alone = [term for term in named if term in STAND_ALONE]
    if None in meant or len(alone) > 1:
        return None
    if alone or not named:
        return tuple(alone)
    if not meant[0] or (named[0] in _MULTI_BYTE_TERMS and terms[0] != named[0]):
        named.insert(0, "")
    if len(named) == 1:
        return tuple(named)
    return tuple(dict.fromkeys(term.replace("ISO_IR", "ISO 2022 IR") for term in named))


def without_extension(terms: Terms) -> Terms:
    """Return the term without code extension, if `terms` names only one single-byte set.

    For example, "ISO 2022 IR 100" becomes "ISO_IR 100", because DCMTK 3.6.7 can convert a single
    set only under that form. The default repertoire becomes empty, and other values are unchanged.
    """
    named = [term for term in terms if term not in ("", "ISO 2022 IR 6")]
    if not named:
        return ()
    plain = named[0].replace("ISO 2022 IR", "ISO_IR")
    return (plain,) if len(terms) == 1 and plain in WITHOUT_EXTENSION else terms
