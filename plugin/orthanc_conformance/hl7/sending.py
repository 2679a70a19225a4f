"""This module sends a message over MLLP, and reads the receiver's acknowledgement."""

from orthanc_conformance.hl7.errors import Hl7Error
from orthanc_conformance.hl7.message import Hl7Message, Segment, read_message, salvage
from orthanc_conformance.hl7.mllp import MllpFrameReader, NotMllp, enclose
from orthanc_conformance.net.connection import TcpConnection
from orthanc_conformance.net.errors import DeliveryDeclined, DeliveryFailed, DeliveryRefused
from orthanc_conformance.outbox.message import OutboxMessage

_MAX_ANSWER_BYTES = 65536
_SECONDS_AFTER_A_STRAY_ANSWER = 2
_ACCEPTED = ("AA", "CA")
_DECLINED = ("AR", "CE")
# These codes are refusals, unless they come with the given conditions of HL7 table 0357, which are
# temporary: a locked record (206) or an internal error (207).
# An IHE actor that is unavailable answers CR (ITI TF-2 C.2.3).
_REFUSED = {"AE": {"206"}, "CR": {"206", "207"}}
# These conditions mean that the message itself is faulty, whatever MSA-1 says.
_PERMANENT = {*map(str, range(100, 105)), *map(str, range(200, 206))}


def send(connection: TcpConnection, message: OutboxMessage) -> None:
    """Send a message, and return once it is accepted. Raises `DeliveryFailed` or OSError."""
    connection.send(enclose(message.content))
    frames, stray = MllpFrameReader(_MAX_ANSWER_BYTES), ""
    try:
        while True:
            for frame in frames.feed(connection.receive()):
                answer = _read(frame.content, message.encoding)
                if answer and [msa.raw(2).strip() for msa in answer.named("MSA")] == [message.id]:
                    return _check_acknowledgement(answer)
                stray = "it answered for another message" if answer else "its answer is not HL7"
                connection.shorten_deadline(_SECONDS_AFTER_A_STRAY_ANSWER)
    except NotMllp:
        raise DeliveryFailed("its answer is not MLLP; check the port and Tls") from None
    except OSError:
        if stray:
            raise DeliveryFailed(stray) from None
        raise


def _read(content: bytes, codec: str) -> Hl7Message | None:
    try:
        return read_message(content, codec, {})
    except Hl7Error:
        return salvage(content)


def _check_acknowledgement(answer: Hl7Message) -> None:
    """Raise the `DeliveryFailed` that fits the answer, unless the answer accepts the message."""
    msa = answer.named("MSA")[0]
    if (code := msa.raw(1).strip().upper()) in _ACCEPTED:
        return
    if code not in (*_REFUSED, *_DECLINED):
        raise DeliveryFailed("its answer has no known code in MSA-1")
    # Before version 2.5 the condition is in MSA-6 or ERR-1.
    conditions, comment = {msa.text_or_empty(6)}, _free_text(msa, 3) or msa.text_or_empty(6, 2)
    for err in answer.named("ERR"):
        conditions |= {err.text_or_empty(3), err.text_or_empty(1, 4)}
        meaning = err.text_or_empty(3, 2) or err.text_or_empty(1, 4, 2)
        comment = _free_text(err, 8) or comment or _free_text(err, 7) or meaning
    permanent = conditions & _PERMANENT or (code in _REFUSED and not conditions & _REFUSED[code])
    raise (DeliveryRefused if permanent else DeliveryDeclined)(f"it answered {code}", comment)


def _free_text(segment: Segment, field: int) -> str:
    """Return a whole field, because receivers seldom escape the delimiters in what they quote."""
    try:
        return segment.encoding.unescape(segment.raw(field))
    except UnicodeError:
        return segment.raw(field)
