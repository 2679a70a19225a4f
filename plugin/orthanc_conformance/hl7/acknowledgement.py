"""The ACKs for a message, in the sender's delimiters and character set."""

import datetime
import secrets

from orthanc_conformance.hl7.errors import ErrorCondition, Hl7Error, MessageRejected
from orthanc_conformance.hl7.message import MessageEncoding, Segment, is_before_2_5

_MSA_3_LENGTH = 80
_ERR_8_LENGTH = 250
# HL7 table 0155: whether each asks for an answer on success, and on an error.
_ASKS = {"AL": (True, True), "NE": (False, False), "ER": (False, True), "SU": (True, False)}
_UNSUPPORTED = range(
    ErrorCondition.UNSUPPORTED_MESSAGE_TYPE, ErrorCondition.UNSUPPORTED_VERSION_ID + 1
)

# The repetition and the component of MSH-9, which IHE has ERR-2 name (ITI TF-2 C.2.3).
_IN_MSH_9 = {
    ErrorCondition.UNSUPPORTED_MESSAGE_TYPE: ["1", "1"],
    ErrorCondition.UNSUPPORTED_EVENT_CODE: ["1", "2"],
}


def codes(header: Segment | None, error: Hl7Error | None, *, enhanced: bool) -> list[str]:
    """The MSA-1 of each acknowledgement to send."""
    application = error.code if error else "AA"
    asked = [header.raw(field).strip().upper() if header else "" for field in (15, 16)]
    if not enhanced or not any(each in _ASKS for each in asked):
        return [application]
    accept, report = (_ASKS.get(each, _ASKS["NE"]) for each in asked)
    # A fault in the content is the application's to report, if the sender listens to it.
    if not error or (report[True] and not isinstance(error, MessageRejected)):
        return ["CA"] * accept[False] + [application] * report[bool(error)]
    if accept[True]:
        return ["CR" if error.condition in _UNSUPPORTED else "CE"]
    return [application] * report[True]


def acknowledge(header: Segment | None, error: Hl7Error | None = None, code: str = "") -> bytes:
    """With an ERR segment unless `code` is a success. `header` is None if none could be read."""
    code = code or (error.code if error else "AA")
    encoding = header.encoding if header else MessageEncoding()
    field, component = encoding.delimiters[0], encoding.delimiters[1]

    def sent(number: int) -> str:
        return header.raw(number) if header else ""

    event = [*sent(9).split(component), ""][1]
    version = sent(12) or "2.5"
    old = is_before_2_5(version)
    now = encoding.escape(f"{datetime.datetime.now().astimezone():%Y%m%d%H%M%S%z}")
    kind = component.join(["ACK", event] if old else ["ACK", event, "ACK"])
    msh = ["MSH", encoding.delimiters[1:], sent(5), sent(6), sent(3), sent(4), now, "", kind]
    msh += [secrets.token_hex(10), sent(11) or "P", version, *[""] * 5, sent(18), "", sent(20)]
    segments = [msh, ["MSA", code, sent(10)]]
    if error and code != "CA":
        summary = encoding.escape(_printable(error)[:_MSA_3_LENGTH])
        segments = [msh, ["MSA", code, sent(10), summary], _err(error, encoding, old)]
    text = "".join(field.join(segment).rstrip(field) + "\r" for segment in segments)
    return text.encode(encoding.codec, "replace")


def _err(error: Hl7Error, encoding: MessageEncoding, old: bool) -> list[str]:
    component, subcomponent = encoding.delimiters[1], encoding.delimiters[4]
    at = error.location
    place = [at.segment, str(at.sequence), str(at.field or "")] if at else ["", "", ""]
    condition = [str(error.condition.value), error.condition.meaning, "HL70357"]
    return [
        "ERR",
        # Before version 2.5 this was the only field.
        component.join([*place, subcomponent.join(condition)]) if old else "",
        component.join(place + _IN_MSH_9.get(error.condition, [])).rstrip(component),
        component.join(condition),
        "E",
        *[""] * 3,
        encoding.escape(_printable(error)[:_ERR_8_LENGTH]),
    ]


def _printable(error: Hl7Error) -> str:
    return "".join(sign if sign.isprintable() else " " for sign in str(error))
