"""This module listens on the HL7 port, and limits who connects, how many, and for how long."""

import contextlib
import errno
import logging
import os
import socket
import socketserver
import ssl
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from orthanc_conformance.health.failures import LoggableError, contained
from orthanc_conformance.health.metrics import Metrics
from orthanc_conformance.hl7.acknowledgement import acknowledge
from orthanc_conformance.hl7.errors import ErrorCondition, MessageRejected
from orthanc_conformance.hl7.mllp import MllpFrame, MllpFrameReader, NotMllp, enclose
from orthanc_conformance.hl7.settings import Hl7Settings
from orthanc_conformance.net.tls import Locate

_log = logging.getLogger(__name__)

# A handler takes a frame and the peer's address, and returns none, one or two acknowledgements.
FrameHandler = Callable[[MllpFrame, str], list[bytes]]

_SECONDS_BETWEEN_WARNINGS = 60
_UNFRAMED = "data outside an MLLP frame; a message starts with byte 0x0B and ends with 0x1C 0x0D"


class MllpServer:
    """An `MllpServer` accepts HL7 connections, and passes each frame to a handler."""

    def __init__(
        self, settings: Hl7Settings, answer: FrameHandler, metrics: Metrics, locate: Locate = Path
    ) -> None:
        self._settings = settings
        self._locate = locate
        self._answer = answer
        self._metrics = metrics
        self._running: tuple[_Listener, threading.Thread] | None = None

    def start(self) -> None:
        """Start to listen. Raises `LoggableError` if the port or a TLS file cannot be used."""
        address = f"{self._settings.bind_address} port {self._settings.port}"
        tls = self._settings.tls.context(self._locate) if self._settings.tls else None
        try:
            listener = _Listener(self._settings, self._answer, self._metrics, tls)
        except OSError as error:
            if error.errno == errno.EADDRINUSE:
                advice = "it is already in use. Stop the program that has it, or change Hl7.Port"
            else:
                advice = f"{error.strerror}. Check Hl7.BindAddress and Hl7.Port"
            raise LoggableError(f"cannot listen for HL7 on {address}: {advice}") from None
        thread = threading.Thread(target=listener.serve_forever, args=[0.2], name="hl7-listener")
        thread.start()
        self._running = listener, thread
        _log.info("Listening for HL7 on %s", address)

    def stop(self) -> None:
        """Close the port and all connections, and wait for their threads."""
        if self._running:
            (listener, thread), self._running = self._running, None
            listener.shutdown()
            thread.join()
            listener.disconnect_all()
            listener.server_close()  # This waits for the threads of the connections.


class _Listener(socketserver.ThreadingTCPServer):
    """A `_Listener` is the TCP server of the HL7 port. It serves each connection on a thread."""

    # On Windows, this option would allow binding a port that is in use.
    allow_reuse_address = os.name != "nt"
    request_queue_size = 128

    def __init__(
        self,
        settings: Hl7Settings,
        answer: FrameHandler,
        metrics: Metrics,
        tls: ssl.SSLContext | None,
    ) -> None:
        self._settings = settings
        self._tls = tls
        self._answer = answer
        self._metrics = metrics
        self._lock = threading.Lock()
        # Each value says since when the server has waited for that peer. It is None while the
        # server processes a message.
        self._connections: dict[socket.socket, float | None] = {}
        self._warned: dict[str, float] = {}
        self.address_family = socket.AF_INET6 if ":" in settings.bind_address else socket.AF_INET
        super().__init__((settings.bind_address, settings.port), socketserver.BaseRequestHandler)

    def get_request(self) -> tuple[socket.socket, Any]:
        connection, address = super().get_request()
        # The connection's own thread does the handshake, so that a silent peer delays no other.
        if self._tls:
            connection = self._tls.wrap_socket(connection, True, do_handshake_on_connect=False)
        return connection, address

    def verify_request(self, request: Any, client_address: Any) -> bool:
        peer = client_address[0]
        if not self._settings.allows(peer):
            self._warn("Refused an HL7 connection from %s: it is not in Hl7.AllowedHosts", peer)
            return False
        with self._lock:
            if len(self._connections) >= self._settings.max_connections:
                self._warn("The HL7 connection from %s is one over Hl7.MaxConnections", peer)
                if not self._make_room():
                    return False
            self._connections[request] = time.monotonic()
        return True

    def finish_request(self, request: Any, client_address: Any) -> None:
        peer = client_address[0]
        with contained(self._metrics, "hl7", f"The HL7 connection from {peer} failed"):
            if self._tls and not self._handshake(request, peer):
                return
            frames = MllpFrameReader(self._settings.max_message_bytes)
            # A sender that loses its connection repeats what was not acknowledged.
            with contextlib.suppress(OSError):
                try:
                    self._serve(request, peer, frames)
                except NotMllp:
                    self._metrics.hl7_messages.labels("rejected").inc()
                    self._warn(f"Closed the HL7 connection from %s: {_UNFRAMED}", peer)
                    rejection = MessageRejected(
                        ErrorCondition.SEGMENT_SEQUENCE_ERROR, None, _UNFRAMED
                    )
                    request.sendall(enclose(acknowledge(None, rejection)))
            if frames.in_frame:
                self._warn("The HL7 connection from %s ended in the middle of a message", peer)

    def shutdown_request(self, request: Any) -> None:
        with self._lock:
            self._connections.pop(request, None)
        super().shutdown_request(request)

    def disconnect_all(self) -> None:
        with self._lock:
            for connection in list(self._connections):
                self._disconnect(connection)

    def _handshake(self, connection: ssl.SSLSocket, peer: str) -> bool:
        try:
            connection.settimeout(self._settings.message_seconds)
            connection.do_handshake()
        except OSError as error:
            cause = getattr(error, "verify_message", "") or getattr(error, "reason", "")
            self._warn(f"TLS with the HL7 sender at %s failed: {cause or 'it broke off'}", peer)
            return False
        return True

    def _serve(self, connection: socket.socket, peer: str, frames: MllpFrameReader) -> None:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        idle, message_seconds = self._settings.idle_seconds, self._settings.message_seconds
        # These are deadlines, so that an occasional byte cannot keep a connection open forever.
        idle_until = deadline = time.monotonic() + idle
        while (left := deadline - time.monotonic()) > 0:
            connection.settimeout(left)
            if not (packet := connection.recv(65536)):
                return
            continues = frames.in_frame
            for frame in frames.feed(packet):
                if not self._set_waiting(connection, None):
                    return
                acknowledgements = self._answer(frame, peer)
                self._set_waiting(connection, time.monotonic())
                connection.settimeout(message_seconds)
                connection.sendall(b"".join(map(enclose, acknowledgements)))
                idle_until, continues = time.monotonic() + idle, False
            if not frames.in_frame:
                deadline = idle_until
            elif not continues:
                deadline = time.monotonic() + message_seconds

    def _set_waiting(self, connection: socket.socket, waiting_since: float | None) -> bool:
        """Record since when the server waits for a peer. Return False if it was disconnected."""
        with self._lock:
            if connection in self._connections:
                self._connections[connection] = waiting_since
            return connection in self._connections

    def _make_room(self) -> bool:
        """Drop the peer that has been silent longest, so that dead connections cannot block the
        RIS.
        """
        waiting = {peer: since for peer, since in self._connections.items() if since is not None}
        if waiting:
            self._disconnect(min(waiting, key=waiting.__getitem__))
        return bool(waiting)

    def _disconnect(self, connection: socket.socket) -> None:
        del self._connections[connection]
        with contextlib.suppress(OSError):
            # This bypasses the TLS layer, if there is one.
            socket.socket.shutdown(connection, socket.SHUT_RDWR)

    def _warn(self, text: str, peer: str) -> None:
        """Log a warning at most once a minute, because senders retry many times a second."""
        now = time.monotonic()
        if text not in self._warned or now - self._warned[text] > _SECONDS_BETWEEN_WARNINGS:
            self._warned[text] = now
            _log.warning(text, peer)
