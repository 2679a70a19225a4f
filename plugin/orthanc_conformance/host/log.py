"""This module sends the plugin's log to Orthanc's log, and keeps the libraries' logs out of it."""

import logging
import re
import warnings
from typing import Any

_CONTROL_CHARACTERS = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")


class _OrthancHandler(logging.Handler):
    def __init__(self, orthanc: Any) -> None:
        super().__init__()
        self._orthanc = orthanc

    def emit(self, record: logging.LogRecord) -> None:
        # AE titles and UIDs are the sender's text, and must not start a line of their own.
        text = _CONTROL_CHARACTERS.sub(lambda m: ascii(m[0])[1:-1], record.getMessage())
        if record.levelno >= logging.ERROR:
            write = self._orthanc.LogError
        elif record.levelno >= logging.WARNING:
            write = self._orthanc.LogWarning
        else:
            write = self._orthanc.LogInfo
        write(f"conformance: {text}")


def connect(orthanc: Any) -> None:
    ours = logging.getLogger("orthanc_conformance")
    ours.handlers = [_OrthancHandler(orthanc)]
    ours.setLevel(logging.INFO)
    ours.propagate = False
    # These libraries log identifiers, messages and bad values, all of which are patient data.
    for name in "pydicom", "pynetdicom", "hl7":
        library = logging.getLogger(name)
        library.addHandler(logging.NullHandler())
        library.propagate = False
        warnings.filterwarnings("ignore", module=rf"{name}(\.|$)")
