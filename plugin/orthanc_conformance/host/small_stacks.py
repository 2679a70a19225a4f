"""This module lets Python 3.14 work on Orthanc's HTTP threads, which have 100 KB of stack."""

import functools
import importlib
import sys
import threading
from collections.abc import Callable
from typing import Any

from orthanc_conformance.config import Config

_SMALL_BYTES = 256 * 1024
_HALF_THE_RESERVE = 16 * 1024
_PTHREAD_ATTR_BYTES = 128  # More than on any platform.


def on_a_small_stack(callback: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap a callback so that it works with the 64 KB of stack that are left during an upload.

    With less than 64 KB, Python 3.14 goes wrong in two ways. First, `except (A, B)` matches
    nothing. The wrapper therefore makes Python keep only half of its reserve of 32 KB. Second,
    Python delays freeing objects until 96 KB are free, which never happens. The objects leak, and a
    weak reference among them crashes a later garbage collection. The wrapper therefore frees them
    after each call.
    """
    if sys.hexversion < 0x030E0000:
        return callback
    widen, free = _widening(), _freeing()

    @functools.wraps(callback)
    def call(*arguments: Any, **keywords: Any) -> Any:
        widen()
        try:
            return callback(*arguments, **keywords)
        finally:
            free()

    return call


@functools.cache
def _widening() -> Callable[[], None]:
    """Return a function that halves Python's stack reserve for the current thread.

    Each callback must call that function, because each has a new thread state.
    """
    import ctypes

    address, size_t, libc = ctypes.c_void_p, ctypes.c_size_t, ctypes.CDLL(None)
    protect = _with_thread_state("PyUnstable_ThreadState_SetStackProtection", address, size_t)
    if not hasattr(libc, "pthread_getattr_np"):
        return lambda: None

    @functools.lru_cache(maxsize=1024)
    def stack(native_id: int) -> tuple[int, int]:
        attributes = ctypes.create_string_buffer(_PTHREAD_ATTR_BYTES)
        start, size = address(), size_t()
        if libc.pthread_getattr_np(address(threading.get_ident()), attributes) == 0:
            libc.pthread_attr_getstack(attributes, ctypes.byref(start), ctypes.byref(size))
            libc.pthread_attr_destroy(attributes)
        return start.value or 0, size.value

    def widen() -> None:
        start, size = stack(threading.get_native_id())
        if 0 < size < _SMALL_BYTES:
            protect(start - _HALF_THE_RESERVE, size + _HALF_THE_RESERVE)

    return widen


@functools.cache
def _freeing() -> Callable[[], None]:
    return _with_thread_state("_PyTrash_thread_destroy_chain")


def _with_thread_state(name: str, *types: Any) -> Callable[..., None]:
    """Return a function of Python's C API that is bound to the caller's thread state.

    The function does nothing if this version of Python lacks it.
    """
    import ctypes

    api = ctypes.pythonapi
    if not hasattr(api, name):
        return lambda *_: None
    thread_state = ctypes.PYFUNCTYPE(ctypes.c_void_p)(("PyThreadState_Get", api))
    function = ctypes.PYFUNCTYPE(None, ctypes.c_void_p, *types)((name, api))
    return lambda *arguments: function(thread_state(), *arguments)


def import_early(config: Config) -> None:
    """Import the modules that would otherwise be imported on first use, perhaps on an HTTP thread.

    Python's compiler runs out of stack on such a thread. It may have to run, because the cached
    bytecode can be for another version of Python.
    """
    if config.database:
        importlib.import_module("pg8000.native")
    if config.worklist.enable:
        importlib.import_module("pydicom.sr.codedict")
