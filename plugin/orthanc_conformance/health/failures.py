"""Logs and counts the plugin's own failures, without the values they were about."""

from __future__ import annotations

import contextlib
import logging
import traceback
from collections.abc import Iterator
from pathlib import PurePath
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # The command line needs no metrics, and they are slow to import.
    from orthanc_conformance.health.metrics import Metrics

_log = logging.getLogger(__name__)


class LoggableError(Exception):
    """An error whose text is known to hold no patient data."""


class ExpectedError(LoggableError):
    """Part of normal operation: it is logged, and is no failure of the plugin."""


def describe(error: BaseException) -> str:
    """The kind of an error and where it arose. Its text may quote a patient's data."""
    if isinstance(error, LoggableError | OSError):
        return str(error) or type(error).__name__
    frames = traceback.extract_tb(error.__traceback__)[-4:]
    places = (f"{PurePath(f.filename).name}:{f.lineno} {f.name}" for f in reversed(frames))
    return f"{type(error).__name__} at {' < '.join(places)}"


def count(metrics: Metrics, component: str, error: BaseException) -> None:
    if not isinstance(error, ExpectedError):
        metrics.internal_errors.labels(component).inc()


def report(metrics: Metrics, component: str, consequence: str, error: BaseException) -> None:
    count(metrics, component, error)
    level = logging.WARNING if isinstance(error, ExpectedError) else logging.ERROR
    _log.log(level, "%s: %s", consequence, describe(error))


@contextlib.contextmanager
def contained(metrics: Metrics, component: str, consequence: str) -> Iterator[None]:
    """Report whatever the block raises, and carry on after it."""
    try:
        yield
    except Exception as error:
        report(metrics, component, consequence, error)
