from orthanc_conformance.audit.audit import audit_throttle
from orthanc_conformance.audit.progress import LEASE_SECONDS


def test_the_audit_mostly_rests_once_an_image_arrives():
    throttle = audit_throttle()
    assert 0 < throttle.rest_after(0.01) < 0.01
    throttle.note_store()
    assert throttle.rest_after(0.01) > 0.2


def test_no_rest_is_so_long_that_the_node_seems_dead():
    throttle = audit_throttle()
    throttle.note_store()
    assert throttle.rest_after(30) < LEASE_SECONDS / 2
