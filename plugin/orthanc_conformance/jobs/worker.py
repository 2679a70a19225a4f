"""Housekeeping in the background."""

import threading
from collections.abc import Callable

from orthanc_conformance.health import failures
from orthanc_conformance.health.metrics import Metrics


class Worker:
    """Calls `work` at the start and then every `seconds`, on a thread of its own."""

    def __init__(
        self, name: str, seconds: float, work: Callable[[], object], metrics: Metrics
    ) -> None:
        self._seconds = seconds
        self._work = work
        self._metrics = metrics
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name=name)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        if self._thread.is_alive():
            self._thread.join()

    def _run(self) -> None:
        consequence = f"{self._thread.name} failed and will be tried again"
        logged = None
        while not self._stopping.is_set():
            try:
                self._work()
                logged = None
            except Exception as error:
                # An outage of hours is counted throughout, but must not flood the log.
                if (cause := failures.describe(error)) == logged:
                    failures.count(self._metrics, "records", error)
                else:
                    failures.report(self._metrics, "records", consequence, error)
                logged = cause
            self._stopping.wait(self._seconds)
