"""This module fits the text of a worklist answer to the character set that a modality gets."""

import functools
import unicodedata

from pydicom import charset

from orthanc_conformance.dicom.keyword_tags import Tags, vr_of


def fit(tags: Tags, character_set: str) -> tuple[Tags, set[str]]:
    """Return a copy that `character_set` can encode, and the keywords whose text had to change.

    `character_set` is a value of Specific Character Set. A name loses the component groups that do
    not fit, if one that fits remains. In any other case, a letter loses its accent or becomes `?`.
    """
    fitted: Tags = {}
    changed: set[str] = set()
    for keyword, value in tags.items():
        if isinstance(value, list):
            items = [fit(item, character_set) for item in value]
            fitted[keyword] = [item for item, _ in items]
            changed.update(*(keywords for _, keywords in items))
        elif _fits(value, character_set):
            fitted[keyword] = value
        else:
            shorten = _fit_name if vr_of(keyword) == "PN" else _fit_text
            fitted[keyword] = "\\".join(shorten(v, character_set) for v in value.split("\\"))
            changed.add(keyword)
    return fitted, changed


def _fit_name(name: str, character_set: str) -> str:
    alphabetic, *others = name.split("=")
    groups = [alphabetic, *(group if _fits(group, character_set) else "" for group in others)]
    return _fit_text("=".join(groups).rstrip("=") or name, character_set)


def _fit_text(value: str, character_set: str) -> str:
    def substitute(character: str) -> str:
        bare = unicodedata.normalize("NFD", character)[0]
        return next((c for c in (character, bare) if _encodable(c, character_set)), "?")

    return "".join(map(substitute, unicodedata.normalize("NFC", value)))


def _fits(value: str, character_set: str) -> bool:
    return value.isascii() or all(_encodable(character, character_set) for character in value)


@functools.lru_cache(maxsize=16384)
def _encodable(character: str, character_set: str) -> bool:
    for term in character_set.split("\\"):
        codec = charset.python_encoding[term.strip()]
        try:
            if codec in charset.custom_encoders:  # Python's Japanese codecs hold more than DICOM's.
                charset.custom_encoders[codec](character)
            else:
                character.encode("ascii" if codec == charset.default_encoding else codec)
        except UnicodeError:
            continue
        return True
    return character.isascii()
