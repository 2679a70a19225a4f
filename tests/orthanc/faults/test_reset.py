"""/tools/reset starts Python afresh in the same process, which not every library survives."""

from tests.support.guarded_postgres import GuardedPostgres
from tests.support.orthanc import wait_until
from tests.support.traffic import Traffic, start_site

CONNECTIONS = "SELECT pid FROM pg_stat_activity WHERE application_name = 'orthanc-conformance'"


def test_postgresql_with_a_password_and_tls_outlasts_resets(start_orthanc):
    with GuardedPostgres() as server:
        url = server.login(server.new_database("OWNER strict"), "strict")
        url += f"?sslmode=verify-full&sslrootcert={server.certificate}"
        orthanc = start_site(start_orthanc, {"Database": "${RECORDS}"}, env={"RECORDS": url})
        traffic = Traffic(orthanc)
        for _ in range(2):
            traffic.fill_records()
            earlier = server.sql(CONNECTIONS)
            assert earlier
            orthanc.reset()
            wait_until(lambda e=earlier: not any(each in e for each in server.sql(CONNECTIONS)))
        traffic.fill_records()
        traffic.assert_nothing_lost()
        assert "p%40ss" not in orthanc.log + orthanc.get("/conformance/status").text
        assert orthanc.stop() == 0
