"""This module defines the Prometheus metrics that several parts of the plugin share.

A feature adds its own metrics with `Metrics.counter` and `Metrics.gauge`.
"""

import itertools
import re
import threading
from collections.abc import Callable, Iterable

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, generate_latest

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

NO_SENDER = "(none)"
_OTHER_SENDERS = "(other)"

_PREFIX = "orthanc_conformance_"
_UNPRINTABLE = re.compile(r"[^ -~]")

_OUTCOMES = ("stored", "repaired", "refused")
_ORIGINS = ("cstore", "rest", "stow", "release", "orthanc", "other")
_COMPONENTS = (
    "gate",
    "rule",
    "repair",
    "quarantine",
    "records",
    "commitment",
    "worklist",
    "hl7",
    "mpps",
    "dose",
    "audit",
    "identity",
    "web",
    "site",
)
_COMMITMENT_RESULTS = ("committed", "duplicate", "unknown", "wrong_class", "damaged", "error")


def printable(text: str) -> str:
    """Make a device's text safe for a label: replace all but printable ASCII with "?"."""
    return _UNPRINTABLE.sub("?", text)


class Metrics:
    """`Metrics` holds all Prometheus metrics of the plugin.

    If the values of a counter's labels are known in advance, each of its series starts at zero.
    Otherwise Prometheus's `increase()` would not see the first event.
    """

    def __init__(self, max_senders: int = 100) -> None:
        self._registry = CollectorRegistry()
        self._max_senders = max_senders
        self._senders: dict[str, str] = {}
        self._lock = threading.Lock()
        # These functions add counts that were collected elsewhere. Unlike the functions given to
        # `before_scrape`, they do not need the records.
        self.before_exposition: list[Callable[[], None]] = []
        self._scraping = threading.Lock()
        self._updates: list[Callable[[], object]] = []

        self.build_info = self.gauge(
            "build_info", "Versions in use; always 1.", "version", "orthanc", "python", "pydicom"
        )
        self.feature_active = self.gauge(
            "feature_active",
            "1 if a feature that is switched on works, 0 if this Orthanc cannot run it.",
            "feature",
        )
        self.internal_errors = self.counter(
            "internal_errors", "Failures of the plugin itself.", component=_COMPONENTS
        )

        self.objects = self.counter(
            "objects",
            "Objects that the plugin received, by outcome.",
            outcome=_OUTCOMES,
            origin=_ORIGINS,
            sender=[NO_SENDER],
        )
        self.refusals = self.counter(
            "refusals",
            "Refused objects, by whether the quarantine kept a copy.",
            quarantine=("kept", "full", "failed"),
        )
        self.findings = self.counter(
            "findings",
            "Objects or requests that broke a rule, repaired or not.",
            rule=(),
            severity=(),
            sender=(),
        )
        self.repairs = self.counter("repairs", "Objects repaired, by rule.", rule=())
        self.inspection_seconds = Histogram(
            _PREFIX + "inspection_duration_seconds",
            "Time for which the plugin held the sender of one object, in all store callbacks.",
            buckets=(0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.01, 0.025, 0.1, 0.25, 1, 5),
            registry=self._registry,
        )
        self.quarantine_objects = self.gauge("quarantine_objects", "Objects in quarantine.")
        self.quarantine_bytes = self.gauge("quarantine_bytes", "Size of the quarantine.")
        self.quarantine_limit = self.gauge(
            "quarantine_limit_bytes", "Size limit of the quarantine."
        )
        self.quarantine_age = self.gauge(
            "quarantine_oldest_age_seconds", "Age of the oldest object in quarantine; 0 if none."
        )
        self.records_up = self.gauge("records_up", "1 if the plugin's database answers.")

        self.commitment_references = self.counter(
            "commitment_references",
            "References in Storage Commitment requests.",
            result=_COMMITMENT_RESULTS,
        )

        self.worklist_queries = self.counter(
            "worklist_queries",
            "Modality Worklist queries.",
            result=("matched", "empty", "refused", "failed"),
        )
        self.worklist_unencodable = self.counter(
            "worklist_unencodable_answers", "Answers with text that the character set lacks."
        )
        self.upstream_queries = self.counter(
            "upstream_queries",
            "Queries passed to the upstream worklist SCP.",
            result=("answered", "failed"),
        )
        self.hl7_messages = self.counter(
            "hl7_messages",
            "HL7 messages, by acknowledgement: accepted is AA, error AE, rejected AR.",
            result=("accepted", "error", "rejected"),
        )
        self.mpps_requests = self.counter(
            "mpps_requests",
            "Modality Performed Procedure Step requests.",
            operation=("create", "set", "get"),
            result=("success", "refused", "failed"),
        )
        self.dose_checks = self.counter(
            "dose_checks",
            "PET and NM series compared with their order.",
            result=("match", "mismatch", "no_order", "skipped"),
        )

    def sender(self, ae_title: str) -> str:
        """Return the label for an AE title. Titles after the first `max_senders` share
        one label.
        """
        if not ae_title:
            return NO_SENDER
        if ae_title not in self._senders:
            with self._lock:
                if len(self._senders) >= self._max_senders:
                    return self._senders.get(ae_title, _OTHER_SENDERS)
                self._senders[ae_title] = printable(ae_title[:16])
        return self._senders[ae_title]

    def before_scrape(self, update: Callable[[], object]) -> None:
        """Register a function that updates gauges from the records before each scrape.

        Those gauges keep their last values while the records are unavailable.
        """
        self._updates.append(update)

    def update(self) -> None:
        """Call the functions that were registered with `before_scrape`."""
        with self._scraping:  # An update may clear a gauge before it fills it again.
            for update in self._updates:
                update()

    def exposition(self) -> bytes:
        """Return all metrics in Prometheus's text format."""
        with self._scraping:
            for catch_up in self.before_exposition:
                catch_up()
            lines = generate_latest(self._registry).splitlines(keepends=True)
        # The `_created` series would double the number of series and say nothing new.
        return b"".join(line for line in lines if not re.match(rb"(# \w+ )?\w+_created[ {]", line))

    def gauge(self, name: str, meaning: str, *labels: str) -> Gauge:
        """Add a gauge with the help text `meaning` and the given label names."""
        return Gauge(_PREFIX + name, meaning, labels, registry=self._registry)

    def counter(self, name: str, meaning: str, **labels: Iterable[str]) -> Counter:
        """Add a counter, and start a series at zero for each combination of the labels' values."""
        counter = Counter(_PREFIX + name, meaning, list(labels), registry=self._registry)
        if labels:
            for values in itertools.product(*labels.values()):
                counter.labels(*values)
        return counter
