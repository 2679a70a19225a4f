"""This module turns the standard's English into conditions.

A clause that it cannot parse becomes `UNKNOWN`.
"""

import re
from collections.abc import Callable, Iterable, Iterator

from pydicom.datadict import DicomDictionary, dictionary_description, tag_for_keyword  # type: ignore[attr-defined]

from orthanc_conformance.dicom.tags import vr_of
from orthanc_conformance.rules.standard.iod.questions import NUMBER_VRS, spelled_number
from tools.tables.iods import logic
from tools.tables.iods.logic import UNKNOWN, Condition, Presence, all_of, any_of, key_of, no
from tools.tables.iods.written import PHRASES

_TAG = re.compile(r" ?\(([0-9A-Fa-f]{4}), ?([0-9A-Fa-f]{4})\)")
_NAMES = {entry[2].lower(): tag for tag, entry in DicomDictionary.items() if entry[2]}
_UNTAGGED = re.compile(
    r"(?<![\w@-])((?:[A-Z][\w/'-]* (?:of |per )?)+?)(?=Value \d|is |equals |has |= |$)"
)
_CODE = re.compile(r'\(([\w-]+), ?(?:DCM|SCT|SRT|LN|UCUM), ?"[^"]*"\)|\[(?:DCM)_(\w+)\]')
# These words say where an attribute is or what a value means. They do not change a condition.
_ASIDES = re.compile(
    r" (?:of|for|in) this (?:frame|Frame|Item|Sequence Item|Sequence item|SOP Instance)\b"
    r"| \((?:[A-Z]?[a-z]++[ -]?|[A-Z]{2,3} )+\)"
    r"| in the (?:\[sect_[^]]+\]|(?:[A-Z][\w-]* |image )+Module)"
    r"|\b(?:[Tt]he )?Attribute (?=@)"
    r'|(?<=is )(?:[A-Z][A-Za-z]* )+Storage \((?=")|(?<=\d")\)'
)
_VALUE = r'(?:"[^"]+"|[A-Z0-9][A-Z0-9_.+/-]*(?: [A-Z0-9][A-Z0-9_]*)*(?![a-z])|[@#][\w-]+)'
_VALUES = rf"(?P<values>{_VALUE}(?:(?:,? or |,? and |, ){_VALUE})*)"
_SUBJECT = re.compile(
    r"(?:either |both )?(?:(?:[Tt]he |any |a |one )?[Vv]alues? (?:of|for) )?(?:the )?"
    r"(?:(?:[Vv]alue (?P<before>\d)|(?P<ordinal>first|second|third) value) of )?(?:the )?"
    r"(?P<keys>@\w+(?:(?:,? or |,? and |, )(?:the )?@\w+)*)"
    r"(?:,? [Vv]alue(?: (?P<after>\d),?)?)? (?P<rest>.*)"
)
_CONNECTIVE = re.compile(r"(,? (?:and|or|AND|OR|but)(?: if| when)?,? )")
_ORDINALS = {"first": "1", "second": "2", "third": "3"}
_IS = (
    r"(?:is present (?:and|with) )?(?:is equal to|is set to|is one of(?: the following)?:?|is"
    r"|equals?(?: to)?|=|(?:has |contains )?(?:a |the )?values?(?: of| is)?|contains|includes"
    r"|(?:contains|has) (?:an [Ii]tem with )?(?:the |a )(?:code )?value(?: of)?|points to|is:"
    r"|(?:includes|contains) the Tag for)(?: either)?"
)
_SENTENCE = re.compile(r"(?<=[.;]) (?=[A-Za-z])|,? (?=[Mm]ay be present otherwise)|, (?=shall not)")
_REQUIRED = re.compile(
    r"(?:\b(?:[Rr]equired|[Ss]hall be present|[Ss]hall be included),?(?: only)? (?:if|when):?"
    r"|^Required for(?= first)|^Include if) (.*)"
)
_FORBIDDEN = re.compile(r"(?:[Ss]hall|[Mm]ay) not be (?:present|used),? (?:if|when) (.*)")
_PERMITTED = re.compile(r"\b[Mm]ay (?:also |only |otherwise )?be (?:present|included|sent)(.*)")


def presence(text: str) -> Presence:
    """Return when an attribute or module is required or allowed, from its description."""
    required, permitted, forbidden = [], [], []
    for sentence in sentences(text):
        if found := _FORBIDDEN.search(sentence):
            forbidden.append(condition(found[1]))
        elif found := _REQUIRED.search(sentence):
            required.append(condition(found[1]))
        elif found := _PERMITTED.search(sentence):
            when = re.fullmatch(r"(?:,? otherwise)?,?(?: only)? (?:if|when) (.*)", found[1])
            permitted.append(condition(when[1]) if when else True)
        elif re.match("Required (?!to)", sentence):
            required.append(UNKNOWN)
    tolerated = no(any_of(*forbidden))
    needed = any_of(*required) if required else UNKNOWN
    return Presence(all_of(needed, tolerated), all_of(any_of(*permitted), tolerated))


def sentences(text: str) -> list[str]:
    """Split a description into its sentences."""
    return [sentence.strip(" .;") for sentence in _SENTENCE.split(text)]


def condition(text: str) -> Condition:
    """Return the condition that a text states, such as the words after "Required if"."""
    operands, connectives = [], []
    for connective, operand in _clauses(marked(text)):
        operands.append(operand)
        connectives.append(connective)
    return _grouped(operands, connectives[1:])


def values(key: str, text: str) -> list[str]:
    """Return the attribute's values that the text lists, or none if it is not purely a list."""
    terms = re.findall(_VALUE, text) if re.fullmatch(_VALUES, text) else []
    return spelled(key, [term.strip('"@#') for term in terms])


def spelled(key: str, terms: Iterable[str]) -> list[str]:
    """Return the terms spelled as the rules read values, or none if one does not suit the VR."""
    tag = tag_for_keyword(key) or int(key, 16)
    try:
        return [_spelled(vr_of(tag), term) for term in terms]
    except ValueError:
        return []


def _spelled(vr: str, term: str) -> str:
    is_hexadecimal = re.fullmatch(r"[0-9A-F]+H", term)
    if vr == "AT" and is_hexadecimal:
        return key_of(int(term[:-1], 16))
    if vr in NUMBER_VRS:
        return spelled_number(int(term[:-1], 16) if is_hexadecimal else float(term))
    if vr == "CS" and not re.fullmatch(r"[A-Z0-9_ ]+", term):
        raise ValueError(term)
    return term


def marked(text: str) -> str:
    """Return the text with each attribute written as @Keyword, and each code as #value."""
    text = re.sub(r"(?<=is |of )zero\b(?![ -]length)", "0", text)
    text = _CODE.sub(lambda code: f"#{code[1] or code[2]}", text)
    while found := _TAG.search(text):
        tag = int(found[1] + found[2], 16)
        text = f"{_without_name(text[: found.start()], tag)}@{key_of(tag)}{text[found.end() :]}"
    return " ".join(_ASIDES.sub("", _UNTAGGED.sub(_by_name, f"{text} ")).split()).replace(" ,", ",")


def _by_name(found: re.Match[str]) -> str:
    tag = None if found[1].isupper() else _NAMES.get(found[1].strip().lower())
    return f"@{key_of(tag)} " if tag else found[0]


def _without_name(text: str, tag: int) -> str:
    """Remove the attribute's name from the end of the text.

    The standard spells a name in many ways, so this removes as many of its words as it finds.
    """
    name = re.findall(r"\w+", dictionary_description(tag).lower()) if tag in DicomDictionary else []
    words = text.split(" ")
    for _ in name:
        parts = set(re.findall(r"\w+", words[-1].lower())) if words else {"."}
        if not parts <= {*name, "sequence"}:
            break
        name = [word for word in name if word not in parts or name.count(word) > 1]
        words.pop()
    return " ".join([*words, ""]) if words else ""


def _clauses(text: str) -> Iterator[tuple[str, Condition]]:
    """Yield each clause with the connective before it, preferring the longest clause
    that parses.
    """
    parts = ["", *_CONNECTIVE.split(text)]
    start, subject = 1, ""
    while start < len(parts):
        for end in range(len(parts), start, -2):
            clause = "".join(parts[start:end])
            whole = clause if _SUBJECT.fullmatch(clause) else f"{subject}{clause}"
            if (operand := _phrase(clause) or _comparison(whole)) is not UNKNOWN:
                break
        found = _SUBJECT.fullmatch(whole)
        subject = whole[: found.start("rest")] if found else ""
        yield parts[start - 1], operand
        start = end + 1


def _grouped(operands: list[Condition], connectives: list[str]) -> Condition:
    is_or = ["or" in connective.lower() for connective in connectives]
    if len(set(is_or)) < 2:
        return (any_of if any(is_or) else all_of)(*operands)
    # A comma or a second "if" marks the outer connective.
    strong = {o for o, c in zip(is_or, connectives, strict=True) if re.search(",| if", c)}
    readings = [_split(operands, is_or, outer) for outer in strong or (True, False)]
    return readings[0] if len(readings) == 1 else _unknown_unless_all_agree(readings)


def _split(operands: list[Condition], is_or: list[bool], outer_is_or: bool) -> Condition:
    groups = [[operands[0]]]
    for this_is_or, operand in zip(is_or, operands[1:], strict=True):
        if this_is_or == outer_is_or:
            groups.append([])
        groups[-1].append(operand)
    outer, inner = (any_of, all_of) if outer_is_or else (all_of, any_of)
    return outer(*(inner(*group) for group in groups))


def _phrase(clause: str) -> Condition:
    matches = (c for pattern, c in PHRASES.items() if re.fullmatch(pattern, clause, re.IGNORECASE))
    return next(matches, UNKNOWN)


def _comparison(clause: str) -> Condition:
    subject = _SUBJECT.fullmatch(clause)
    if not subject:
        return UNKNOWN
    number = int(subject["before"] or subject["after"] or _ORDINALS.get(subject["ordinal"], 0))
    keys = re.findall(r"@(\w+)", subject["keys"])
    for pattern, make in _PREDICATES:
        if found := re.fullmatch(pattern, subject["rest"]):
            listed = found.groupdict().get("values") or ""
            each = [make(key, number, listed) for key in keys]
            if UNKNOWN in each:
                return UNKNOWN
            if " or " not in subject["keys"]:
                return all_of(*each)
            # The standard also writes "A or B is absent" where it means that both are absent.
            absent = each[0][0] == "not"
            return _unknown_unless_all_agree(each) if absent else any_of(*each)
    return UNKNOWN


def _unknown_unless_all_agree(operands: list[Condition]) -> Condition:
    """Return a condition that has the operands' value if they all agree, and is
    unknown otherwise.
    """
    return any_of(all_of(*operands), all_of(any_of(*operands), UNKNOWN))


def _equals(key: str, number: int, listed: str) -> Condition:
    terms = values(key, listed)
    if not terms:
        return UNKNOWN
    if listed.startswith("#"):
        return logic.coded(key, *terms)
    return logic.equals(key, *terms, number=number)


def _differs(key: str, number: int, listed: str) -> Condition:
    same = _equals(key, number, listed)
    return all_of(logic.filled(key), no(same)) if same else UNKNOWN


_Make = Callable[[str, int, str], Condition]
_PREDICATES: list[tuple[str, _Make]] = [
    (
        r"(?:is|are) (?:not (?:present|sent|provided|included|used)|absent)",
        lambda key, *_: no(logic.has(key)),
    ),
    (
        r"(?:is present (?:and|with) )?(?:(?:has )?a value|is not (?:empty|zero[ -]length)"
        r"|(?:is|has|has a|a) non-(?:zero[ -]length|null|empty)(?: value)?"
        r"|(?:has|contains) (?:one or more|at least one) [Ii]tems?)",
        lambda key, *_: logic.filled(key),
    ),
    (
        r"(?:is|are) (?:present|sent|provided|included|used)|exists|present",
        lambda key, *_: logic.has(key),
    ),
    (
        r"(?:is|has) (?:empty|zero[ -]length|no value)|does not have a value",
        lambda key, *_: no(logic.filled(key)),
    ),
    (
        r"(?:is present (?:and|with) )?(?:is|has a|a) non-?zero(?: value)?",
        lambda key, *_: logic.differs(key, "0"),
    ),
    (
        rf"(?:{_IS}) (?:greater|more) than (?P<values>\d+|zero|one)",
        lambda key, _, limit: logic.above(key, int({"zero": 0, "one": 1}.get(limit, limit))),
    ),
    (
        rf"(?:(?:{_IS}) other than|is present and is not|has a value not equal to) {_VALUES}",
        _differs,
    ),
    (
        rf"(?:(?:{_IS}) not(?: equal to| any of)?|does not (?:equal|have a value of)|not)"
        rf" {_VALUES}",
        lambda *operands: no(_equals(*operands)),
    ),
    (rf"(?:{_IS}) {_VALUES}", _equals),
]
