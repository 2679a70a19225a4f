"""This module writes the ACKs for a message, in the sender's delimiters and character set."""

import datetime
import secrets

from orthanc_conformance.hl7.errors import ErrorCondition, Hl7Error, MessageRejected
from orthanc_conformance.hl7.message import MessageEncoding, Segment, is_before_2_5

_MSA_3_LENGTH = 80
_ERR_8_LENGTH = 250
# For each value of HL7 table 0155: whether it asks for an ACK on success, and on an error.
_ACK_CONDITIONS = {
    "AL": (True, True),
    "NE": (False, False),
    "ER": (False, True),
    "SU": (True, False),
}
_UNSUPPORTED = range(
    ErrorCondition.UNSUPPORTED_MESSAGE_TYPE, ErrorCondition.UNSUPPORTED_VERSION_ID + 1
)

# IHE requires ERR-2 to name the repetition and the component of MSH-9 (ITI TF-2 C.2.3).
_IN_MSH_9 = {
    ErrorCondition.UNSUPPORTED_MESSAGE_TYPE: ["1", "1"],
    ErrorCondition.UNSUPPORTED_EVENT_CODE: ["1", "2"],
}


def codes(header: Segment | None, error: Hl7Error | None, *, enhanced: bool) -> list[str]:
    """Return the MSA-1 code of each acknowledgement that must be sent."""
    application = error.code if error else "AA"
    asked = [header.raw(field).strip().upper() if header else "" for field in (15, 16)]
    if not enhanced or not any(each in _ACK_CONDITIONS for each in asked):
        return [application]
    accept, report = (_ACK_CONDITIONS.get(each, _ACK_CONDITIONS["NE"]) for each in asked)
    # An error in the content goes into the application ACK, if the sender asks for that ACK.
    if not error or (report[True] and not isinstance(error, MessageRejected)):
        return ["CA"] * accept[False] + [application] * report[bool(error)]
    if accept[True]:
        return ["CR" if error.condition in _UNSUPPORTED else "CE"]
    return [application] * report[True]


def acknowledge(header: Segment | None, error: Hl7Error | None = None, code: str = "") -> bytes:
    """Return an ACK, which has an ERR segment unless `code` means success.

    `header` is the MSH segment of the received message, or None if it could not be read.
    """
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
        # Before version 2.5, ERR-1 was the only field.
        component.join([*place, subcomponent.join(condition)]) if old else "",
        component.join(place + _IN_MSH_9.get(error.condition, [])).rstrip(component),
        component.join(condition),
        "E",
        *[""] * 3,
        encoding.escape(_printable(error)[:_ERR_8_LENGTH]),
    ]


def _printable(error: Hl7Error) -> str:
    return "".join(sign if sign.isprintable() else " " for sign in str(error))
