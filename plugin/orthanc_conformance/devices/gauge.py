"""Gives Prometheus the new faults, with what its alert has to say."""

from orthanc_conformance.devices.acceptance import FaultAcceptanceStore
from orthanc_conformance.devices.new_faults import FaultState
from orthanc_conformance.health.metrics import Metrics, printable

MAX_SERIES = 50


class NewFaultGauge:
    def __init__(self, review: FaultAcceptanceStore, metrics: Metrics) -> None:
        self._review = review
        self._total = metrics.gauge("new_fault_devices", "Devices that show a new fault.")
        self._gauge = metrics.gauge(
            "new_faults",
            "Faults that a known device had not shown before, and that nobody has accepted.",
            *("device", "name", "software_before", "software_after"),
        )

    def update(self) -> None:
        all_news = self._review.news(MAX_SERIES)
        self._total.set(self._review.devices_with(FaultState.NEW))
        self._gauge.clear()
        for news in all_news:
            device = news.device
            texts = (
                device.calling_aet or device.station or device.model,
                news.software_before,
                news.software_after,
            )
            labels = (printable(text) or "(none)" for text in texts)
            self._gauge.labels(device.id, *labels).inc(news.faults)
