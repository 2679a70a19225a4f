"""This module makes background work give way to incoming objects.

Background work and stores compete for Python's global interpreter lock and for Orthanc's index.
"""

import contextlib
import dataclasses
import math
import threading
import time
from collections.abc import Callable, Iterator


@dataclasses.dataclass(kw_only=True)
class Throttle:
    """A `Throttle` limits background work to a share of the time, by resting after each step.

    Call `note_store` for each stored object, from any thread. Then give the throttle to a `Worker`.
    Work that shares its thread with other work must not wait. Such work returns at once while
    `is_resting` is true, and otherwise does one step inside `measure`.

    A rest follows the stores: it becomes longer when they begin, and shorter when they end.
    """

    # The work may take these shares of the time. A share of 1 means that it never rests.
    share_when_quiet: float
    share_while_storing: float
    # Orthanc counts as quiet once it has stored nothing for this long.
    quiet_after_seconds: float
    # While Orthanc is storing, a rest has a minimum length, and then the extra time is added.
    shortest_rest_while_storing: float = 0
    extra_rest_while_storing: float = 0
    longest_rest: float = math.inf
    # This clock measures a step. `time.thread_time` leaves out the time that the step waits.
    clock: Callable[[], float] = time.perf_counter

    def __post_init__(self) -> None:
        self._last_store = self._step_ended = -math.inf
        self._step_seconds = 0.0

    def note_store(self) -> None:
        """Note that Orthanc has just stored an object."""
        self._last_store = time.monotonic()

    @contextlib.contextmanager
    def measure(self) -> Iterator[None]:
        """Measure one step of work, and begin the rest after it unless the step raises."""
        started = self.clock()
        yield
        self._step_seconds, self._step_ended = self.clock() - started, time.monotonic()

    def rest_after(self, worked: float) -> float:
        """Return the seconds of rest that `worked` seconds of work require at this moment."""
        if self._seconds_until_quiet() > 0:
            rest = max(worked / self.share_while_storing - worked, self.shortest_rest_while_storing)
            rest += self.extra_rest_while_storing
        else:
            rest = worked / self.share_when_quiet - worked
        return min(rest, self.longest_rest)

    def is_resting(self) -> bool:
        """Return whether the rest after the latest step is still going on."""
        return self._rest_left() > 0

    def rest(self, stopping: threading.Event) -> None:
        """Wait until the rest after the latest step is over, or until `stopping` is set."""
        while True:
            until_quiet, left = self._seconds_until_quiet(), self._rest_left()
            if left <= 0 or stopping.wait(min(left, until_quiet) if until_quiet > 0 else left):
                return

    def _seconds_until_quiet(self) -> float:
        return self._last_store + self.quiet_after_seconds - time.monotonic()

    def _rest_left(self) -> float:
        return self._step_ended + self.rest_after(self._step_seconds) - time.monotonic()
