"""This module checks whether a code is a unit of case-sensitive UCUM. It converts no units."""

import functools
import itertools
import re
import string

from orthanc_conformance.rules import tables

# UCUM allows no spaces in annotations, but devices send them and readers accept them.
# Debian 12's Python gets `(?:x)*+` wrong where x fails halfway, so these groups are atomic.
_TOKEN = re.compile(r"(?s)(?P<a>\{[ -z|~]*+\})|(?P<u>(?>(?:[^./(){}\[\]]|\[[^\[\]]*+\])+))|.")
# In this grammar, `u` stands for a unit or a factor, and `a` for an annotation.
_COMPONENT = r"\(*(?:ua?|a)(?:\)a?)*"
_TERM = re.compile(rf"/?{_COMPONENT}(?>(?:[./]{_COMPONENT})*)")
_MAX_LENGTH = 1024


@functools.cache
def _symbols() -> frozenset[str]:
    table = tables.load("ucum")
    prefixed = (prefix + atom for prefix in table["Prefixes"] for atom in table["MetricAtoms"])
    # PS3.16 also builds units from these symbols.
    dicom = ("diop", "ppm", "[100]g", "[100]ml")
    return frozenset([*prefixed, *table["MetricAtoms"], *table["OtherAtoms"], *dicom])


def is_valid(code: str) -> bool:
    if len(code) > _MAX_LENGTH:
        return False
    tokens = list(_TOKEN.finditer(code))
    shape = "".join(token.lastgroup or token[0] for token in tokens)
    depths = list(itertools.accumulate((kind == "(") - (kind == ")") for kind in shape))
    if not _TERM.fullmatch(shape) or min(depths) < 0 or depths[-1]:
        return False
    return all(_is_unit_or_factor(token[0]) for token in tokens if token.lastgroup == "u")


def _is_unit_or_factor(text: str) -> bool:
    symbol = text.rstrip(string.digits)
    if not symbol:
        return True
    if symbol != text and symbol[-1] in "+-":
        symbol = symbol[:-1]
    # A factor has no exponent in UCUM, but PS3.16 gives it one in 10-6.mm2/s.
    return symbol in _symbols() or (symbol.isascii() and symbol.isdigit())
