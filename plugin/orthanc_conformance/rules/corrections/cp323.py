"""This module checks CP-323, on the Code Meaning of UCUM's unit 1, and finds invalid units."""

import enum
import functools
import re
from collections.abc import Iterator

from orthanc_conformance.dicom.codes import Code, fold_meaning
from orthanc_conformance.dicom.item import Edit, Item
from orthanc_conformance.dicom.tags import TAGS
from orthanc_conformance.rules import tables, ucum
from orthanc_conformance.rules.examples import coded
from orthanc_conformance.rules.instance import Instance
from orthanc_conformance.rules.rule import Example, Fault, rule

_REFERENCE = "PS3.16 7.2.2"
_MAX_MEANING = 64
_SCHEME_IDENTIFICATION = TAGS["CodingSchemeIdentificationSequence"]
_NO_UNITS = "no units"
_SETS_MEANING = (
    'Sets the Code Meaning to "no units" for `1`, to "range: 0:10" for a range such as `{0:10}`, '
    "and otherwise to the text between the braces."
)
# Printable ASCII in braces. A backslash would split the meaning into two values.
_UNITY = re.compile(r"1|\{([ -\[\]-z|~]*)\}")
_RANGE = re.compile(r"(-?\d+(?:\.\d+)?)[:-](-?\d+(?:\.\d+)?)")

# Ambiguous spellings are left out: "HU" may mean heat units, and "bpm" breaths per minute.
_SPELLINGS = {
    wrong: right
    for right, spellings in {
        "Gy.m2": ("Gym2", "Gy*m2"),
        "uGy.m2": ("uGym2", "uGy*m2"),
        "Gy.cm2": ("Gycm2", "Gy*cm2"),
        "dGy.cm2": ("dGycm2", "dGy*cm2"),
        "cGy.cm2": ("cGycm2", "cGy*cm2"),
        "mGy.cm2": ("mGycm2", "mGy*cm2"),
        "mGy.cm": ("mGycm", "mGy*cm", "mGy-cm", "mGy cm"),
        "mSv/(mGy.cm)": ("mSv/mGycm",),
        "mA.s": ("mAs",),
        "uA.s": ("uAs",),
        "s": ("sec",),
        "ms": ("msec",),
        "mm[Hg]": ("mmHg",),
        "mm2": ("mm^2",),
        "cm2": ("cm^2",),
        "m2": ("m^2",),
        "mm3": ("mm^3",),
        "cm3": ("cm^3",),
    }.items()
    for wrong in spellings
}


class _Wording(enum.Enum):
    """A `_Wording` says how the Code Meaning of the unit `1` or `{...}` relates to
    the standard's.
    """

    RIGHT = enum.auto()
    FORBIDDEN = enum.auto()
    REPLACED = enum.auto()
    OTHER = enum.auto()


def _measured_in(value: str, meaning: str) -> Example:
    mapping: Example = {"MeasurementUnitsCodeSequence": coded(value, "UCUM", meaning)}
    return {"RealWorldValueMappingSequence": [mapping]}


@rule(
    "cp323-unity-meaning",
    "error",
    needs=["CodingSchemeDesignator"],
    reference=_REFERENCE,
    repair=_SETS_MEANING,
    bad=_measured_in("1", "1"),
    good=_measured_in("1", "no units"),
)
def unity_meaning(instance: Instance) -> Iterator[Fault]:
    """The unit `1` or `{...}` has the Code Meaning "1", or has no Code Meaning.

    Viewers print the meaning directly after the number, so a value of 5 is shown as 51.
    """
    return _reword(instance, _Wording.FORBIDDEN, 'must have a meaning other than "1"')


@rule(
    "cp323-legacy-meaning",
    "warning",
    needs=["CodingSchemeDesignator"],
    reference=_REFERENCE,
    repair=_SETS_MEANING,
    bad=_measured_in("{0:4}", "scale 0:4"),
    good=_measured_in("{0:4}", "range: 0:4"),
)
def legacy_meaning(instance: Instance) -> Iterator[Fault]:
    """The unit `1` or `{...}` has a Code Meaning that the standard has replaced.

    The old meanings are "unary, no units", "scale 0:4", "Ordinal scale 0 to 100", and any meaning
    that repeats the code with its braces. They appear in reports, next to the number.
    """
    return _reword(instance, _Wording.REPLACED, "has a wording that the standard has replaced")


@rule(
    "cp323-annotation-meaning",
    "note",
    needs=["CodingSchemeDesignator"],
    reference=_REFERENCE,
    repair=_SETS_MEANING,
    opt_in=True,
    bad=_measured_in("{masses}", "number of lesions"),
    good=_measured_in("{masses}", "masses"),
)
def annotation_meaning(instance: Instance) -> Iterator[Fault]:
    """The unit `1` or `{...}` has a Code Meaning that is not the standard's.

    The meaning of a count is the text between its braces, and the meaning of `1` is "unary" or "no
    units". Other wording may be a translation, so this is only a note. The standard's own
    exceptions, such as "Monitor Units" for `{MU}`, are accepted.
    """
    return _reword(instance, _Wording.OTHER, "does not have the standard's wording")


@rule(
    "cp323-invalid-unit",
    "warning",
    needs=["CodingSchemeDesignator"],
    reference=_REFERENCE,
    repair="Corrects the spelling of a code that can mean only one unit, such as `mGycm`, `Gym2`, "
    "`uAs` or `msec`. A Code Meaning that repeats the code is corrected too. Numbers are never "
    "changed.",
    opt_in=True,
    bad=_measured_in("mGycm", "mGycm"),
    good=_measured_in("mGy.cm", "mGy.cm"),
)
def invalid_unit(instance: Instance) -> Iterator[Fault]:
    """A code in the scheme UCUM is not a valid unit of case-sensitive UCUM.

    Software that converts or adds up measurements cannot read the unit. Units that the standard's
    own context groups list are accepted, even if UCUM's grammar does not allow them.
    """
    for code, items in instance.shared(_units):
        if code.value in _standard_meanings() or ucum.is_valid(code.value):
            continue
        right = _SPELLINGS.get(code.value)
        advice = f'; it is spelt "{right}"' if right else ""
        message = f'The unit "{code.value[:64]}" is not case-sensitive UCUM{advice}.'
        for item in items:
            key = "LongCodeValue" if item.raw("LongCodeValue") else "CodeValue"
            yield Fault(item, key, message, _respell(item, key, code, right) if right else ())


def _respell(item: Item, key: str, code: Code, right: str) -> list[Edit]:
    keys = [key, "CodeMeaning"] if code.meaning == code.value else [key]
    return [item.set(each, right) for each in keys] if item.text(key) == code.value else []


def _units(instance: Instance) -> list[tuple[Code, list[Item]]]:
    # An item of the Coding Scheme Identification Sequence has a designator too, but is not a code.
    units = (
        (code, items if code.value else [i for i in items if i.tag != _SCHEME_IDENTIFICATION])
        for code, items in instance.codes.items()
        if code.scheme == "UCUM"
    )
    return [(code, items) for code, items in units if items]


@functools.cache
def _standard_meanings() -> dict[str, list[str]]:
    units = tables.load("units")["Meanings"]
    return {value: [fold_meaning(each) for each in meanings] for value, meanings in units.items()}


def _reword(instance: Instance, wording: _Wording, problem: str) -> Iterator[Fault]:
    for code, items in instance.shared(_units):
        unity = _UNITY.fullmatch(code.value)
        if not unity:
            continue
        annotation = (unity[1] or "").strip()
        wanted = _wanted(annotation)
        if _wording_of(code, annotation, wanted) is wording:
            message = f'The unit {code} {problem}; use "{wanted[:_MAX_MEANING]}".'
            for item in items:
                repair = [item.set("CodeMeaning", wanted)] if len(wanted) <= _MAX_MEANING else []
                yield Fault(item, "CodeMeaning", message, repair)


def _wanted(annotation: str) -> str:
    if limits := _RANGE.fullmatch(annotation):
        return f"range: {limits[1]}:{limits[2]}"
    return _NO_UNITS if annotation in ("", "1") else annotation


def _wording_of(code: Code, annotation: str, wanted: str) -> _Wording:
    meaning = fold_meaning(code.meaning)
    if meaning in ("", "1"):
        return _Wording.FORBIDDEN
    if meaning in (
        fold_meaning(wanted),
        fold_meaning(annotation),
        *_standard_meanings().get(code.value, ()),
    ):
        return _Wording.RIGHT
    replaced = [code.value, "unary, no units"]
    if limits := _RANGE.fullmatch(annotation):
        low, high = limits.groups()
        spans = (f"{low}:{high}", f"{low}-{high}", f"{low} to {high}", code.value)
        replaced += [f"{name} {span}" for name in ("scale", "ordinal scale") for span in spans]
        replaced.append(f"range: {code.value}")
    return _Wording.REPLACED if meaning in map(fold_meaning, replaced) else _Wording.OTHER
