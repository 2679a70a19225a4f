"""This module makes TLS certificates for tests."""

import ssl
import subprocess

_KEY = "-nodes -newkey ec -pkeyopt ec_paramgen_curve:prime256v1"


class Authority:
    """An `Authority` is a private certificate authority.

    Its certificate has no Key Usage, like most that were made by hand.
    """

    def __init__(self, folder):
        self.folder = folder
        self.file = str(folder / "root.crt")
        self.openssl(f"req -x509 {_KEY} -subj /CN={folder.name} -out root.crt -keyout root.key")

    def openssl(self, command):
        command = ["openssl", *command.split()]
        subprocess.run(command, cwd=self.folder, check=True, capture_output=True)

    def issue(self, name):
        """Issue a certificate for a host, and return the settings `Certificate`
        and `PrivateKey`.
        """
        self.openssl(f"req -new {_KEY} -subj /CN={name} -out {name}.csr -keyout {name}.key")
        self.openssl(f"x509 -req -in {name}.csr -CA root.crt -CAkey root.key -out {name}.crt")
        return {
            "Certificate": str(self.folder / f"{name}.crt"),
            "PrivateKey": str(self.folder / f"{name}.key"),
        }

    def context(self, side, identity=None):
        """Return a TLS context that trusts only this authority, and requires a peer certificate."""
        context = ssl.SSLContext(side)
        context.verify_mode = ssl.CERT_REQUIRED
        context.load_verify_locations(self.file)
        if identity:
            context.load_cert_chain(identity["Certificate"], identity["PrivateKey"])
        return context
