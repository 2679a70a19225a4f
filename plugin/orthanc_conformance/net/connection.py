"""A connection on which no peer can hold us: it has one deadline, and can be called off."""

import errno
import os
import selectors
import socket
import ssl
import time
from collections.abc import Callable
from typing import Self, TypeVar

T = TypeVar("T")

_POLL_SECONDS = 0.2
_CHUNK = 65536
_UNDER_WAY = (0, errno.EINPROGRESS, errno.EWOULDBLOCK)


class TcpConnection:
    """Each method raises OSError, and whatever `attend` raises, which runs during every wait."""

    _socket: socket.socket

    def __init__(self, seconds: float, attend: Callable[[], None]) -> None:
        self._seconds = seconds
        self._attend = attend
        self._deadline = time.monotonic() + seconds
        self._sockets: list[socket.socket] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for each in self._sockets:
            each.close()

    def connect(self, host: str, port: int, tls: ssl.SSLContext | None) -> None:
        *others, last = addresses = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
        share = self._seconds / len(addresses)  # One that is silent must leave time for the next.
        for family, *_, address in others:
            self._allow(share)
            try:
                self._reach(family, address)
                break
            except OSError:
                continue
        else:
            self._allow(self._seconds)
            self._reach(last[0], last[-1])
        self._allow(self._seconds)
        if tls:
            secure = tls.wrap_socket(
                self._socket, server_hostname=host, do_handshake_on_connect=False
            )
            self._use(secure)
            self._persist(secure.do_handshake, selectors.EVENT_READ)

    def hurry(self, seconds: float) -> None:
        self._deadline = min(self._deadline, time.monotonic() + seconds)

    def send(self, data: bytes) -> None:
        rest = memoryview(data)
        while rest:
            sent = self._persist(lambda: self._socket.send(rest[:_CHUNK]), selectors.EVENT_WRITE)  # noqa: B023
            rest = rest[sent:]

    def receive(self, at_most: int = _CHUNK) -> bytes:
        if not (data := self._persist(lambda: self._socket.recv(at_most), selectors.EVENT_READ)):
            raise ConnectionError("it hung up without an answer")
        return data

    def receive_exactly(self, count: int) -> bytes:
        data = bytearray()
        while len(data) < count:
            data += self.receive(min(count - len(data), _CHUNK))
        return bytes(data)

    def _allow(self, seconds: float) -> None:
        self._deadline = time.monotonic() + seconds

    def _use(self, link: socket.socket) -> None:
        self._sockets.append(link)
        self._socket = link

    def _reach(self, family: int, address: tuple[object, ...]) -> None:
        self._use(link := socket.socket(family))
        link.setblocking(False)
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if (error := link.connect_ex(address)) in _UNDER_WAY:
            while not self._ready(selectors.EVENT_WRITE):
                self._check()
            error = link.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)
        if error:
            raise ConnectionError(os.strerror(error))

    def _persist(self, act: Callable[[], T], event: int) -> T:
        while True:
            self._check()
            try:
                return act()
            except ssl.SSLWantReadError:
                self._ready(selectors.EVENT_READ)
            except ssl.SSLWantWriteError:
                self._ready(selectors.EVENT_WRITE)
            except BlockingIOError:
                self._ready(event)

    def _ready(self, event: int) -> bool:
        with selectors.DefaultSelector() as selector:
            selector.register(self._socket, event)
            return bool(selector.select(_POLL_SECONDS))

    def _check(self) -> None:
        self._attend()
        if time.monotonic() > self._deadline:
            raise TimeoutError(f"no answer within {self._seconds:g} s")
