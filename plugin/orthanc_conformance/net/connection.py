"""This module provides a TCP connection that has a deadline and can be cancelled."""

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
_CONNECTING = (0, errno.EINPROGRESS, errno.EWOULDBLOCK)


class TcpConnection:
    """A `TcpConnection` is an outgoing connection on which no peer can make the plugin wait
    forever.

    Connecting may take `seconds`, and everything after it may take `seconds` in total. The
    connection calls `on_wait` before each read or write and during each wait, so `on_wait` can
    cancel the work by raising an exception. Each method raises that exception, or OSError.
    """

    _socket: socket.socket

    def __init__(self, seconds: float, on_wait: Callable[[], None]) -> None:
        self._seconds = seconds
        self._on_wait = on_wait
        self._deadline = time.monotonic() + seconds
        self._sockets: list[socket.socket] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for each in self._sockets:
            each.close()

    def connect(self, host: str, port: int, tls: ssl.SSLContext | None) -> None:
        """Connect to the first address of `host` that answers, and start TLS if `tls` is given."""
        *others, last = addresses = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
        # An address that does not answer must leave time for the next one.
        share = self._seconds / len(addresses)
        for family, *_, address in others:
            self._restart_deadline(share)
            try:
                self._connect_to(family, address)
                break
            except OSError:
                continue
        else:
            self._restart_deadline(self._seconds)
            self._connect_to(last[0], last[-1])
        self._restart_deadline(self._seconds)
        if tls:
            secure = tls.wrap_socket(
                self._socket, server_hostname=host, do_handshake_on_connect=False
            )
            self._use(secure)
            self._retry(secure.do_handshake, selectors.EVENT_READ)

    def restart_deadline(self) -> None:
        """Give the peer its whole time again, from now."""
        self._restart_deadline(self._seconds)

    def shorten_deadline(self, seconds: float) -> None:
        """Move the deadline to `seconds` from now, unless it is already sooner."""
        self._deadline = min(self._deadline, time.monotonic() + seconds)

    def send(self, data: bytes) -> None:
        rest = memoryview(data)
        while rest:
            sent = self._retry(lambda: self._socket.send(rest[:_CHUNK]), selectors.EVENT_WRITE)  # noqa: B023
            rest = rest[sent:]

    def receive(self, at_most: int = _CHUNK) -> bytes:
        """Return at least one byte. Raises ConnectionError if the peer has closed
        the connection.
        """
        if not (data := self._retry(lambda: self._socket.recv(at_most), selectors.EVENT_READ)):
            raise ConnectionError("it hung up without an answer")
        return data

    def receive_exactly(self, count: int) -> bytes:
        data = bytearray()
        while len(data) < count:
            data += self.receive(min(count - len(data), _CHUNK))
        return bytes(data)

    def _restart_deadline(self, seconds: float) -> None:
        self._deadline = time.monotonic() + seconds

    def _use(self, sock: socket.socket) -> None:
        self._sockets.append(sock)
        self._socket = sock

    def _connect_to(self, family: int, address: tuple[object, ...]) -> None:
        self._use(sock := socket.socket(family))
        sock.setblocking(False)
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if (error := sock.connect_ex(address)) in _CONNECTING:
            while not self._ready(selectors.EVENT_WRITE):
                self._check()
            error = sock.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)
        if error:
            raise ConnectionError(os.strerror(error))

    def _retry(self, operation: Callable[[], T], event: int) -> T:
        """Call a non-blocking operation until it succeeds, and wait for the socket in between."""
        while True:
            self._check()
            try:
                return operation()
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
        self._on_wait()
        if time.monotonic() > self._deadline:
            raise TimeoutError(f"no answer within {self._seconds:g} s")
