import queue

from orthanc_conformance.health.metrics import Metrics
from orthanc_conformance.jobs.worker import Worker


def test_a_failure_that_lasts_is_counted_each_time_and_logged_once(caplog):
    outcomes, finished = ["full", "full", "full", "gone", None, "gone"], queue.Queue()

    def work():
        if not outcomes:
            finished.put(True)
        elif cause := outcomes.pop(0):
            raise OSError(cause)

    periodic = Worker("Tidying", 0.001, work, metrics := Metrics())
    periodic.start()
    finished.get(timeout=60)
    periodic.stop()
    assert [message.split()[-1] for message in caplog.messages] == ["full", "gone", "gone"]
    assert b'internal_errors_total{component="records"} 5.0' in metrics.exposition()
