"""This module calls Orthanc's built-in REST API from inside Orthanc."""

import functools
import json
import re
from collections.abc import Callable
from typing import Any

from orthanc_conformance.archive import ArchiveError, NotInArchive

# OrthancPluginErrorCode: InexistentItem, UnknownResource.
_NOT_FOUND = (7, 17)
_BAD_SEQUENCE_OF_CALLS = 6
_READS_A_FILE = re.compile(r"/(file|tags|verify-md5|compressed-data)\b")


class OrthancRestApi:
    """This class implements `Archive` with the functions of the `orthanc` module."""

    def __init__(self, orthanc: Any) -> None:
        self._orthanc = orthanc
        self._may_read_files = True
        # Orthanc 1.13.0 reads on a thread of its own. For a storage area in this script that
        # thread needs the GIL. Without AllowThreads, the caller keeps the GIL while it waits.
        threads = json.loads(orthanc.GetConfiguration()).get("Python", {}).get("AllowThreads")
        if not threads and orthanc.CheckVersionAdvanced(1, 13, 0):
            for name in dir(orthanc):
                if name.startswith("RegisterStorageArea"):
                    setattr(orthanc, name, functools.partial(self._stores, getattr(orthanc, name)))

    def get(self, uri: str) -> Any:
        return json.loads(self.get_bytes(uri))

    def get_bytes(self, uri: str) -> bytes:
        return self._call(self._orthanc.RestApiGet, uri)

    def post(self, uri: str, body: object) -> Any:
        data = body if isinstance(body, bytes) else json.dumps(body).encode()
        return json.loads(self._call(self._orthanc.RestApiPost, uri, data) or b"null")

    def put(self, uri: str, body: bytes) -> None:
        self._call(self._orthanc.RestApiPut, uri, body)

    def delete(self, uri: str) -> None:
        self._call(self._orthanc.RestApiDelete, uri)

    def find_instance(self, sop_instance_uid: str) -> str | None:
        return self._find(self._orthanc.LookupInstance, sop_instance_uid)

    def find_series(self, series_instance_uid: str) -> str | None:
        return self._find(self._orthanc.LookupSeries, series_instance_uid)

    def instances_with_uid(self, sop_instance_uid: str) -> list[str]:
        found = self.post("/tools/lookup", sop_instance_uid.encode())
        return [each["ID"] for each in found if each["Type"] == "Instance"]

    def parse(self, data: bytes) -> dict[str, str | None] | None:
        try:
            instance = self._orthanc.CreateDicomInstance(data)
            return dict(json.loads(instance.GetInstanceSimplifiedJson()))
        except (self._orthanc.OrthancException, ValueError):
            return None

    def transcode(self, data: bytes, transfer_syntax: str) -> bytes | None:
        try:
            instance = self._orthanc.TranscodeDicomInstance(data, transfer_syntax)
            return bytes(instance.SerializeDicomInstance())
        except (self._orthanc.OrthancException, ValueError):
            return None

    def _find(self, look_up: Callable[[str], str], uid: str) -> str | None:
        try:
            return look_up(uid)
        except self._orthanc.OrthancException:
            return None

    def _stores(self, register: Callable[..., object], *callbacks: object) -> object:
        self._may_read_files = False
        return register(*callbacks)

    def _call(self, function: Callable[..., bytes], uri: str, *body: bytes) -> bytes:
        if not self._may_read_files and _READS_A_FILE.search(uri):
            advice = "reading from the script's storage area needs Python.AllowThreads"
            raise ArchiveError(advice, _BAD_SEQUENCE_OF_CALLS)
        try:
            return function(uri, *body)
        except self._orthanc.OrthancException as error:
            code = error.args[0]
            kind = NotInArchive if code in _NOT_FOUND else ArchiveError
            raise kind(f"Orthanc answered {uri.partition('?')[0]} with {error}", code) from None
