"""This module logs and counts the plugin's own failures, without logging patient data."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from pathlib import PurePath
from typing import TYPE_CHECKING

# The command line starts sooner without the metrics, `logging` and `traceback`.
if TYPE_CHECKING:
    from orthanc_conformance.health.metrics import Metrics


class LoggableError(Exception):
    """A `LoggableError` is an error whose text is known to contain no patient data."""


class ExpectedError(LoggableError):
    """An `ExpectedError` is part of normal operation. It is logged, but not counted as
    a failure.
    """


def describe(error: BaseException) -> str:
    """Return a description of `error` that is safe to log.

    The text of most errors could quote patient data. So only a `LoggableError` or an `OSError` is
    described by its text. Any other error is described by its type and by where it was raised.
    """
    if isinstance(error, LoggableError | OSError):
        return str(error) or type(error).__name__
    import traceback

    frames = traceback.extract_tb(error.__traceback__)[-4:]
    places = (f"{PurePath(f.filename).name}:{f.lineno} {f.name}" for f in reversed(frames))
    return f"{type(error).__name__} at {' < '.join(places)}"


def count(metrics: Metrics, component: str, error: BaseException) -> None:
    """Count `error` as a failure of `component`, unless it is an `ExpectedError`."""
    if not isinstance(error, ExpectedError):
        metrics.internal_errors.labels(component).inc()


def report(metrics: Metrics, component: str, consequence: str, error: BaseException) -> None:
    """Count and log `error`. The log line starts with `consequence`, which says what went wrong."""
    import logging

    count(metrics, component, error)
    level = logging.WARNING if isinstance(error, ExpectedError) else logging.ERROR
    logging.getLogger(__name__).log(level, "%s: %s", consequence, describe(error))


@contextlib.contextmanager
def contained(metrics: Metrics, component: str, consequence: str) -> Iterator[None]:
    """Report any exception that the block raises, and continue after the block."""
    try:
        yield
    except Exception as error:
        report(metrics, component, consequence, error)
