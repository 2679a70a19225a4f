"""These tests check that the plugin survives /tools/reset.

That route restarts Python in the same process, which not every library survives.
"""

from tests.support.guarded_postgres import GuardedPostgres
from tests.support.orthanc import wait_until
from tests.support.traffic import Traffic, start_site
from tools import modality
from tools.objects import image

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


COUNTING = """
import threading, orthanc, orthanc_conformance
orthanc_conformance.register()
own = threading.local()

def stored(dicom, instance):
    own.stores = getattr(own, "stores", 0) + 1
    orthanc.LogWarning(f"Store {own.stores} of this thread state.")

orthanc.RegisterOnStoredInstanceCallback(stored)
"""


def test_a_dicom_thread_keeps_its_state_until_a_reset(start_orthanc):
    orthanc = start_orthanc(script=COUNTING, config={"DicomThreadsCount": 1})
    for resets in range(3):
        if resets:
            orthanc.reset()
        assert modality.store(orthanc.dicom_port, [image(), image()]) == [0, 0]
    assert [orthanc.log.count(f"Store {n} of") for n in (1, 2, 3)] == [3, 3, 0]
    assert orthanc.stop() == 0
