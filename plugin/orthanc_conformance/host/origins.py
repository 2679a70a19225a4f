"""This module tells an upload from a copy that Orthanc makes itself, as in /modify.

The received callback gives both the same origin. But an upload is stored on a thread of the HTTP
server, and a job's copy is not. Orthanc's HTTP filter tells more about a request. It is registered
only when needed, because it makes Orthanc fail every request with a header that is not UTF-8.
"""

import contextlib
import dataclasses
import functools
import re
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from orthanc_conformance.archive import Archive
from orthanc_conformance.config import Config
from orthanc_conformance.engine.instance_info import Origin, Sender

HTTP_FILTER = "RegisterIncomingHttpRequestFilter"

_THREAD_NAME = Path("/proc/thread-self/comm")
_HTTP_THREAD = b"civetweb-worker\n"
_COPYING_JOBS = ("ResourceModification", "SplitStudy", "MergeStudy")
# In the File Meta Information: DCMTK's root with the host and the process, then the time.
_DCMTK_UID = re.compile(rb"(1\.2\.276\.0\.7230010\.3\.1\.4\.\d+\.\d+\.)(\d+)\.")
_META_BYTES = 320
_FRESH_SECONDS = 10


def reason_for_filter(config: Config) -> str | None:
    """Return the reason why the HTTP filter is needed, or None if it is not."""
    if not _THREAD_NAME.exists():
        return "this system does not name threads, so nothing else tells an upload from a job"
    overrides = [each for each in config.overrides if each.match.calling_aet is None]
    if config.quarantine.http_filter and (config.reject or any(o.reject for o in overrides)):
        return "Reject applies to uploads, and Quarantine.HttpFilter is not false"
    return None


def has_http_threads() -> bool:
    """Say whether this build of Orthanc gives its HTTP threads the expected name."""
    for name in Path("/proc/self/task").glob("*/comm"):
        with contextlib.suppress(OSError):  # That thread has ended.
            if name.read_bytes() == _HTTP_THREAD:
                return True
    return False


@functools.lru_cache(maxsize=256)  # Asked twice for every object.
def cstore_sender(calling_aet: str = "") -> Sender:
    return Sender(Origin.CSTORE, calling_aet)


@dataclasses.dataclass
class _UploadRequest:
    sender: Sender
    headers: Mapping[str, str]
    objects: int = 0


class OriginResolver:
    """This class works out who sent the object that the current thread is storing."""

    def __init__(self, orthanc: Any, orthanc_config: Mapping[str, Any], archive: Archive) -> None:
        self._orthanc = orthanc
        self._archive = archive
        root = orthanc_config.get("DicomWeb", {}).get("Root", "/dicom-web/").strip("/")
        self._stow = re.compile(re.escape(f"/{root}".rstrip("/")) + r"/studies(/[^/]*)?/?")
        # The authorization plugin then takes each upload, and posts it again as its own.
        reposts = orthanc_config.get("Authorization", {}).get("EnableAuditLogs")
        self._through_plugin = Sender(Origin.REST if reposts else Origin.STOW)
        self._scripted = orthanc.InstanceOrigin.PLUGIN, orthanc.InstanceOrigin.LUA
        self._no_job_until = 0.0
        # These are keyed by thread, as Python's thread-local data does not last from one
        # callback to the next.
        self._http_threads: set[int] = set()  # They last as long as Orthanc.
        self._requests: dict[int, _UploadRequest | None] = {}  # None if it is no upload.
        self._forced_origins: dict[int, Origin] = {}

    def note_request(self, uri: str, is_post: bool, request: Mapping[str, Any]) -> None:
        """Note which HTTP request the current thread is about to serve."""
        thread = threading.get_ident()
        self._http_threads.add(thread)
        self._requests[thread] = None
        rest = uri.rstrip("/") == "/instances"
        if is_post and (rest or self._stow.fullmatch(uri)):
            sender = Sender(Origin.REST if rest else Origin.STOW, address=request.get("ip", ""))
            self._requests[thread] = _UploadRequest(sender, request["headers"])

    def wrap_route(self, route: Callable[..., Any]) -> Callable[..., Any]:
        """Wrap a route of the site's script, so that its request is noted without the
        HTTP filter.
        """

        def noted(output: Any, uri: str, **request: Any) -> Any:
            self.note_request(uri, request["method"] == "POST", request)
            try:
                return route(output, uri, **request)
            finally:
                self._requests.pop(threading.get_ident(), None)

        return noted

    @contextlib.contextmanager
    def acting_as(self, origin: Origin) -> Iterator[None]:
        """Give this origin to every object that the current thread stores inside the
        `with` block.
        """
        thread = threading.get_ident()
        outer = self._forced_origins.get(thread)
        self._forced_origins[thread] = origin
        try:
            yield
        finally:
            del self._forced_origins[thread]
            if outer:
                self._forced_origins[thread] = outer

    def sender(self, origin: int, data: bytes) -> Sender:
        """Return the sender of the object that this thread is receiving. It has no AE title yet."""
        origins, thread = self._orthanc.InstanceOrigin, threading.get_ident()
        if origin == origins.DICOM_PROTOCOL:
            return cstore_sender()
        if acting := self._forced_origins.get(thread):
            return Sender(acting)
        by_rest = origin == origins.REST_API
        if not self._serves_http(thread):
            # A job has the origin of whoever asked for it.
            is_own = (
                by_rest
                # The job of Lua's ModifyInstance has the same type as one that only sends.
                or (origin == origins.LUA and self._is_created_here(data))
                or (origin in self._scripted and self._is_job_copying())
            )
            return Sender(Origin.ORTHANC if is_own else Origin.OTHER)
        if by_rest or origin == origins.PLUGIN:
            if upload := self._requests.get(thread):
                upload.objects += 1
                return upload.sender
            if thread not in self._requests and not self._is_created_here(data):
                return Sender(Origin.REST) if by_rest else self._through_plugin
        return Sender(Origin.ORTHANC if by_rest else Origin.OTHER)

    def may_be_copy(self, origin: int, sender: Sender, data: bytes) -> bool:
        """Say whether Orthanc may have made this object by changing one of its instances.

        Orthanc stores the copies of its jobs itself. It hands the copy of a single instance to the
        script or client that asked for it, which may then store that copy. A script's copy can have
        any UID. A client's copy is known only if it has the UID that Orthanc gave it.
        """
        if sender.origin is Origin.ORTHANC:
            return True
        if sender.origin is Origin.OTHER and origin in self._scripted:
            return True
        uid = _DCMTK_UID.search(data, 0, _META_BYTES)
        return uid is not None and self._own_uid.startswith(uid[1])

    def hears_refusal(self, size: int) -> bool:
        """Say whether the sender of the current upload would be told of a refusal.

        The answer is False for what may be a file in a ZIP, because Orthanc leaves such a file out
        silently.
        """
        if not (upload := self._requests.get(threading.get_ident())):
            return False
        if upload.sender.origin is Origin.STOW:
            return True
        headers = upload.headers
        if upload.objects > 1 or "zip" in headers.get("content-type", ""):
            return False
        # Orthanc knows a ZIP by its bytes, so a body of unknown length may be one under any type.
        gzip = headers.get("content-encoding", "").lower() == "gzip"
        return gzip or headers.get("content-length") == str(size)

    def _serves_http(self, thread: int) -> bool:
        if thread not in self._http_threads:
            with contextlib.suppress(OSError):
                if _THREAD_NAME.read_bytes() == _HTTP_THREAD:
                    self._http_threads.add(thread)
        return thread in self._http_threads

    def _is_created_here(self, data: bytes) -> bool:
        """Say whether the object has a UID that this Orthanc generated a moment ago.

        The objects of /tools/create-dicom and of Lua's ModifyInstance have such a UID.
        """
        uid = _DCMTK_UID.search(data, 0, _META_BYTES)
        if not uid or abs(time.time() - int(uid[2])) > _FRESH_SECONDS:
            return False
        return self._own_uid.startswith(uid[1])

    @functools.cached_property
    def _own_uid(self) -> bytes:
        """One UID of this Orthanc. All the UIDs that the process generates begin as it does."""
        return self._archive.get_bytes("/tools/generate-uid?level=instance")

    def _is_job_copying(self) -> bool:
        """Say whether one of Orthanc's jobs is making copies at this moment."""
        if (started := time.monotonic()) < self._no_job_until:
            return False
        jobs = self._archive.get("/jobs?expand")
        if any(job["State"] == "Running" and job["Type"] in _COPYING_JOBS for job in jobs):
            return True
        # The list may be long, and must not slow down a plugin that stores many objects.
        self._no_job_until = started + 5 * (time.monotonic() - started)
        return False
