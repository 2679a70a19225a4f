"""This module has the loop that runs all of the plugin's background work."""

import contextlib
import enum
import threading
from collections.abc import Callable

from orthanc_conformance.health import failures
from orthanc_conformance.health.metrics import Metrics
from orthanc_conformance.jobs.retry import RetryDelay
from orthanc_conformance.jobs.throttle import Throttle


class WorkResult(enum.Enum):
    """A `WorkResult` tells a `Worker` whether more work is waiting."""

    DONE = enum.auto()
    MORE = enum.auto()


class Worker:
    """A `Worker` calls a function again and again, on a thread of its own.

    It calls `work` when it starts. It calls `work` again when `seconds` have passed since the last
    call ended, or sooner after `wake`. If `seconds` is None, it waits for `wake` alone. If `work`
    returns `WorkResult.MORE`, the worker does not wait. Any other result means `WorkResult.DONE`.
    Each call should be short, because Orthanc cannot stop until the call has returned.

    The keyword arguments are optional:

    - `throttle` adds a rest after each call that succeeds.
    - `gather_seconds` is a delay after `wake`, so that one call serves a burst of events.
    - `retry` replaces the usual wait after `work` has raised. `wake` does not shorten this delay.
    - `on_failure` reports what `work` has raised, and must not raise itself. Without it, the
      worker counts every failure, and logs a failure unless it repeats the one before.
    """

    def __init__(
        self,
        name: str,
        seconds: float | None,
        work: Callable[[], object],
        metrics: Metrics,
        *,
        throttle: Throttle | None = None,
        gather_seconds: float = 0,
        retry: RetryDelay | None = None,
        on_failure: Callable[[Exception], None] | None = None,
    ) -> None:
        self._seconds = seconds
        self._work = work
        self._metrics = metrics
        self._throttle = throttle
        self._gather_seconds = gather_seconds
        self._retry = retry
        self._on_failure = on_failure or self._report_failure
        self._failures_in_a_row = 0
        self._logged_cause: str | None = None
        self._was_woken = False
        self._wake = threading.Event()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name=name)

    @property
    def is_stopping(self) -> bool:
        """Return whether `stop` has been called. Long work should then return early."""
        return self._stopping.is_set()

    @property
    def was_woken(self) -> bool:
        """Return whether `wake` was called between the previous call of `work` and this one."""
        return self._was_woken

    def start(self) -> None:
        """Start the thread. A worker can be started only once."""
        self._thread.start()

    def wake(self) -> None:
        """Have `work` called soon, even if a call is running now. Any thread may call this."""
        self._wake.set()

    def stop(self) -> None:
        """End any wait, and return once the thread has ended."""
        self._stopping.set()
        self._wake.set()
        if self._thread.is_alive():
            self._thread.join()

    def _run(self) -> None:
        while not self.is_stopping:
            self._was_woken = self._wake.is_set()
            if self._was_woken:
                self._wake.clear()
            try:
                with self._throttle.measure() if self._throttle else contextlib.nullcontext():
                    result = self._work()
            except Exception as error:
                self._failures_in_a_row += 1
                self._on_failure(error)
            else:
                self._failures_in_a_row, self._logged_cause = 0, None
                if self._throttle:
                    self._throttle.rest(self._stopping)
                if result is WorkResult.MORE:
                    continue
            self._wait()

    def _wait(self) -> None:
        if self._failures_in_a_row and self._retry:
            self._stopping.wait(self._retry.after(self._failures_in_a_row))
        # `_run` may have cleared the event that `stop` set.
        elif not self.is_stopping and self._wake.wait(self._seconds):
            self._stopping.wait(self._gather_seconds)

    def _report_failure(self, error: Exception) -> None:
        # An outage of hours is counted throughout, but must not flood the log.
        if (cause := failures.describe(error)) == self._logged_cause:
            failures.count(self._metrics, "records", error)
        else:
            consequence = f"{self._thread.name} failed and will be tried again"
            failures.report(self._metrics, "records", consequence, error)
        self._logged_cause = cause
