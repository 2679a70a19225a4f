"""Keeps the audit out of the way of incoming images, with which it shares Python's lock."""

import math
import time

# The share of the time in which the audit works.
_SHARE_WHEN_QUIET = 0.8
_SHARE_WHILE_STORING = 0.03

_QUIET_AFTER_SECONDS = 2
_LONGEST_REST_SECONDS = 10  # Well below the silence that means a dead node.


class Throttle:
    def __init__(self) -> None:
        self._last_store = -math.inf

    def note_store(self) -> None:
        self._last_store = time.monotonic()

    def rest_after(self, worked: float) -> float:
        """The seconds to rest after so many of work."""
        storing = time.monotonic() - self._last_store < _QUIET_AFTER_SECONDS
        share = _SHARE_WHILE_STORING if storing else _SHARE_WHEN_QUIET
        return min(worked * (1 - share) / share, _LONGEST_REST_SECONDS)
