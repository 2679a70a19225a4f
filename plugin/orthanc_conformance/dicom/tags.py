"""This module provides the dictionary's facts about tags and VRs, in forms that are fast."""

from orthanc_conformance.dicom.dictionary import ELEMENTS, entry_of

# A keyword such as "CodeMeaning", or a tag such as 0x00080104.
Key = str | int

# The value representations that Specific Character Set applies to.
TEXT_VRS = frozenset({"SH", "LO", "ST", "LT", "UT", "UC", "PN"})
STRING_VRS = TEXT_VRS | {"AE", "AS", "CS", "DA", "DS", "DT", "IS", "TM", "UI", "UR"}
SINGLE_VALUED_VRS = frozenset({"LT", "ST", "UR", "UT"})  # Here a backslash is ordinary text.
# The explicit header of a long VR has a 32-bit length (PS3.5 7.1.2). All other VRs are short.
LONG_VRS = frozenset("OB OD OF OL OV OW SQ SV UC UN UR UT UV".split())  # noqa: SIM905
SHORT_VRS = frozenset("AE AS AT CS DA DS DT FD FL IS LO LT PN SH SL SS ST TM UI UL US".split())  # noqa: SIM905

SEQUENCE_TAGS = frozenset(tag for tag, entry in ELEMENTS.items() if entry[0] == "SQ")
TEXT_TAGS = frozenset(tag for tag, entry in ELEMENTS.items() if entry[0] in TEXT_VRS)

ITEM = 0xFFFEE000
ITEM_DELIMITER = 0xFFFEE00D
SEQUENCE_DELIMITER = 0xFFFEE0DD
UNDEFINED_LENGTH = 0xFFFFFFFF


class _Tags(dict[Key, int]):
    """A `_Tags` maps a keyword to its tag, and a tag to itself."""

    def __missing__(self, key: Key) -> int:
        if isinstance(key, int):
            return key
        raise KeyError(f"{key!r} is no DICOM keyword")


TAGS: dict[Key, int] = _Tags({entry[4]: tag for tag, entry in ELEMENTS.items()})
# The sequences that are not hidden. See `ElementIndex`.
VISIBLE_SEQUENCE_TAGS = SEQUENCE_TAGS - {TAGS["OriginalAttributesSequence"]}


def tag_set(*keywords: str) -> frozenset[int]:
    """Return the tags of the keywords. One argument may hold several, separated by spaces."""
    return frozenset(TAGS[keyword] for keyword in " ".join(keywords).split())


def is_private(tag: int) -> bool:
    return bool(tag & 0x10000)


def creator_tag(tag: int) -> int:
    """Return the tag of the Private Creator element that reserves the block of a private tag."""
    return tag & 0xFFFF0000 | tag >> 8 & 0xFF


def name_of(tag: int) -> str:
    """Return the name of a tag for use in a path.

    The name is the keyword, or the number if there is no keyword. A tag of a repeating group gets
    both, because its keyword alone does not say which group is meant.
    """
    entry = ELEMENTS.get(tag)
    if entry and entry[4]:
        return entry[4]
    number = f"({tag >> 16:04X},{tag & 0xFFFF:04X})"
    return entry[4] + number if (entry := entry_of(tag)) else number


def title_of(key: Key) -> str:
    """Return an attribute's name, such as "Code Meaning". Raises KeyError if it has none."""
    if entry := entry_of(TAGS[key]):
        return entry[2]
    raise KeyError(key)


def vr_of(tag: int) -> str:
    """Return the dictionary's VR for a tag: the first if it lists several, and UN if none."""
    if tag & 0xFFFF == 0:
        return "UL"
    return entry[0][:2] if (entry := entry_of(tag)) else "UN"
