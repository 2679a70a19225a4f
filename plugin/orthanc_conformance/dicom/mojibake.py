"""Tells UTF-8 from text in another set whose bytes happen to be valid UTF-8.

Polish RÓŻA in Latin-2 is valid UTF-8, and so is NESTLÉ® in Latin-1.
"""

import re
import unicodedata

# Phonetic signs and rare scripts: where ordinary pairs of letters and signs land by chance.
_UNLIKELY = re.compile("[\u0240-\u02ff\u0340-\u036f\u0700-\u08ff]")
_WORD = re.compile(r"[^\x00-@\[-`{-\x7f]+")  # Anything but ASCII that is no letter.


def is_utf8(raw: bytes) -> bool:
    try:
        raw.decode()
    except UnicodeDecodeError:
        return False
    return 0x1B not in raw


def looks_like_utf8(raw: bytes, other_reading: str) -> bool:
    """Whether UTF-8 explains the bytes better than the other way to read them does."""
    if raw.isascii() or not is_utf8(raw) or _UNLIKELY.search(raw.decode()):
        return False
    # Any bytes look like words in a multi-byte set, so that reading proves nothing.
    single_byte = len(other_reading) == len(raw)
    words = (word for word in _WORD.findall(other_reading) if not word.isascii())
    return not (single_byte and all(map(_is_natural, words)))


def _is_natural(word: str) -> bool:
    letters = all(unicodedata.category(c)[0] in "LM" and c not in "ªµº" for c in word)
    return letters and word in (word.upper(), word.lower(), word.capitalize())
