"""The Minimal Lower Layer Protocol: messages between a start and an end byte."""

import dataclasses
import re
from collections.abc import Iterator

_START_BLOCK = b"\x0b"
_END_BLOCK = b"\x1c"

_BLOCK = re.compile(b"[\x0b\x1c]")
# Line ends, padding, a keep-alive's NUL and the bytes of a byte order mark.
_FILLER = b"\r\n\t \0\xef\xbb\xbf"


@dataclasses.dataclass(frozen=True)
class MllpFrame:
    content: bytes
    # Over the size limit: `content` is only its beginning.
    cut_short: bool = False


class NotMllp(Exception):
    """The peer speaks something else, or leaves out the framing."""


def enclose(content: bytes) -> bytes:
    return _START_BLOCK + content + _END_BLOCK + b"\r"


class MllpFrameReader:
    """Finds the frames in a stream, however it is cut into packets, in bounded memory."""

    def __init__(self, max_size: int) -> None:
        self._max_size = max_size
        self.in_frame = False
        # None between frames, and while the rest of an oversized one is skipped.
        self._content: bytearray | None = None

    def feed(self, packet: bytes) -> Iterator[MllpFrame]:
        position = 0
        for block in _BLOCK.finditer(packet):
            yield from self._take(packet[position : block.start()])
            position = block.end()
            if block[0] == _END_BLOCK and self._content:
                yield MllpFrame(bytes(self._content))
            # A start inside a frame means that the sender gave up on it.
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
