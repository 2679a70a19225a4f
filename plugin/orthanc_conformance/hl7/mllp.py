"""This module implements MLLP, which puts each HL7 message between a start and an end byte."""

import dataclasses
import re
from collections.abc import Iterator

_START_BLOCK = b"\x0b"
_END_BLOCK = b"\x1c"

_BLOCK = re.compile(b"[\x0b\x1c]")
# These bytes may stand between frames: line ends, padding, the NUL of a keep-alive, and a byte
# order mark.
_FILLER = b"\r\n\t \0\xef\xbb\xbf"


@dataclasses.dataclass(frozen=True)
class MllpFrame:
    """An `MllpFrame` holds the bytes of one message, without the framing."""

    content: bytes
    # This is true if the frame is over the size limit. `content` is then only its beginning.
    cut_short: bool = False


class NotMllp(Exception):
    """This error means that the peer uses another protocol, or leaves out the framing."""


def enclose(content: bytes) -> bytes:
    """Return a message with the MLLP framing around it."""
    return _START_BLOCK + content + _END_BLOCK + b"\r"


class MllpFrameReader:
    """An `MllpFrameReader` finds the frames in a stream of packets, in bounded memory."""

    def __init__(self, max_size: int) -> None:
        self._max_size = max_size
        self.in_frame = False
        # This is None between frames, and while the rest of an oversized frame is skipped.
        self._content: bytearray | None = None

    def feed(self, packet: bytes) -> Iterator[MllpFrame]:
        """Yield each frame that this packet completes or makes too large. Raises `NotMllp`."""
        position = 0
        for block in _BLOCK.finditer(packet):
            yield from self._take(packet[position : block.start()])
            position = block.end()
            if block[0] == _END_BLOCK and self._content:
                yield MllpFrame(bytes(self._content))
            # A start byte inside a frame means that the sender has abandoned that frame.
            self.in_frame = block[0] == _START_BLOCK
            self._content = bytearray() if self.in_frame else None
        yield from self._take(packet[position:])

    def _take(self, piece: bytes) -> Iterator[MllpFrame]:
        if not self.in_frame and piece.strip(_FILLER):
            raise NotMllp
        if self._content is not None:
            self._content += piece
            if len(self._content) > self._max_size:
                beginning, self._content = bytes(self._content[: self._max_size]), None
                yield MllpFrame(beginning, cut_short=True)
