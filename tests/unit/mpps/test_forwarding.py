"""Who is sent a request, when destinations forward to us in their turn."""

import contextlib

import pytest

from orthanc_conformance.health.metrics import Metrics
from orthanc_conformance.mpps.forwarding import SET, MppsForwarder, ReceivedMppsRequest
from orthanc_conformance.mpps.settings import MppsDestination, MppsSettings
from orthanc_conformance.mpps.store import PerformedStep
from orthanc_conformance.outbox.outbox import Outbox
from orthanc_conformance.outbox.store import TOPIC, OutboxStore
from orthanc_conformance.records.database import Database

TITLES = {"RIS", "PACS", "ORTHANC"}


@pytest.mark.parametrize(
    ("creator", "sender", "told"),
    [
        ("PET1", "PET1", TITLES),
        ("PET1", "CONSOLE", TITLES),
        ("PET1", "ORTHANC", set()),
        ("PET1", "RIS", set()),
        ("RIS", "RIS", TITLES - {"RIS"}),
        ("ORTHANC", "ORTHANC", TITLES),  # A chain of Orthancs that kept the default title.
    ],
)
def test_no_request_circles(tmp_path, creator, sender, told):
    settings = MppsSettings(forward=tuple(MppsDestination(host="h", port=1, aet=t) for t in TITLES))
    with contextlib.closing(Database(tmp_path)) as database, database.write(TOPIC) as transaction:
        outbox = Outbox(database, Metrics())
        for name, destination in settings.destinations.items():
            outbox.open(name, destination)
        step, received = (
            PerformedStep("1.1", creator, 0, 0, {}),
            ReceivedMppsRequest(SET, sender, "", b"content"),
        )
        MppsForwarder(outbox, settings, "ORTHANC").post(transaction, step, received)
        assert OutboxStore(transaction).backlogs().keys() == told
