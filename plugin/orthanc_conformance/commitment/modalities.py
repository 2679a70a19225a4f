"""This module says how to reach a device, from Orthanc's list of modalities."""

import dataclasses
import ssl
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from orthanc_conformance.archive import Archive
from orthanc_conformance.net.errors import PeerUnreachable
from orthanc_conformance.net.tls import ClientTls

_DEFAULT_TIMEOUT_SECONDS = 10
_LONGEST_TIMEOUT_SECONDS = 600  # This applies where Orthanc would wait forever.
# These are the values of `DicomTlsMinimumProtocolVersion`. The value 0 keeps the default.
_TLS_VERSIONS = {
    1: ssl.TLSVersion.MINIMUM_SUPPORTED,
    2: ssl.TLSVersion.TLSv1,
    3: ssl.TLSVersion.TLSv1_1,
    4: ssl.TLSVersion.TLSv1_2,
    5: ssl.TLSVersion.TLSv1_3,
}


@dataclasses.dataclass(frozen=True)
class Modality:
    """A `Modality` is an entry of Orthanc's `DicomModalities`."""

    aet: str
    host: str
    port: int
    local_aet: str  # This is empty unless Orthanc has a special AE title towards this device.
    uses_tls: bool
    timeout_seconds: float

    @property
    def address(self) -> str:
        return f"{self.host}:{self.port}"


class Modalities:
    """`Modalities` asks Orthanc for its modalities each time, because they can change by REST."""

    def __init__(self, archive: Archive, orthanc_config: Mapping[str, Any]) -> None:
        self._archive = archive
        self._config = orthanc_config

    def find(self, aet: str) -> Modality | None:
        """Return the modality with this AE title. Like Orthanc, take the first by name."""
        comparable = str if self._config.get("StrictAetComparison") else str.lower
        default_timeout = self._config.get("DicomScuTimeout", _DEFAULT_TIMEOUT_SECONDS)
        for _, entry in sorted(self._archive.get("/modalities?expand").items()):
            if comparable(entry["AET"]) == comparable(aet):
                timeout = entry.get("Timeout") or default_timeout or _LONGEST_TIMEOUT_SECONDS
                return Modality(
                    aet=entry["AET"],
                    host=entry["Host"],
                    port=entry["Port"],
                    local_aet=entry.get("LocalAet", ""),
                    uses_tls=entry.get("UseDicomTls", False),
                    timeout_seconds=timeout,
                )
        return None

    def address(self, aet: str) -> str | None:
        """Return the host and port of the modality with this AE title, if there is one."""
        return modality.address if (modality := self.find(aet)) else None

    def tls_context(self) -> ssl.SSLContext:
        """Return an SSL context with Orthanc's `DicomTls` settings. Raises `LoggableError`."""
        setting = self._config.get
        verify = setting("DicomTlsRemoteCertificateRequired", True)
        trusted = setting("DicomTlsTrustedCertificates", "") if verify else ""
        if verify and not trusted:
            raise PeerUnreachable("UseDicomTls needs Orthanc's DicomTlsTrustedCertificates")
        certificate, key = setting("DicomTlsCertificate", ""), setting("DicomTlsPrivateKey", "")
        # Orthanc resolves these paths from its working folder, and checks no host name.
        context = ClientTls(trusted, certificate, key, verify).context(Path)
        context.check_hostname = False
        if version := _TLS_VERSIONS.get(setting("DicomTlsMinimumProtocolVersion", 0)):
            context.minimum_version = version
        # Python cannot choose among the cipher suites of TLS 1.3, whose names begin with "TLS_".
        accepted = setting("DicomTlsCiphersAccepted") or ["DEFAULT"]
        if ciphers := [name for name in accepted if not name.startswith("TLS_")]:
            context.set_ciphers(":".join(ciphers))
        return context
