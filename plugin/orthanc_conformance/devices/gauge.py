"""This module publishes the new faults as Prometheus gauges."""

from orthanc_conformance.devices.acceptance import FaultAcceptanceStore
from orthanc_conformance.devices.new_faults import FaultState
from orthanc_conformance.health.metrics import Metrics, printable

MAX_SERIES = 50


class NewFaultGauge:
    """A `NewFaultGauge` publishes each device's new faults, with the labels for the alert."""

    def __init__(self, acceptances: FaultAcceptanceStore, metrics: Metrics) -> None:
        self._acceptances = acceptances
        self._total = metrics.gauge("new_fault_devices", "Devices that show a new fault.")
        self._gauge = metrics.gauge(
            "new_faults",
            "Faults that a known device had not shown before, and that nobody has accepted.",
            *("device", "name", "software_before", "software_after"),
        )

    def update(self) -> None:
        """Read the new faults from the records, and set the gauges."""
        devices = self._acceptances.new_faults(MAX_SERIES)
        self._total.set(self._acceptances.devices_with(FaultState.NEW))
        self._gauge.clear()
        for new_faults in devices:
            device = new_faults.device
            texts = (
                device.calling_aet or device.station or device.model,
                new_faults.software_before,
                new_faults.software_after,
            )
            labels = (printable(text) or "(none)" for text in texts)
            self._gauge.labels(device.id, *labels).inc(new_faults.faults)
