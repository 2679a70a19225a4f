import contextlib
import queue
import time

import pytest

from orthanc_conformance.health.metrics import Metrics
from orthanc_conformance.jobs.retry import RetryDelay
from orthanc_conformance.jobs.throttle import Throttle
from orthanc_conformance.jobs.worker import Worker, WorkResult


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


@contextlib.contextmanager
def running(*outcomes, **options):
    """Run a worker that has no interval. Yield it, and a queue of `was_woken` for each call."""
    calls, outcomes = queue.Queue(), list(outcomes)

    def work():
        calls.put(worker.was_woken)
        outcome = outcomes.pop(0) if outcomes else None
        return outcome(worker) if callable(outcome) else outcome

    worker = Worker("Testing", None, work, Metrics(), **options)
    worker.start()
    try:
        yield worker, calls
    finally:
        worker.stop()


def fail(_):
    raise OSError("full")


def all_calls(calls, count):
    """Return the next `count` calls, and assert that no other call follows."""
    found = [calls.get(timeout=60) for _ in range(count)]
    with pytest.raises(queue.Empty):
        calls.get(timeout=0.05)
    return found


def test_only_the_result_more_skips_the_wait():
    with running(WorkResult.MORE, WorkResult.MORE, True) as (_, calls):
        assert all_calls(calls, 3) == [False] * 3


def test_a_wake_up_during_the_work_is_not_lost():
    with running(Worker.wake) as (worker, calls):
        assert all_calls(calls, 2) == [False, True]
        worker.wake()
        assert all_calls(calls, 1) == [True]


def test_the_retry_delay_grows_and_starts_again_after_a_success():
    asked, errors = [], []

    class RecordedDelay(RetryDelay):
        def after(self, failures):
            asked.append(failures)
            return 0

    options = {"retry": RecordedDelay(0, 0), "on_failure": errors.append}
    with running(fail, fail, WorkResult.MORE, fail, **options) as (_, calls):
        all_calls(calls, 5)
    assert (asked, len(errors)) == ([1, 2, 1], 3)


def storing_throttle():
    throttle = Throttle(
        share_when_quiet=1,
        share_while_storing=1,
        quiet_after_seconds=600,
        shortest_rest_while_storing=600,
    )
    throttle.note_store()
    return throttle


@pytest.mark.parametrize(
    ("outcome", "options"),
    [
        (fail, lambda: {"retry": RetryDelay(600, 600)}),
        (WorkResult.DONE, lambda: {"gather_seconds": 600}),
        (WorkResult.MORE, lambda: {"throttle": storing_throttle()}),
    ],
    ids=["retry", "gather", "throttle"],
)
def test_a_delay_is_ended_by_a_stop_but_not_by_a_wake_up(outcome, options):
    started = time.monotonic()
    with running(outcome, **options()) as (worker, calls):
        calls.get(timeout=60)
        worker.wake()
        assert all_calls(calls, 0) == []
    assert time.monotonic() - started < 300


def test_a_worker_that_never_started_can_be_stopped():
    worker = Worker("Testing", 1, list, Metrics())
    worker.stop()
    assert worker.is_stopping
