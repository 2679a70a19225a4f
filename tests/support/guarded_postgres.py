"""This module runs PostgreSQL as a hospital does: with TLS, passwords and few rights."""

import shutil
import subprocess
from urllib.parse import quote

from tests.support.postgres import USER, Postgres

PASSWORD = "p@ss:w/o?r#d% +ü&"


class GuardedPostgres(Postgres):
    """A `GuardedPostgres` admits the role `pacs` with or without TLS, and `strict` only
    with TLS.
    """

    def __enter__(self):
        data = self.folder / "data"
        self.certificate, key = data / "server.crt", data / "server.key"
        command = ["openssl", "req", "-x509", "-nodes", "-newkey", "rsa:2048", "-subj", "/CN=db"]
        command += ["-addext", "subjectAltName=IP:127.0.0.1", "-out", self.certificate]
        subprocess.run([*command, "-keyout", key], check=True, capture_output=True)
        shutil.chown(key, data.owner())
        with (data / "postgresql.conf").open("a") as settings:
            settings.write("ssl = on\n")
        (data / "pg_hba.conf").write_text(
            f"host all {USER} 127.0.0.1/32 trust\n"
            "host all pacs 127.0.0.1/32 scram-sha-256\n"
            "hostssl all strict 127.0.0.1/32 scram-sha-256\n"
        )
        super().__enter__()
        for role in ("pacs", "strict"):
            self.sql(f"CREATE ROLE {role} LOGIN PASSWORD '{PASSWORD}'")
        return self

    def login(self, url, role, password=PASSWORD):
        """Return `url` with another role and its password."""
        secret = "" if password is None else f":{quote(password, safe='')}"
        return url.replace(f"//{USER}@", f"//{role}{secret}@")
