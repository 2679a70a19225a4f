"""Works out the next answer of a list while the caller is busy with the last one."""

import contextlib
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Generic, TypeVar

Question = TypeVar("Question")
Answer = TypeVar("Answer")

_THREADS = 2  # As many as the jobs that Orthanc runs at once by default.


class Workers:
    """They take work only between `start` and `stop`."""

    def __init__(self) -> None:
        self._pool: ThreadPoolExecutor | None = None

    def start(self) -> None:
        self._pool = ThreadPoolExecutor(_THREADS, "conformance-look-ahead")

    def stop(self) -> None:
        if self._pool:
            self._pool.shutdown()

    def begin(
        self, work: Callable[[Question], Answer], question: Question
    ) -> Future[Answer] | None:
        with contextlib.suppress(RuntimeError):  # Stopped, or out of threads.
            return self._pool.submit(work, question) if self._pool else None
        return None


class LookAhead(Generic[Question, Answer]):
    """Only one ahead, so that answers are fresh, and a list that is dropped leaves no work."""

    def __init__(
        self, workers: Workers, work: Callable[[Question], Answer], expected: Iterable[Question]
    ) -> None:
        self._workers = workers
        self._work = work
        self._expected = iter(expected)
        self._begin_next()

    def answer(self, question: Question) -> Answer:
        """What `work` returns or raises, whether the question was expected or not."""
        try:
            # Work that still waits for a thread is quicker done here.
            if self._future and not self._future.cancel() and question == self._question:
                return self._future.result()
            return self._work(question)
        finally:
            self._begin_next()

    def _begin_next(self) -> None:
        self._question = question = next(self._expected, None)
        self._future = None if question is None else self._workers.begin(self._work, question)
