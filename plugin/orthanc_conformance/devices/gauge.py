"""This module publishes the number of devices and their new faults as Prometheus gauges."""

from orthanc_conformance.devices import limit
from orthanc_conformance.devices.acceptance import FaultAcceptanceStore
from orthanc_conformance.devices.device import CountSource
from orthanc_conformance.devices.new_faults import FaultState
from orthanc_conformance.health.metrics import Metrics, printable

MAX_SERIES = 50


class DeviceGauges:
    """A `DeviceGauges` publishes each device's new faults, with the labels for the alert.

    It also publishes how full the list is, because a device without a place in it raises no alert.
    """

    def __init__(self, acceptances: FaultAcceptanceStore, metrics: Metrics) -> None:
        self._acceptances = acceptances
        self._listed = metrics.gauge("devices", "Devices in the list of devices.", "source")
        metrics.gauge("devices_limit", "Limit of the list of devices.").set(limit.MAX_DEVICES)
        self._total = metrics.gauge("new_fault_devices", "Devices that show a new fault.")
        self._gauge = metrics.gauge(
            "new_faults",
            "Faults that a known device had not shown before, and that nobody has accepted.",
            *("device", "name", "software_before", "software_after"),
        )

    def update(self) -> None:
        """Read the devices and their new faults from the records, and set the gauges."""
        for source in CountSource:
            self._listed.labels(source.value).set(self._acceptances.devices(source))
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
