"""A DICOM port that no caller can hold for long, and that stops without a trace.

Left to itself, pynetdicom waits for good on half a PDU, buffers whatever it is sent, and leaves
threads running after a shutdown. So each connection has a thread that watches over it.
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

_MAX_REQUEST_BYTES = 16 * 1024 * 1024  # About 140,000 image references.

_MAX_PDU_BYTES = 1024 * 1024
_MAX_UNANSWERED_REQUESTS = 4
_SECONDS_TO_ASSOCIATE = 10
_POLL_SECONDS = 0.1

_log = logging.getLogger(__name__)


class DicomListener:
    def __init__(
        self,
        entity: ApplicationEntity,
        handlers: list[evt.EventHandlerType],
        settings: MppsSettings,
        tls: ssl.SSLContext | None,
    ) -> None:
        """Listens from here on."""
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
        self._server.stopping.set()
        socketserver.BaseServer.shutdown(self._server)
        self._thread.join()
        self._server.server_close()  # Waits for the connections' threads.


class _Server(ThreadedAssociationServer):
    request_queue_size = 64

    def __init__(
        self, *arguments: Any, settings: MppsSettings, tls: ssl.SSLContext | None, **options: Any
    ) -> None:
        self.settings = settings
        self.tls = tls
        self.stopping = threading.Event()
        self.places = threading.Semaphore(settings.max_connections)
        self._was_full = False
        super().__init__(*arguments, **options)

    def verify_request(self, request: Any, client_address: Any) -> bool:
        full = not self.places.acquire(blocking=False)
        if full and not self._was_full:
            _log.warning("MPPS port: Mpps.MaxConnections is reached, so callers are turned away")
        self._was_full = full
        return not full

    def process_request_thread(self, request: Any, client_address: Any) -> None:
        try:
            request.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            if self.tls:  # The first read shakes hands, under the same watch as any other.
                request = self.tls.wrap_socket(request, True, do_handshake_on_connect=False)
            self.finish_request(request, client_address)
        except Exception as error:
            _log.warning("MPPS port: lost %s: %s", client_address[0], describe(error))
        finally:
            request.close()
            self.places.release()

    def service_actions(self) -> None:
        """pynetdicom would run the garbage collector here, which halts every store meanwhile."""


class _Connection(RequestHandler):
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
            self._hang_up(association)

    def _watch(self, association: Association) -> None:
        while association.is_alive() and not self.server.stopping.is_set():
            patience = self.server.settings.idle_seconds
            if not association.is_established:
                patience = min(patience, _SECONDS_TO_ASSOCIATE)
            if time.monotonic() - self._progress > patience:
                _log.warning("MPPS port: dropped %s after %g s", self.client_address[0], patience)
                return
            association.join(_POLL_SECONDS)
            if association.dul.ident and not association.dul.is_alive():
                return

    def _hang_up(self, association: Association) -> None:
        with contextlib.suppress(OSError):
            socket.socket.shutdown(self.request, socket.SHUT_RDWR)  # Beneath TLS, if there is any.
        association.dul.kill_dul()
        # Wakes a thread that still waits for the A-ASSOCIATE-RQ.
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
