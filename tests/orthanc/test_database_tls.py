"""These tests connect to PostgreSQL over TLS from Orthanc's own Python.

That Python can be newer than the one that runs the tests.
"""

import subprocess

import pytest

from tests.support.guarded_postgres import GuardedPostgres


def openssl(folder, command):
    subprocess.run(["openssl", *command.split()], cwd=folder, check=True, capture_output=True)


def authority(folder, name):
    """Create a certificate authority without Key Usage, like most that were made by hand."""
    openssl(folder, f"req -x509 -nodes -subj /CN={name} -out {name}.crt -keyout {name}.key")
    return folder / f"{name}.crt"


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("authority")
    with GuardedPostgres() as postgres:
        postgres.authority = authority(folder, "root")
        key = postgres.certificate.with_suffix(".key")
        openssl(folder, f"req -new -subj /CN=localhost -key {key} -out server.csr")
        signing = "x509 -req -in server.csr -CA root.crt -CAkey root.key -CAcreateserial"
        openssl(folder, f"{signing} -out {postgres.certificate}")
        postgres.sql("SELECT pg_reload_conf()")
        yield postgres


def records(start_orthanc, server, host, trusted):
    url = server.new_database().replace("127.0.0.1", host)
    orthanc = start_orthanc({"Database": f"{url}?sslmode=verify-full&sslrootcert={trusted}"})
    return orthanc.get("/conformance/status").json()["Records"]


def test_a_private_authority_is_trusted(start_orthanc, server):
    status = records(start_orthanc, server, "localhost", server.authority)
    assert status["Available"], status


def test_another_authority_is_not(start_orthanc, server, tmp_path):
    status = records(start_orthanc, server, "localhost", authority(tmp_path, "other"))
    assert "certificate verify failed" in status["Reason"]
