"""This module turns TLS settings into SSL contexts. Servers are verified by default."""

import contextlib
import dataclasses
import ssl
from collections.abc import Callable, Iterator
from pathlib import Path

from orthanc_conformance.health.failures import LoggableError
from orthanc_conformance.schema import InvalidField

# A `Locate` turns a path from the configuration into the path of the file.
Locate = Callable[[str], Path]


@dataclasses.dataclass(frozen=True)
class ClientTls:
    """A `ClientTls` holds the `Tls` settings of a connection that the plugin opens."""

    trusted_certificates: str = ""  # By default, the system's certificates are trusted.
    certificate: str = ""
    private_key: str = ""  # By default, the key is in the certificate's file.
    verify: bool = True

    def __post_init__(self) -> None:
        if self.private_key and not self.certificate:
            raise InvalidField("Certificate", "is required with PrivateKey")
        if self.trusted_certificates and not self.verify:
            raise InvalidField("Verify", "is false, so TrustedCertificates would not be used")

    def context(self, locate: Locate) -> ssl.SSLContext:
        """Return the SSL context. Raises `LoggableError` if a file cannot be read."""
        trusted = locate(self.trusted_certificates) if self.trusted_certificates else None
        with _reading("TrustedCertificates", trusted):
            context = verifying_context(trusted)
        if not self.verify:
            context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
        if self.certificate:
            _load_certificate(context, self.certificate, self.private_key, locate)
        return context


@dataclasses.dataclass(frozen=True)
class ServerTls:
    """A `ServerTls` holds the `Tls` settings of a port on which the plugin listens."""

    certificate: str
    private_key: str = ""
    trusted_certificates: str = ""  # If this is set, each client must show a certificate.

    def context(self, locate: Locate) -> ssl.SSLContext:
        """Return the SSL context. Raises `LoggableError` if a file cannot be read."""
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        _load_certificate(context, self.certificate, self.private_key, locate)
        if self.trusted_certificates:
            context.verify_mode = ssl.CERT_REQUIRED
            with _reading("TrustedCertificates", trusted := locate(self.trusted_certificates)):
                context.load_verify_locations(trusted)
        return context


def verifying_context(trusted: str | Path | None) -> ssl.SSLContext:
    """Return a client context that checks the certificate chain and the host name.

    Raises OSError if `trusted` cannot be read.
    """
    context = ssl.create_default_context(cafile=trusted)
    # From 3.13 on, Python requires extensions that most private certificate authorities lack.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    return context


def _load_certificate(context: ssl.SSLContext, certificate: str, key: str, locate: Locate) -> None:
    files = [locate(certificate), locate(key or certificate)]
    with _reading("Certificate and PrivateKey", " and ".join(map(str, dict.fromkeys(files)))):
        # With no password at all, OpenSSL would ask for one on Orthanc's terminal.
        context.load_cert_chain(files[0], files[1], password="")


@contextlib.contextmanager
def _reading(setting: str, files: object) -> Iterator[None]:
    """Turn an error in reading `files` into a `LoggableError` that names the setting."""
    try:
        yield
    except ssl.SSLError as error:
        cause = f"{error.reason or 'not readable'}; expected PEM, and a key with no password"
        raise LoggableError(f"Tls.{setting}, {files}: {cause}") from None
    except OSError as error:
        raise LoggableError(f"Tls.{setting}, {files}: {error.strerror}") from None
