"""This module computes how long to wait before failed work is tried again."""

import dataclasses

_MAX_DOUBLINGS = 32  # A larger power of two could overflow a float.


@dataclasses.dataclass(frozen=True)
class RetryDelay:
    """A `RetryDelay` starts at `first_seconds`, and doubles with each failure up to a limit."""

    first_seconds: float
    longest_seconds: float

    def after(self, failures: int) -> float:
        """Return the seconds to wait after this many failures in a row, counted from 1."""
        factor = 1 << min(failures - 1, _MAX_DOUBLINGS)
        return min(self.first_seconds * factor, self.longest_seconds)
