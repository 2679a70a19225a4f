"""This module compares the name, birth date and sex of two patient records.

Devices spell one person's name in many ways. Letter case, accents, initials and the order of the
words therefore do not count as differences.

The comparisons are a part of `PatientMatcher`. Code outside this package asks the matcher.
"""

import dataclasses
import difflib
import enum
import functools
import re
import unicodedata
from typing import Protocol


class Demographics(Protocol):
    """A `Demographics` is any record that has a name, a birth date and a sex, as DICOM values."""

    @property
    def name(self) -> str: ...
    @property
    def birth_date(self) -> str: ...
    @property
    def sex(self) -> str: ...


class DemographicMatch(enum.IntEnum):
    """A `DemographicMatch` says how much two records differ. A higher value differs more."""

    SAME = 0  # Nothing differs, or nothing can be compared.
    RENAMED = 1  # Only the family name or the spelling differs.
    DOUBTFUL = 2  # One of given name, birth date and sex differs: a correction, or a twin.
    TWO_PEOPLE = 3  # The whole name differs, or at least two of name, birth date and sex do.


@dataclasses.dataclass(frozen=True)
class DemographicComparison:
    """A `DemographicComparison` says how much two records differ, and in which attributes."""

    match_level: DemographicMatch
    keywords: tuple[str, ...]  # The keywords of the attributes that differ.


_WORD = re.compile(r"[^\W_]+")
_LETTERS = str.maketrans(
    {"ø": "o", "ł": "l", "đ": "d", "ð": "d", "þ": "th", "ı": "i", "æ": "a", "œ": "o"}
    | dict.fromkeys("'’", "")
)
_SPELLED_OUT = re.compile(r"(?<=[aou])e|(?<=a)a")  # Müller is also Mueller, and Ås is Aas.
# A wrong character set leaves these traces. The second alternative is UTF-8 read as Latin-1.
_GARBLED = re.compile("[?\ufffd]|[\xc2-\xc5][\x80-\xbf]")
_UNKNOWN = (
    "unknown|unk|unidentified|unbekannt|inconnue?|onbekend|desconocid[oa]|anon|anonym[a-z]*"
    "|emergency|emerg|trauma|notfall|urgence|temp|temporary|noname|noid"
)
_NO_NAME = re.compile(rf"({_UNKNOWN}|nn|x{{2,}})\d*")
# These words can be a real name, or stand for a newborn. So the birth date is still compared.
_NO_NAME_YET = re.compile(r"(none|null|baby|babyboy|babygirl|newborn)\d*")
_NO_NUMBER = re.compile(rf"({_UNKNOWN}|none|null|na|nil|test|default)?|0+|1|9{{3,}}|x+")
_NO_BIRTH_DATES = ("00000000", "00010101", "18000101", "18581117", "18991230", "19000101")


def is_placeholder(number: str) -> bool:
    """Return whether a Patient ID or accession number is empty, or a stand-in such as UNKNOWN."""
    return bool(_NO_NUMBER.fullmatch("".join(_WORD.findall(number.casefold()))))


def compare(
    one: Demographics, other: Demographics, *, provisional: bool = True
) -> DemographicComparison:
    """Compare the name, birth date and sex of two records.

    With `provisional`, the temporary name and birth date of an unidentified patient do not count as
    differences.
    """
    name, birth = DemographicMatch.SAME, False
    if not (provisional and (is_unidentified(one) or is_unidentified(other))):
        if not (provisional and (_has_word(one, _NO_NAME_YET) or _has_word(other, _NO_NAME_YET))):
            name = _compare_names(one.name, other.name)
        birth = len({_birth_date(one), _birth_date(other)} - {""}) == 2
    sex = {one.sex.strip().upper(), other.sex.strip().upper()} == {"M", "F"}
    differences = {"PatientName": name, "PatientBirthDate": birth, "PatientSex": sex}
    keywords = tuple(keyword for keyword, differs in differences.items() if differs)
    if len(keywords) > 1:
        return DemographicComparison(DemographicMatch.TWO_PEOPLE, keywords)
    return DemographicComparison(DemographicMatch.DOUBTFUL if birth or sex else name, keywords)


def are_different_people(one: Demographics, other: Demographics) -> bool:
    """Return whether two records describe clearly different people.

    That is so if name, birth date and sex are all written differently. It is also so if more than
    the family name differs, and the birth date or the sex differs too. An identifier that is in any
    doubt does not make such records one patient.
    """
    if are_written_differently(one, other):
        return True
    keywords = compare(one, other).keywords
    named_apart = (
        "PatientName" in keywords
        and _compare_names(one.name, other.name) > DemographicMatch.RENAMED
    )
    return named_apart and len(keywords) > 1


def are_two_people(one: Demographics, other: Demographics) -> bool:
    """Return whether the whole name differs, or at least two of name, birth date and sex do."""
    return compare(one, other).match_level is DemographicMatch.TWO_PEOPLE


def may_be_one_person(one: Demographics, other: Demographics) -> bool:
    """Return whether two records differ by no more than a new family name or one slip of typing.

    Twins do not pass this test, and neither do a father and a son of the same name.
    """
    comparison = compare(one, other)
    if comparison.keywords == ("PatientBirthDate",):
        own, others = _birth_date(one), _birth_date(other)
        return sorted(own) == sorted(others) or sum(map(str.__ne__, own, others)) == 1
    if comparison.keywords == ("PatientSex",):
        return all(has_real_name(each) and _birth_date(each) for each in (one, other))
    return comparison.match_level <= DemographicMatch.RENAMED


def has_real_name(patient: Demographics) -> bool:
    """Return whether a record has a name that is not the placeholder of an unidentified patient."""
    return bool(_spelling(patient.name)) and not is_unidentified(patient)


def are_written_differently(one: Demographics, other: Demographics) -> bool:
    """Return whether both records have a name, a birth date and a sex, and all three differ."""
    return all(_written_differently(one, other))


def are_written_alike(one: Demographics, other: Demographics) -> bool:
    """Return whether the names are spelled alike, and neither birth date nor sex differs.

    This is the only evidence for two records that both lack an ID.
    """
    return _spelling(one.name) == _spelling(other.name) and not any(
        _written_differently(one, other)
    )


def _written_differently(one: Demographics, other: Demographics) -> list[bool]:
    """Return, for name, birth date and sex, whether both records have a value and the two differ.

    This makes no allowance for a temporary or a transliterated name.
    """
    own, others = (
        (_spelling(p.name), p.birth_date.strip(), p.sex.strip().upper()) for p in (one, other)
    )
    return [bool(a and b and a != b) for a, b in zip(own, others, strict=True)]


def _spelling(name: str) -> str:
    """Return the normalized words of the first component group that has any."""
    return next(filter(None, (" ".join(_words(group)) for group in name.split("="))), "")


def is_unidentified(patient: Demographics) -> bool:
    """Return whether the name is the placeholder of an unidentified patient, such as Unknown."""
    words = _words(patient.name)
    if words[:2] in (["do", "john"], ["do", "jane"]):  # `_words` turns "Doe" into "do".
        return not _birth_date(patient)
    return _has_word(patient, _NO_NAME)


def _has_word(patient: Demographics, pattern: re.Pattern[str]) -> bool:
    return any(map(pattern.fullmatch, _WORD.findall(patient.name.casefold())))


def _birth_date(patient: Demographics) -> str:
    """Return the birth date as eight digits, or an empty string if it is missing or a stand-in."""
    digits = re.sub(r"\D", "", patient.birth_date)[:8]
    return digits if len(digits) == 8 and digits not in _NO_BIRTH_DATES else ""


@functools.lru_cache(maxsize=1024)
def _compare_names(one: str, other: str) -> DemographicMatch:
    """Compare two names by their most similar component groups that are in the same script."""
    pairs = [(a, b) for a in one.split("=")[:3] for b in other.split("=")[:3] if _comparable(a, b)]
    return min((_compare_groups(*pair) for pair in pairs), default=DemographicMatch.SAME)


def _comparable(one: str, other: str) -> bool:
    """Return whether two component groups are in the same script, and neither is garbled."""
    if _GARBLED.search(f"{one} {other}"):
        return False
    return bool(script := _script(one)) and script == _script(other)


def _script(name: str) -> str:
    letters = [letter for letter in name if letter.isalpha()]
    if not letters:
        return "digits" if _WORD.search(name) else ""
    if any(letter.isascii() for letter in letters):
        return "LATIN"
    script = unicodedata.name(unicodedata.normalize("NFKC", letters[0])[0], "").partition(" ")[0]
    # A name that has only accented letters is another alphabet read in the wrong character set.
    return "" if script == "LATIN" else script


def _compare_groups(one: str, other: str) -> DemographicMatch:
    (family, given, rest), (other_family, other_given, other_rest) = _parts(one), _parts(other)
    own, others = family + given, other_family + other_given
    if (
        _all_occur_in(own, others + other_rest)
        or _all_occur_in(others, own + rest)
        or "".join(own) == "".join(others)
    ):
        return DemographicMatch.SAME
    if _any_resembles(given, other_given):
        return DemographicMatch.RENAMED
    if _any_resembles(family, other_family):
        return DemographicMatch.DOUBTFUL
    return DemographicMatch.TWO_PEOPLE


def _parts(group: str) -> tuple[list[str], list[str], list[str]]:
    """Return the words of the family name, of the given name and of the middle name."""
    if "^" not in group.strip("^ "):
        words = _words(group)
        return words[:1], words[1:], []
    family, given, middle, *_ = *group.split("^"), ""
    return _words(family), _words(given), _words(middle)


def _words(text: str) -> list[str]:
    """Return the words of a text in lower case, without accents, and with "ue" and the like
    shortened.
    """
    letters = unicodedata.normalize("NFKD", text).casefold().translate(_LETTERS)
    plain = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return _WORD.findall(_SPELLED_OUT.sub("", plain))


def _all_occur_in(words: list[str], others: list[str]) -> bool:
    """Return whether each of `words` occurs among `others`, in full or as an initial."""
    return all(any(_stands_for(word, other) for other in others) for word in words)


def _stands_for(one: str, other: str) -> bool:
    short, long = sorted((one, other), key=len)
    is_initial = len(short) == 1 and short.isascii() and short.isalpha()
    return short == long or (is_initial and long.startswith(short))


def _any_resembles(words: list[str], others: list[str]) -> bool:
    """Return whether any of `words` resembles any of `others`."""
    return any(_resembles(word, other) for word in words for other in others)


def _resembles(one: str, other: str) -> bool:
    short, long = sorted((one, other), key=len)
    if _stands_for(short, long) or (len(short) > 2 and long.startswith(short)):
        return True
    return difflib.SequenceMatcher(None, short, long).ratio() >= 0.75
