"""Makes Python 3.14 free its objects on Orthanc's HTTP threads.

With less than 64 KB of stack left, 3.14 puts off freeing an object until 96 KB are free again.
These threads have 100 KB in all, so that never comes. The objects leak, and a weak reference
among them crashes a later garbage collection.
"""

import functools
import sys
from collections.abc import Callable
from typing import Any


def freeing_afterwards(callback: Callable[..., Any]) -> Callable[..., Any]:
    free = _free_deferred_objects()
    if free is None:
        return callback

    @functools.wraps(callback)
    def call(*arguments: Any, **keywords: Any) -> Any:
        try:
            return callback(*arguments, **keywords)
        finally:
            free()

    return call


@functools.cache
def _free_deferred_objects() -> Callable[[], None] | None:
    if sys.hexversion < 0x030E0000:
        return None
    import ctypes

    api = ctypes.pythonapi
    if not hasattr(api, "_PyTrash_thread_destroy_chain"):
        return None
    thread_state = ctypes.PYFUNCTYPE(ctypes.c_void_p)(("PyThreadState_Get", api))
    destroy = ctypes.PYFUNCTYPE(None, ctypes.c_void_p)(("_PyTrash_thread_destroy_chain", api))
    return lambda: destroy(thread_state())
