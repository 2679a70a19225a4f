"""This module checks CP-252, on Unicode and the Chinese character sets.

The rules apply to all other character sets too.
"""

from collections.abc import Iterator

from orthanc_conformance.dicom import charset
from orthanc_conformance.dicom.item import Edit, Item
from orthanc_conformance.dicom.mojibake import is_utf8
from orthanc_conformance.dicom.tags import is_private
from orthanc_conformance.dicom.terms import (
    DEFINED,
    STAND_ALONE,
    UTF_8,
    WITHOUT_EXTENSION,
    Terms,
    intended,
    spelt_right,
    without_extension,
)
from orthanc_conformance.rules.configured_edits import ConfiguredEdits
from orthanc_conformance.rules.corrections.cp252.text import (
    SPECIFIC_CHARACTER_SET,
    MisencodedText,
    TextProblem,
    extended_text,
    items_by_character_set,
    misencoded_text,
)
from orthanc_conformance.rules.corrections.cp252.transcoding import (
    is_patient_id,
    scopes_with_text,
    transcoding,
)
from orthanc_conformance.rules.instance import Instance
from orthanc_conformance.rules.rule import DeferredRepair, Fault, rule

_NAME = "Specific Character Set (0008,0005)"
_TRANSCODING = (
    "Converts all text to UTF-8, from the encoding that `AssumeEncoding` names for the device. "
    "The repair needs that setting. It is not made if any text is invalid in that encoding, if "
    "valid private text would become invalid, or if Orthanc would read a different Patient ID."
)


@rule(
    "cp252-unknown-term",
    "error",
    reference="PS3.3 C.12.1.1.2",
    repair="Writes the defined term, if only one term can be meant and all text is valid in that "
    "character set. Otherwise it removes Specific Character Set, if all text is plain ASCII.",
    bad={"SpecificCharacterSet": "ISO IR 100"},
    good={"SpecificCharacterSet": "ISO_IR 100"},
)
def unknown_term(instance: Instance) -> Iterator[Fault]:
    """Specific Character Set (0008,0005) has a value that is not a defined term.

    Software that does not know the value uses a default or gives up. Names with accents or in
    another script then look different from one system to the next.
    """
    for terms, items in instance.shared(items_by_character_set).items():
        if problem := _undefined(terms):
            yield from _character_set_faults(instance, terms, items, problem)


def _undefined(terms: Terms) -> str:
    stands_alone = any(term in STAND_ALONE for term in terms)
    for position, value in enumerate(terms):
        if value and value not in DEFINED:
            return "which is no defined term" if len(terms) == 1 else "with an undefined term"
        if not value and position and not stands_alone:
            return "but only value 1 may be empty"
    if not stands_alone and len(set(terms)) > 1 and not WITHOUT_EXTENSION.keys().isdisjoint(terms):
        return 'but in a list each term must begin with "ISO 2022"'
    return ""


@rule(
    "cp252-code-extension",
    "error",
    reference="PS3.3 C.12.1.1.2",
    repair="Removes the extra values, if all text is valid in the character sets that remain. If "
    "it is unclear which values are extra, it removes Specific Character Set, provided that all "
    "text is plain ASCII.",
    bad={"SpecificCharacterSet": ["ISO_IR 192", "ISO 2022 IR 87"]},
    good={"SpecificCharacterSet": ["", "ISO 2022 IR 87"]},
)
def code_extension(instance: Instance) -> Iterator[Fault]:
    """UTF-8, GB18030 or GBK is combined with another character set, or a term is listed twice.

    These three character sets must be used alone, and allow no escape sequences. If there is a
    second value or an escape sequence, systems disagree on which character set the text is in.
    """
    for terms, items in instance.shared(items_by_character_set).items():
        if len(terms) > 1 and (problem := _bad_combination(terms)):
            yield from _character_set_faults(instance, terms, items, problem)
    for terms, group in instance.shared(misencoded_text).items():
        message = f"Text has an escape sequence, which {_quote(terms)} does not allow."
        yield from (Fault(m.item, m.tag, message) for m in group if m.problem is TextProblem.ESCAPE)


def _bad_combination(terms: Terms) -> str:
    named = [term for term in map(spelt_right, terms) if term]
    if alone := next((term for term in named if term in STAND_ALONE), None):
        return f"but {alone} must be the only value"
    return "but no term may be listed twice" if len(set(named)) < len(named) else ""


def _character_set_faults(
    instance: Instance, terms: Terms, items: list[Item], problem: str
) -> Iterator[Fault]:
    message = f"{_NAME} is {_quote(terms)}, {problem}."
    right = _correct_terms(instance, terms)
    if right is None:
        yield from (
            Fault(
                i, SPECIFIC_CHARACTER_SET, message, DeferredRepair(_removal_if_ascii, instance, i)
            )
            for i in items
        )
        return
    message += f" It should be {_quote(right) if right else 'left out'}."
    for item in items:
        edit = (
            item.set(SPECIFIC_CHARACTER_SET, "\\".join(right))
            if right
            else item.remove(SPECIFIC_CHARACTER_SET)
        )
        yield Fault(item, SPECIFIC_CHARACTER_SET, message, [edit])


def _removal_if_ascii(instance: Instance, item: Item) -> list[Edit]:
    """Return the edit that removes an item's Specific Character Set, if all its text is ASCII.

    Plain ASCII reads the same whichever character set was meant.
    """
    return (
        [] if item in instance.shared(scopes_with_text) else [item.remove(SPECIFIC_CHARACTER_SET)]
    )


def _correct_terms(instance: Instance, terms: Terms) -> Terms | None:
    """Return what Specific Character Set should be in place of `terms`, or None if unclear."""
    meant = intended(terms)
    candidates = () if meant is None else (without_extension(meant), meant)
    return next((each for each in candidates if _fits_all_text(instance, terms, each)), None)


def _fits_all_text(instance: Instance, terms: Terms, meant: Terms) -> bool:
    places = instance.shared(extended_text).get(terms, ())
    values = [(item.raw(tag), item.vr(tag)) for item, tag in places]

    def fits(declared: Terms) -> bool:
        return all(charset.is_valid(raw, declared, vr) for raw, vr in values)

    if not values:
        return True
    # Most Latin text is valid GB18030 too, and readers have gone by value 1 so far.
    first = (spelt_right(terms[0]) or "",)
    ambiguous = meant in (("GB18030",), ("GBK",)) and first != meant and fits(first)
    return fits(meant) and not ambiguous


@rule(
    "cp252-invalid-text",
    "error",
    reference="PS3.5 6.1.2",
    repair=_TRANSCODING,
    opt_in=True,
    bad={"SpecificCharacterSet": "ISO_IR 192", "PatientName": b"M\xfcller^J\xf6rg "},
    good={"SpecificCharacterSet": "ISO_IR 192", "PatientName": "Müller^Jörg"},
)
def invalid_text(instance: Instance) -> Iterator[Fault]:
    """Text has bytes that are not valid in the declared character set.

    Usually the device writes text in the code page of its operating system, but declares another
    character set or none. Receiving software drops or replaces the invalid bytes, so a search by
    name misses the study.
    """
    for terms, group in instance.shared(misencoded_text).items():
        for misencoded in group:
            # Other rules report these two problems. This rule reports them too if the device has
            # `AssumeEncoding`, because its repair can then correct them.
            repairable = misencoded.problem in (
                TextProblem.ESCAPE,
                TextProblem.UNCLEAR_CHARACTER_SET,
            )
            if misencoded.problem is TextProblem.INVALID or (
                repairable and instance.assume_encoding
            ):
                yield _text_fault(instance, misencoded, _invalidity(misencoded, terms))


def _invalidity(misencoded: MisencodedText, terms: Terms) -> str:
    raw = misencoded.item.raw(misencoded.tag)
    if not terms:
        what = "an escape character" if raw.isascii() else "bytes beyond ASCII"
        problem = f"has {what}, but {_NAME} is absent or empty."
    elif 0x1B in raw:
        problem = f"has bytes or escape sequences that are not valid in {_quote(terms)}."
    else:
        problem = f"has bytes that are not valid in {_quote(terms)}."
    return f'{problem} It is valid UTF-8, whose term is "{UTF_8}".' if is_utf8(raw) else problem


@rule(
    "cp252-suspect-encoding",
    "warning",
    reference="PS3.5 6.1.2",
    repair=_TRANSCODING,
    opt_in=True,
    bad={"SpecificCharacterSet": "ISO_IR 100", "PatientName": "Müller^Jörg ".encode()},
    good={"SpecificCharacterSet": "ISO_IR 100", "PatientName": "Müller^Jörg"},
)
def suspect_encoding(instance: Instance) -> Iterator[Fault]:
    """Text is declared as Latin or another part of ISO 8859, but looks like UTF-8 or a Windows code
    page.

    Nearly all bytes are valid in Latin-1, so no software reports an error. Müller is simply shown
    as MÃ¼ller, and a euro sign or a curly quote disappears. If a device's `AssumeEncoding` begins
    with "always", the rule reports all text that reads differently in that encoding.
    """
    for terms, group in instance.shared(misencoded_text).items():
        problems = {
            TextProblem.UTF_8: f'is declared as {_quote(terms)}, but looks like UTF-8 ("{UTF_8}").',
            TextProblem.C1_CONTROL: f"has bytes from 0x80 to 0x9F, which {_quote(terms)} lacks. "
            "They usually come from a Windows code page.",
            TextProblem.OVERRULED: f"is declared as {_quote(terms)}, which the configuration says "
            "is always wrong for this device.",
        }
        yield from (
            _text_fault(instance, misencoded, problems[misencoded.problem])
            for misencoded in group
            if misencoded.problem in problems
        )


def _text_fault(instance: Instance, misencoded: MisencodedText, problem: str) -> Fault:
    item, tag, _ = misencoded
    edits, detail, unconditional = instance.shared(transcoding)
    if unconditional and is_patient_id(misencoded):
        edits = ConfiguredEdits(edits)
    if not is_private(tag):
        return Fault(item, tag, f"Text {problem}", edits, detail)
    corrected = is_utf8(item.raw(tag))
    return Fault(item, tag, f"Private text {problem}", edits if corrected else (), detail)


def _quote(terms: Terms) -> str:
    declared = "\\".join(value[:32] for value in terms[:8])
    return '"' + "".join(c if " " <= c <= "~" else "?" for c in declared) + '"'
