"""CP-252: Unicode and Chinese character sets, and with them every other one."""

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
    LABEL,
    MisencodedText,
    TextProblem,
    extended_text,
    labelled_items,
    misfits,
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
    "Not done without that setting, if any text is not valid in it, if private text that is "
    "valid now would become invalid, or if Orthanc would read another Patient ID."
)


@rule(
    "cp252-unknown-term",
    "error",
    reference="PS3.3 C.12.1.1.2",
    repair="Writes the defined term, if only one can be meant and all text is valid under it. "
    "Otherwise removes the label, if all text is plain ASCII.",
    bad={"SpecificCharacterSet": "ISO IR 100"},
    good={"SpecificCharacterSet": "ISO_IR 100"},
)
def unknown_term(instance: Instance) -> Iterator[Fault]:
    """Specific Character Set (0008,0005) is no defined term.

    Readers that do not know the value fall back on a default or give up, so names with
    accents or in another script come out differently from one system to the next.
    """
    for terms, items in instance.shared(labelled_items).items():
        if problem := _undefined(terms):
            yield from _label_faults(instance, terms, items, problem)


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
    repair="Removes the surplus values, if all text is valid under what remains. Where it is "
    "unclear which those are, removes the label if all text is plain ASCII.",
    bad={"SpecificCharacterSet": ["ISO_IR 192", "ISO 2022 IR 87"]},
    good={"SpecificCharacterSet": ["", "ISO 2022 IR 87"]},
)
def code_extension(instance: Instance) -> Iterator[Fault]:
    """UTF-8, GB18030 or GBK is combined with another character set, or a term is listed twice.

    These three cover their scripts alone and allow no escape sequences. Given a second value
    or an escape, readers differ on which set the text is in.
    """
    for terms, items in instance.shared(labelled_items).items():
        if len(terms) > 1 and (problem := _bad_combination(terms)):
            yield from _label_faults(instance, terms, items, problem)
    for terms, group in instance.shared(misfits).items():
        message = f"Text has an escape sequence, which {_quote(terms)} does not allow."
        yield from (Fault(m.item, m.tag, message) for m in group if m.problem is TextProblem.ESCAPE)


def _bad_combination(terms: Terms) -> str:
    named = [term for term in map(spelt_right, terms) if term]
    if alone := next((term for term in named if term in STAND_ALONE), None):
        return f"but {alone} must be the only value"
    return "but no term may be listed twice" if len(set(named)) < len(named) else ""


def _label_faults(
    instance: Instance, terms: Terms, items: list[Item], problem: str
) -> Iterator[Fault]:
    message = f"{_NAME} is {_quote(terms)}, {problem}."
    right = _right_label(instance, terms)
    if right is None:
        yield from (Fault(i, LABEL, message, DeferredRepair(_needless, instance, i)) for i in items)
        return
    message += f" It should be {_quote(right) if right else 'left out'}."
    for item in items:
        edit = item.set(LABEL, "\\".join(right)) if right else item.remove(LABEL)
        yield Fault(item, LABEL, message, [edit])


def _needless(instance: Instance, item: Item) -> list[Edit]:
    """Whatever the label was meant to say, plain ASCII reads the same without it."""
    return [] if item in instance.shared(scopes_with_text) else [item.remove(LABEL)]


def _right_label(instance: Instance, terms: Terms) -> Terms | None:
    meant = intended(terms)
    candidates = () if meant is None else (without_extension(meant), meant)
    return next((each for each in candidates if _fits_all_text(instance, terms, each)), None)


def _fits_all_text(instance: Instance, terms: Terms, meant: Terms) -> bool:
    places = instance.shared(extended_text).get(terms, ())
    values = [(item.raw(tag), item.vr(tag)) for item, tag in places]

    def fits(label: Terms) -> bool:
        return all(charset.is_valid(raw, label, vr) for raw, vr in values)

    if not values:
        return True
    # Most Latin text is valid GB18030 too, and readers have gone by value 1 so far.
    first = (spelt_right(terms[0]) or "",)
    contested = meant in (("GB18030",), ("GBK",)) and first != meant and fits(first)
    return fits(meant) and not contested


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

    Usually the device writes its operating system's code page, and declares another set or
    none. Readers drop or replace those bytes, so a search by name misses the study.
    """
    for terms, group in instance.shared(misfits).items():
        for misfit in group:
            # Other rules report the rest. They are listed here too if they can be repaired here.
            curable = misfit.problem in (TextProblem.ESCAPE, TextProblem.UNCLEAR_LABEL)
            if misfit.problem is TextProblem.INVALID or (curable and instance.assume_encoding):
                yield _text_fault(instance, misfit, _invalidity(misfit, terms))


def _invalidity(misfit: MisencodedText, terms: Terms) -> str:
    raw = misfit.item.raw(misfit.tag)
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
    """Text declared as Latin or another part of ISO 8859 looks like UTF-8 or a Windows code page.

    Nearly any bytes pass for Latin-1, so no reader complains: Müller is simply shown as
    MÃ¼ller, and a euro sign or a curly quote vanishes. For a device whose `AssumeEncoding`
    begins with "always", all text that reads differently in that encoding is reported.
    """
    for terms, group in instance.shared(misfits).items():
        problems = {
            TextProblem.UTF_8: f'is declared as {_quote(terms)}, but looks like UTF-8 ("{UTF_8}").',
            TextProblem.C1_CONTROL: f"has bytes from 0x80 to 0x9F, which {_quote(terms)} lacks. "
            "They usually come from a Windows code page.",
            TextProblem.OVERRULED: f"is declared as {_quote(terms)}, which the configuration says "
            "is always wrong for this device.",
        }
        yield from (
            _text_fault(instance, misfit, problems[misfit.problem])
            for misfit in group
            if misfit.problem in problems
        )


def _text_fault(instance: Instance, misfit: MisencodedText, problem: str) -> Fault:
    item, tag, _ = misfit
    edits, remark, unconditional = instance.shared(transcoding)
    if unconditional and is_patient_id(misfit):
        edits = ConfiguredEdits(edits)
    if not is_private(tag):
        return Fault(item, tag, f"Text {problem}", edits, remark)
    cured = is_utf8(item.raw(tag))
    return Fault(item, tag, f"Private text {problem}", edits if cured else (), remark)


def _quote(terms: Terms) -> str:
    label = "\\".join(value[:32] for value in terms[:8])
    return '"' + "".join(c if " " <= c <= "~" else "?" for c in label) + '"'
