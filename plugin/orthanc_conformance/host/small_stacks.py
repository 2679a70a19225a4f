"""Lets Python 3.14 work on Orthanc's HTTP threads, which have 100 KB of stack."""

import functools
import importlib
import sys
from collections.abc import Callable
from typing import Any

from orthanc_conformance.config import Config


def freeing_afterwards(callback: Callable[..., Any]) -> Callable[..., Any]:
    """With less than 64 KB of stack left, 3.14 puts off freeing objects until 96 KB are free.

    Here that never comes. They leak, and a weak reference among them crashes a later collection.
    """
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


def import_early(config: Config) -> None:
    """Import what would otherwise be imported on first use, perhaps on an HTTP thread.

    The compiler runs out of stack there, and what bytecode there is may be another Python's.
    """
    if config.database:
        importlib.import_module("pg8000.native")
    if config.worklist.enable:
        importlib.import_module("pydicom.sr.codedict")
