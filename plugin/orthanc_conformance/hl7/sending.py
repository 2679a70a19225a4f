"""Sends a message over MLLP, and reads what the receiver makes of it."""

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
# With the conditions of HL7 table 0357 that may pass: a locked record, and an internal error.
# An IHE actor that is unavailable answers CR (ITI TF-2 C.2.3).
_REFUSED = {"AE": {"206"}, "CR": {"206", "207"}}
# These fault the message, whatever MSA-1 says.
_LASTING = {*map(str, range(100, 105)), *map(str, range(200, 206))}


def send(line: TcpConnection, message: OutboxMessage) -> None:
    line.send(enclose(message.content))
    frames, stray = MllpFrameReader(_MAX_ANSWER_BYTES), ""
    try:
        while True:
            for frame in frames.feed(line.receive()):
                answer = _read(frame.content, message.encoding)
                if answer and [msa.raw(2).strip() for msa in answer.named("MSA")] == [message.id]:
                    return _judge(answer)
                stray = "it answered for another message" if answer else "its answer is not HL7"
                line.hurry(_SECONDS_AFTER_A_STRAY_ANSWER)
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


def _judge(answer: Hl7Message) -> None:
    msa = answer.named("MSA")[0]
    if (code := msa.raw(1).strip().upper()) in _ACCEPTED:
        return
    if code not in (*_REFUSED, *_DECLINED):
        raise DeliveryFailed("its answer has no known code in MSA-1")
    # Before version 2.5 the condition is in MSA-6 or ERR-1.
    conditions, remark = {msa.legible(6)}, _words(msa, 3) or msa.legible(6, 2)
    for err in answer.named("ERR"):
        conditions |= {err.legible(3), err.legible(1, 4)}
        meaning = err.legible(3, 2) or err.legible(1, 4, 2)
        remark = _words(err, 8) or remark or _words(err, 7) or meaning
    lasting = conditions & _LASTING or (code in _REFUSED and not conditions & _REFUSED[code])
    raise (DeliveryRefused if lasting else DeliveryDeclined)(f"it answered {code}", remark)


def _words(segment: Segment, field: int) -> str:
    """Whole, since receivers seldom escape what they quote."""
    try:
        return segment.encoding.unescape(segment.raw(field))
    except UnicodeError:
        return segment.raw(field)
