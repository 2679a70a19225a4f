"""This module tells real UTF-8 from text in another encoding that is valid UTF-8 by chance.

For example, the Polish name RÓŻA in Latin-2 is valid UTF-8, and so is NESTLÉ® in Latin-1.
"""

import re
import unicodedata

# Phonetic signs and rare scripts. Ordinary single-byte text turns into these if read as UTF-8.
_UNLIKELY = re.compile("[\u0240-\u02ff\u0340-\u036f\u0700-\u08ff]")
_WORD = re.compile(r"[^\x00-@\[-`{-\x7f]+")  # ASCII letters and all characters beyond ASCII.


def is_utf8(raw: bytes) -> bool:
    """Return whether the bytes are valid UTF-8 and have no escape character."""
    try:
        raw.decode()
    except UnicodeDecodeError:
        return False
    return 0x1B not in raw


def looks_like_utf8(raw: bytes, other_reading: str) -> bool:
    """Return whether the bytes are more likely to be UTF-8 than to mean `other_reading`."""
    if raw.isascii() or not is_utf8(raw) or _UNLIKELY.search(raw.decode()):
        return False
    # In a multi-byte set any bytes look like words, so only a single-byte reading is evidence.
    single_byte = len(other_reading) == len(raw)
    words = (word for word in _WORD.findall(other_reading) if not word.isascii())
    return not (single_byte and all(map(_is_natural, words)))


def _is_natural(word: str) -> bool:
    """Return whether a word has only letters, in upper case, lower case or capitalised."""
    letters = all(unicodedata.category(c)[0] in "LM" and c not in "ªµº" for c in word)
    return letters and word in (word.upper(), word.lower(), word.capitalize())
