"""This module provides a DICOM port that limits each caller and leaves no thread behind.

By itself, pynetdicom waits forever for the rest of a PDU, buffers whatever it is sent, and leaves
threads running after a shutdown. So each connection has a thread that supervises it.
"""

import contextlib
import logging
import socket
import socketserver
import ssl
import threading
import time
from typing import Any, cast

from pynetdicom import evt
from pynetdicom.ae import ApplicationEntity
from pynetdicom.association import Association
from pynetdicom.transport import AssociationSocket, RequestHandler, ThreadedAssociationServer

from orthanc_conformance.health.failures import LoggableError, describe
from orthanc_conformance.mpps.settings import MppsSettings

_MAX_REQUEST_BYTES = 16 * 1024 * 1024  # This is enough for about 140,000 image references.

_MAX_PDU_BYTES = 1024 * 1024
_MAX_UNANSWERED_REQUESTS = 4
_SECONDS_TO_ASSOCIATE = 10
_POLL_SECONDS = 0.1

_log = logging.getLogger(__name__)


class DicomListener:
    """A `DicomListener` serves a pynetdicom application entity on the MPPS port."""

    def __init__(
        self,
        entity: ApplicationEntity,
        handlers: list[evt.EventHandlerType],
        settings: MppsSettings,
        tls: ssl.SSLContext | None,
    ) -> None:
        """Start to listen. Raises `LoggableError` if the port cannot be opened."""
        entity.maximum_associations = settings.max_connections
        entity.network_timeout = None
        address = (settings.bind_address, settings.port)
        try:
            server = entity.make_server(
                address,
                evt_handlers=handlers,
                server_class=_Server,
                request_handler=_Connection,
                settings=settings,
                tls=tls,
            )
        except OSError as error:
            raise LoggableError(
                f"cannot listen on port {settings.port} of {settings.bind_address}: "
                f"{error.strerror}. Free the port, or change Conformance.Mpps.Port or BindAddress"
            ) from None
        self._server = cast(_Server, server)
        self._thread = threading.Thread(
            target=server.serve_forever, args=(_POLL_SECONDS,), name="MPPS listener"
        )
        self._thread.start()

    def close(self) -> None:
        """Close the port and all connections, and wait for their threads."""
        self._server.stopping.set()
        socketserver.BaseServer.shutdown(self._server)
        self._thread.join()
        self._server.server_close()  # This waits for the threads of the connections.


class _Server(ThreadedAssociationServer):
    """A `_Server` accepts up to `Mpps.MaxConnections` connections, each on its own thread."""

    request_queue_size = 64

    def __init__(
        self, *arguments: Any, settings: MppsSettings, tls: ssl.SSLContext | None, **options: Any
    ) -> None:
        self.settings = settings
        self.tls = tls
        self.stopping = threading.Event()
        self.free_connections = threading.Semaphore(settings.max_connections)
        self._was_full = False
        super().__init__(*arguments, **options)

    def verify_request(self, request: Any, client_address: Any) -> bool:
        full = not self.free_connections.acquire(blocking=False)
        if full and not self._was_full:
            _log.warning("MPPS port: Mpps.MaxConnections is reached, so callers are turned away")
        self._was_full = full
        return not full

    def process_request_thread(self, request: Any, client_address: Any) -> None:
        try:
            request.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            if self.tls:  # The first read does the handshake, so the usual timeout applies to it.
                request = self.tls.wrap_socket(request, True, do_handshake_on_connect=False)
            self.finish_request(request, client_address)
        except Exception as error:
            _log.warning("MPPS port: lost %s: %s", client_address[0], describe(error))
        finally:
            request.close()
            self.free_connections.release()

    def service_actions(self) -> None:
        """Do nothing. pynetdicom would run the garbage collector here, which halts every store."""


class _Connection(RequestHandler):
    """A `_Connection` runs one association, and ends it if it is idle or sends too much."""

    server: _Server

    def handle(self) -> None:
        self._progress = time.monotonic()
        self._unanswered_bytes = 0
        self._association = association = self._create_association()
        transport = cast(AssociationSocket, association.dul.socket)
        self._read = transport.recv
        transport.recv = self._read_within_limits  # type: ignore[method-assign]
        association.bind(evt.EVT_DIMSE_RECV, self._on_request)
        association.bind(evt.EVT_DATA_SENT, self._on_answer)
        association.start()
        try:
            self._watch(association)
        finally:
            self._disconnect(association)

    def _watch(self, association: Association) -> None:
        while association.is_alive() and not self.server.stopping.is_set():
            timeout = self.server.settings.idle_seconds
            if not association.is_established:
                timeout = min(timeout, _SECONDS_TO_ASSOCIATE)
            if time.monotonic() - self._progress > timeout:
                _log.warning("MPPS port: dropped %s after %g s", self.client_address[0], timeout)
                return
            association.join(_POLL_SECONDS)
            if association.dul.ident and not association.dul.is_alive():
                return

    def _disconnect(self, association: Association) -> None:
        with contextlib.suppress(OSError):
            # This bypasses the TLS layer, if there is one.
            socket.socket.shutdown(self.request, socket.SHUT_RDWR)
        association.dul.kill_dul()
        # This wakes a thread that still waits for the A-ASSOCIATE-RQ.
        association.dul.to_user_queue.put(cast(Any, None))
        association.join()
        association.dul.join()

    def _read_within_limits(self, nr_bytes: int) -> bytearray:
        self._unanswered_bytes += nr_bytes
        if (
            nr_bytes > _MAX_PDU_BYTES
            or self._unanswered_bytes > _MAX_REQUEST_BYTES
            or self._association.dimse.msg_queue.qsize() > _MAX_UNANSWERED_REQUESTS
        ):
            _log.warning(
                "MPPS port: dropped %s, which sent more than the limit of %d MiB a request, "
                "%d MiB a PDU or %d requests at once",
                self.client_address[0],
                _MAX_REQUEST_BYTES >> 20,
                _MAX_PDU_BYTES >> 20,
                _MAX_UNANSWERED_REQUESTS,
            )
            raise ConnectionAbortedError
        return self._read(nr_bytes)

    def _on_request(self, _: evt.Event) -> None:
        self._progress = time.monotonic()

    def _on_answer(self, _: evt.Event) -> None:
        self._progress = time.monotonic()
        self._unanswered_bytes = 0
