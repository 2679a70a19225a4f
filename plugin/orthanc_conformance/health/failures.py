"""Logs and counts the plugin's own failures, without the values they were about."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from pathlib import PurePath
from typing import TYPE_CHECKING

# The command line starts sooner without the metrics, `logging` and `traceback`.
if TYPE_CHECKING:
    from orthanc_conformance.health.metrics import Metrics


class LoggableError(Exception):
    """An error whose text is known to hold no patient data."""


class ExpectedError(LoggableError):
    """Part of normal operation: it is logged, and is no failure of the plugin."""


def describe(error: BaseException) -> str:
    """The kind of an error and where it arose. Its text may quote a patient's data."""
    if isinstance(error, LoggableError | OSError):
        return str(error) or type(error).__name__
    import traceback

    frames = traceback.extract_tb(error.__traceback__)[-4:]
    places = (f"{PurePath(f.filename).name}:{f.lineno} {f.name}" for f in reversed(frames))
    return f"{type(error).__name__} at {' < '.join(places)}"


def count(metrics: Metrics, component: str, error: BaseException) -> None:
    if not isinstance(error, ExpectedError):
        metrics.internal_errors.labels(component).inc()


def report(metrics: Metrics, component: str, consequence: str, error: BaseException) -> None:
    import logging

    count(metrics, component, error)
    level = logging.WARNING if isinstance(error, ExpectedError) else logging.ERROR
    logging.getLogger(__name__).log(level, "%s: %s", consequence, describe(error))


@contextlib.contextmanager
def contained(metrics: Metrics, component: str, consequence: str) -> Iterator[None]:
    """Report whatever the block raises, and carry on after it."""
    try:
        yield
    except Exception as error:
        report(metrics, component, consequence, error)
