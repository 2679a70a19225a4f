"""This module saves Orthanc's busiest threads from making a Python thread state for each callback.

One image causes eight callbacks. For each new thread state, Python maps and unmaps memory for its
frames, which interrupts every core.
"""

import contextlib
import threading

# Orthanc's pools have a fixed size. Should that change, a state leaks with each thread that ends.
_MAX_THREADS = 128

_kept: set[int] = set()


def keep() -> None:
    """Make the current thread's Python state last until Python is finalized."""
    if (thread := threading.get_ident()) not in _kept and len(_kept) < _MAX_THREADS:
        _kept.add(thread)
        with contextlib.suppress(ImportError, AttributeError):
            import ctypes

            # Python frees the state when each such call is released. This call never is.
            ctypes.pythonapi.PyGILState_Ensure()
