from orthanc_conformance.audit.progress import SILENCE_SECONDS
from orthanc_conformance.jobs.throttle import Throttle


def test_the_audit_mostly_rests_once_an_image_arrives():
    throttle = Throttle()
    assert 0 < throttle.rest_after(0.01) < 0.01
    throttle.note_store()
    assert throttle.rest_after(0.01) > 0.2


def test_no_rest_is_so_long_that_the_node_seems_dead():
    throttle = Throttle()
    throttle.note_store()
    assert throttle.rest_after(30) < SILENCE_SECONDS / 2
