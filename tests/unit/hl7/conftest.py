import pytest

from orthanc_conformance import schema
from orthanc_conformance.health.metrics import Metrics
from orthanc_conformance.hl7.journal import JournalQuery
from orthanc_conformance.hl7.mllp import MllpFrame
from orthanc_conformance.hl7.receiver import Hl7Receiver
from orthanc_conformance.hl7.settings import Hl7Settings
from orthanc_conformance.records.database import Database
from orthanc_conformance.worklist.settings import WorklistSettings
from orthanc_conformance.worklist.store import ItemFilter
from orthanc_conformance.worklist.worklist import Worklist
from tests.support.hl7 import Ack


class Site:
    """A receiver and its worklist, without the socket."""

    def __init__(self, database):
        self.database = database
        self.worklist = Worklist(database, WorklistSettings(time_zone="Europe/Berlin"), Metrics())
        self.configure()

    def configure(self, **settings):
        self.metrics = Metrics()
        self.receiver = Hl7Receiver(schema.read(Hl7Settings, settings), self.worklist, self.metrics)

    def send(self, content):
        frame = MllpFrame(content.encode() if isinstance(content, str) else content)
        (answer,) = self.receiver.answer(frame, "127.0.0.1")
        return Ack(answer.decode(errors="replace"))

    def accept(self, *messages):
        for content in messages:
            ack = self.send(content)
            assert ack.code == "AA", ack.problem
        return self

    def journal(self, **search):
        with self.receiver.journal() as journal:
            return journal.page(JournalQuery(**search))[0]

    @property
    def warnings(self):
        """Those of the latest message."""
        return "\n".join(self.journal(limit=1)[0]["Warnings"])

    @property
    def items(self):
        with self.worklist.edit() as store:
            return store.select(ItemFilter())

    @property
    def item(self):
        (item,) = self.items
        return item

    @property
    def context(self):
        """The only item's Protocol Context, as values by concept code: "agent > modifier"."""
        protocol = self.item.step["ScheduledProtocolCodeSequence"][0]
        return dict(_flattened(protocol.get("ProtocolContextSequence", [])))


def _flattened(items, prefix=""):
    for item in items:
        codes = item.get("ConceptCodeSequence")
        plain = (item[key] for key in ("NumericValue", "DateTime", "Date", "Time") if key in item)
        name = prefix + item["ConceptNameCodeSequence"][0]["CodeValue"]
        value = codes[0]["CodeValue"] if codes else next(plain)
        yield name, value
        yield from _flattened(item.get("ContentItemModifierSequence", []), f"{value} > ")


@pytest.fixture
def site(tmp_path):
    database = Database(tmp_path)
    yield Site(database)
    database.close()


@pytest.fixture
def site_on_each_database(database):
    return Site(database)
