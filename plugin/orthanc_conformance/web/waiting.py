"""This module makes the routes that show findings wait for the inspection of large objects."""

import contextlib

from orthanc_conformance.health.metrics import Metrics
from orthanc_conformance.pending import subjects
from orthanc_conformance.pending.queue import PendingQueue
from orthanc_conformance.records.connection import RecordsUnavailable
from orthanc_conformance.web.messages import HttpRequest, HttpResponse
from orthanc_conformance.web.router import ROOT, GuardFunction, Router

# The key is the first step of the path. The routes in `findings.py` wait by themselves.
_SUBJECTS = {"devices": subjects.DEVICES, "quarantine": subjects.QUARANTINE}


class WaitingRouter(Router):
    """This router waits for pending objects before any route of the devices or the quarantine.

    If an object stays pending, the route answers with what is known so far.
    """

    def __init__(self, metrics: Metrics, guard: GuardFunction, pending: PendingQueue) -> None:
        super().__init__(metrics, guard)
        self._pending = pending

    def handle(self, request: HttpRequest) -> HttpResponse:
        if subject := _SUBJECTS.get(request.path.removeprefix(f"{ROOT}/").partition("/")[0]):
            with contextlib.suppress(RecordsUnavailable):  # The route will report the outage.
                self._pending.wait(subject)
        return super().handle(request)
