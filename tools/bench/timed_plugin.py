"""Orthanc loads this script in place of plugin/main.py, to time the plugin's store callbacks.

The script adds up the CPU time that Orthanc's threads spend inside the three callbacks, including
the calls that the callbacks make to Orthanc. It does not count waiting, or the plugin's workers.
"""

import functools
import json
import time
from collections.abc import Callable
from typing import Any

import orthanc

import orthanc_conformance

_Callback = Callable[..., Any]

# Each callback runs for one object at a time, so a sum for each callback needs no lock.
_seconds = {
    "RegisterReceivedInstanceCallback": 0.0,
    "RegisterIncomingCStoreInstanceFilter": 0.0,
    "RegisterOnStoredInstanceCallback": 0.0,
}
_registered: list[_Callback] = []  # Orthanc crashes on exit if that frees a callback.


def _register_timed(name: str, register: _Callback, callback: _Callback) -> None:
    def timed(*arguments: Any) -> Any:
        started = time.thread_time()
        try:
            return callback(*arguments)
        finally:
            _seconds[name] += time.thread_time() - started

    _registered.append(timed)
    register(timed)


def _answer(output: Any, uri: str, **request: Any) -> None:
    output.AnswerBuffer(json.dumps(sum(_seconds.values())), "application/json")


for _name in _seconds:
    setattr(orthanc, _name, functools.partial(_register_timed, _name, getattr(orthanc, _name)))
orthanc.RegisterRestCallback("/callback-seconds", _answer)
orthanc_conformance.register()
