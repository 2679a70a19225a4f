"""Spares Orthanc's busiest threads a new Python thread state for each callback.

An image makes eight callbacks. With each state Python maps and unmaps memory for its frames,
which interrupts every core.
"""

import contextlib
import threading

# Orthanc's pools have a fixed size. Should that change, a state leaks with each thread that ends.
_MAX_THREADS = 128

_kept: set[int] = set()


def keep() -> None:
    """Have this thread's state last until Python is finalized."""
    if (thread := threading.get_ident()) not in _kept and len(_kept) < _MAX_THREADS:
        _kept.add(thread)
        with contextlib.suppress(ImportError, AttributeError):
            import ctypes

            # The state goes when every such call has had its release, and this one gets none.
            ctypes.pythonapi.PyGILState_Ensure()
