"""This module decides who may use the MPPS port."""

import ssl
from collections.abc import Callable, Mapping
from typing import Any

# This is the form of Orthanc's answer to GET /modalities?expand.
Modalities = Mapping[str, Mapping[str, Any]]


class CallerAdmission:
    """A `CallerAdmission` admits the callers whose worklist queries Orthanc would answer."""

    def __init__(self, orthanc_config: Mapping[str, Any], modalities: Callable[[], Modalities]):
        self._config = orthanc_config
        self._modalities = modalities
        self.ae_title: str = orthanc_config.get("DicomAet", "ORTHANC")

    def knows_called(self, called_aet: str) -> bool:
        """Return whether Orthanc would accept this called AE title."""
        return not self._config.get("DicomCheckCalledAet") or self._same(called_aet, self.ae_title)

    def refusal_reason(self, calling_aet: str, address: str) -> str | None:
        """Return why this caller is refused, or None if it is admitted."""
        if self._config.get("DicomAlwaysAllowFindWorklist"):
            return None
        entries = [m for m in self._modalities().values() if self._same(m["AET"], calling_aet)]
        if not entries:
            return "it is not in DicomModalities"
        if self._config.get("DicomCheckModalityHost"):
            entries = [entry for entry in entries if entry["Host"] == address]
            if not entries:
                return "DicomModalities gives it another host"
        if not all(entry.get("AllowFindWorklist", True) for entry in entries):
            return "DicomModalities sets its AllowFindWorklist to false"
        return None

    def tls(self) -> ssl.SSLContext | None:
        """Return a context with Orthanc's DICOM TLS settings, or None if TLS is off.

        If Orthanc requires TLS, the MPPS port must not be a way around it. Raises OSError.
        """
        if not self._config.get("DicomTlsEnabled"):
            return None
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(
            self._config["DicomTlsCertificate"], self._config["DicomTlsPrivateKey"], password=""
        )
        if self._config.get("DicomTlsRemoteCertificateRequired", True):
            context.verify_mode = ssl.CERT_REQUIRED
            context.load_verify_locations(self._config["DicomTlsTrustedCertificates"])
        return context

    def _same(self, one: str, other: str) -> bool:
        if self._config.get("StrictAetComparison"):
            return one == other
        return one.lower() == other.lower()
