"""This module starts the plugin's services with Orthanc, and stops them before it exits
or resets.
"""

from orthanc_conformance.health import failures
from orthanc_conformance.host import thread_states
from orthanc_conformance.host.context import PluginContext, Service

_ON_CHANGE = "RegisterOnChangeCallback"


def install(host: PluginContext) -> None:
    """Register Orthanc's change callback, which runs the services and calls the
    change observers.
    """
    changes = host.orthanc.ChangeType
    running: list[Service] = []
    unheeded = {changes.ORTHANC_STOPPED}
    if not host.threads_obstacle:  # Without threads, these events drive the background work.
        unheeded |= {changes.NEW_INSTANCE, changes.NEW_CHILD_INSTANCE, changes.UPDATED_METADATA}

    def start() -> None:
        for feature, service in host.services:
            try:
                service.start()
                running.append(service)
            except Exception as error:
                # Images must flow even if a port is taken.
                host.features.declare(feature, obstacle=failures.describe(error))

    def stop() -> None:
        while running:
            with failures.contained(host.metrics, "gate", "A service did not stop cleanly"):
                running.pop().stop()
        with failures.contained(host.metrics, "records", "The latest device totals are lost"):
            host.totals.flush()
        host.database.close()

    def on_change(change: int, level: int, resource: str) -> None:
        if change == changes.ORTHANC_STARTED:
            thread_states.keep()
            start()
        if running and change not in unheeded:
            _follow_up(host, change, level, resource)
        try:
            if site := host.callbacks.site(_ON_CHANGE):
                site(change, level, resource)
        finally:
            if change == changes.ORTHANC_STOPPED:
                stop()

    host.callbacks.register(_ON_CHANGE, on_change)


def _follow_up(host: PluginContext, change: int, level: int, resource: str) -> None:
    for observe in host.change_observers:
        try:
            observe(change, level, resource)
        except Exception as error:
            failures.report(host.metrics, "gate", "A change was not followed up", error)
