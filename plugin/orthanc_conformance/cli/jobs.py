"""This module spreads work over several processes, if the work is long enough to gain from that."""

import collections
import os
import sys
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from typing import Any, TypeVar

from orthanc_conformance.cli.terminal import UsageError

T = TypeVar("T")
R = TypeVar("R")

# For this long one process works alone. It loads the tables that the other processes inherit.
_SECONDS_ALONE = 0.15
_SECONDS_PER_BATCH = 0.1
_BATCHES_AHEAD = 64  # This keeps all processes busy while one of them has a few large files.

_work: Callable[[Any], Any]  # This is set only in a worker process.


def all_cores() -> int:
    """Return the number of cores that this process may use on Linux, and 1 on other systems."""
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else 1


def in_order(work: Callable[[T], R], things: Sequence[T], jobs: int) -> Generator[R, None, None]:
    """Yield `work(thing)` for each of `things` in order, using up to `jobs` processes.

    More than one process is used only on Linux, where a forked process inherits `work`.
    """
    started = time.monotonic()
    for done, thing in enumerate(things, 1):
        yield work(thing)
        spent, left = time.monotonic() - started, len(things) - done
        worthwhile = left > 1 and min(spent, spent / done * left) > _SECONDS_ALONE
        if worthwhile and jobs > 1 and sys.platform == "linux":
            size = max(1, min(int(_SECONDS_PER_BATCH * done / spent), left // jobs))
            batches = [things[at : at + size] for at in range(done, len(things), size)]
            yield from _in_processes(work, batches, min(jobs, len(batches)))
            return


def _in_processes(work: Callable[[T], R], batches: list[Sequence[T]], jobs: int) -> Iterator[R]:
    import multiprocessing
    from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor

    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("fork"), _begin, (work,))
    pending: collections.deque[Future[list[R]]] = collections.deque()
    try:
        for batch in batches:
            pending.append(pool.submit(_batch, batch))
            if len(pending) > _BATCHES_AHEAD * jobs:
                yield from pending.popleft().result()
        while pending:
            yield from pending.popleft().result()
    except BrokenExecutor:
        raise UsageError("a process was killed, perhaps for lack of memory; try --jobs 1") from None
    finally:
        pool.shutdown(cancel_futures=True)


def _begin(work: Callable[[Any], Any]) -> None:
    import signal
    import threading

    global _work
    _work = work
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # A file that is being written gets finished.
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    import multiprocessing

    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _batch(things: Sequence[Any]) -> list[Any]:
    return [_work(thing) for thing in things]
