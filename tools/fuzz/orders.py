"""This target checks that no sequence of HL7 messages causes an internal error.

The resulting worklist items must be valid DICOM. The journal must find each message again, and each
item's status message must name that item's patient and order.
"""

import json
import logging
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path

from orthanc_conformance.dicom import keyword_tags
from orthanc_conformance.health.metrics import Metrics
from orthanc_conformance.hl7.journal import JournalQuery
from orthanc_conformance.hl7.mapping import FILLER, PLACER
from orthanc_conformance.hl7.message import MessageEncoding
from orthanc_conformance.hl7.mllp import MllpFrame, MllpFrameReader, NotMllp, enclose
from orthanc_conformance.hl7.receiver import Hl7Receiver
from orthanc_conformance.hl7.settings import OrderStatusSettings
from orthanc_conformance.hl7.status import OrderStatusNotifier
from orthanc_conformance.outbox.message import OutboxMessage
from orthanc_conformance.outbox.outbox import Outbox
from orthanc_conformance.outbox.settings import STATUS_DESTINATION
from orthanc_conformance.records.database import Database
from orthanc_conformance.worklist.item import ChangeCause, ItemState, WorklistItem
from orthanc_conformance.worklist.settings import WorklistSettings
from orthanc_conformance.worklist.store import ItemFilter
from orthanc_conformance.worklist.worklist import Worklist
from tools.fuzz.messages import IMAGING_ORDER, MERGE, ORDER, SETTINGS, check_values, message, mutate

__all__ = ["check", "mutate", "seeds"]

_TABLES = ["worklist_items", "worklist_marks", "patient_merges"]
_TABLES += ["hl7_messages", "hl7_history", "hl7_journal", "outbox"]
_INTERNAL_ERROR = "not stored, send it again"
_HASH_SUFFIX = re.compile(r"-[0-9A-F]{8}$")
_folder = tempfile.TemporaryDirectory()
_metrics = Metrics()
_database = Database(Path(_folder.name))
_worklist = Worklist(_database, WorklistSettings(time_zone="Europe/Berlin"), _metrics)
_receiver = Hl7Receiver(SETTINGS, _worklist, _metrics)
_outbox = Outbox(_database, _metrics)  # The outbox has no sender, so nothing is sent.
_ris = OrderStatusSettings(host="127.0.0.1", port=1)
_outbox.open(STATUS_DESTINATION, _ris)
_updates = OrderStatusNotifier(_outbox, _ris, SETTINGS.default_codec, _worklist.zone)
_worklist.listeners.of_items.append(_updates.item_changed)
_receiver.listeners.append(_updates.message_applied)


def seeds() -> Iterator[bytes]:
    """Yield MLLP streams of orders, changes, cancellations and merges."""
    imaging_order = enclose(message("OMI^O23", IMAGING_ORDER))
    merge = enclose(message("ADT^A40", MERGE))
    yield imaging_order + merge
    yield merge + imaging_order + enclose(message("ADT^A47", "PID|||P1^^^H\nMRG|P2"))
    yield imaging_order + enclose(message("ADT^A44", MERGE))
    yield imaging_order + merge + enclose(message("ADT^A37", "PID|||P1\nPID|||P2"))
    yield imaging_order + enclose(message("ADT^A46", "PID||E2|P2\nMRG||||P1"))
    yield enclose(message("OMG^O19", f"{IMAGING_ORDER}\nPID|||P0\nORC|PR|PL0^^1.2^ISO"))
    update = enclose(message("ADT^A08", 'PID|||P1||""'))
    yield imaging_order + update
    yield update.replace(b"2027-01-05", b"20270106080000+0100") + imaging_order
    for control in ("XO|PL2", "CA|PL2", "SC|PL2|||CM"):
        yield imaging_order + enclose(message("OMG^O19", f"ORC|{control}\nIPC|A2|||S1"))
    change = enclose(message("ORM^O01", 'ORC|XO|PL1\nOBX|1|NM|123006^^DCM||""'))
    yield enclose(message("ORM^O01", ORDER)) + change
    yield change.replace(b"2027-01-05", b"202701060800") + enclose(message("ORM^O01", ORDER))
    yield enclose(message("OMI^O23", IMAGING_ORDER, "~ISO IR87", "iso2022_jp"))
    yield imaging_order.translate(bytes.maketrans(b"|^&", b"+$*"))


def check(data: bytes) -> None:
    """Receive each message in the stream, and check the worklist, journal and status messages."""
    logging.disable(logging.WARNING)
    try:
        for frame in MllpFrameReader(2**20).feed(data):
            _check_frame(frame)
            _check_journal(frame)
        _check_statuses()
    except NotMllp:
        pass
    finally:
        logging.disable(logging.NOTSET)
        # Each input starts with empty records, so that a failure can be replayed.
        with _worklist.edit() as store:
            for table in _TABLES:
                store.transaction.run(f"DELETE FROM {table}")


def _check_frame(frame: MllpFrame) -> None:
    before = _items()
    (answer,) = _receiver.answer(frame, "127.0.0.1")
    assert _INTERNAL_ERROR.encode() not in answer, "an internal error"
    assert list(MllpFrameReader(2**20).feed(enclose(answer))) == [MllpFrame(answer)]
    _, msa, *err, _ = answer.split(b"\r")
    assert len(err) == (msa[4:6] != b"AA")
    after = _items()
    assert not err or after == before, "a refused message changed the worklist"
    for item in after:
        if item not in before:
            check_values(item.tags)
            assert keyword_tags.from_file(keyword_tags.to_file(item.tags)) == item.tags


def _check_journal(frame: MllpFrame) -> None:
    with _receiver.journal() as journal:
        newest = journal.page(JournalQuery(limit=1))[0]
        kept = journal.get(newest[0]["ID"]) if newest else None
        assert kept, "the message is not in the journal"
        assert kept.content == frame.content
        entry = kept.entry
        json.dumps(entry, allow_nan=False)
        for term in entry["ControlID"], entry["PatientID"], *entry["AccessionNumbers"][:1]:
            if term.isascii():
                assert entry["ID"] in (each["ID"] for each in journal.page(JournalQuery(term))[0])
    if entry["Problem"] or entry["Warnings"]:
        again = _receiver.receive(frame, "127.0.0.1", kept.arrived)
        assert _INTERNAL_ERROR not in str(again.error), "an internal error"


def _check_statuses() -> None:
    _sent()
    for item in _items():
        with _worklist.edit() as store:
            store.mark(
                item.study_uid, item.step_id, item.patient, ItemState.COMPLETED, ChangeCause.SCANNER
            )
            steps = store.select(ItemFilter(withdrawn=True))
        for status in _sent():
            _check_status(status, steps)


def _check_status(status: OutboxMessage, steps: list[WorklistItem]) -> None:
    assert list(MllpFrameReader(2**20).feed(enclose(status.content))) == [MllpFrame(status.content)]
    text = status.content.decode(status.encoding)
    encoding = MessageEncoding(text[3:8], status.encoding)
    lines = [line.split(text[3]) for line in text.removesuffix("\r").split("\r")]
    assert [line[0] for line in lines if line[0] != "TQ1"] == ["MSH", "PID", "ORC", "OBR"]
    segments = {line[0]: [*line, *[""] * 20] for line in lines}
    assert segments["MSH"][9] == status.id
    assert (segments["ORC"][1], segments["ORC"][5]) == ("SC", status.kind)

    def says(name: str, field: int, meant: str) -> bool:
        spelt = re.split(f"[{re.escape(text[4:6] + text[7])}]", segments[name][field])[0]
        if not meant or not meant.isascii() or _HASH_SUFFIX.search(meant) or f"{text[6]}X" in spelt:
            return True  # The value may be shortened, or in another character set.
        return encoding.unescape(spelt).strip() == meant

    assert any(
        says("PID", 3, step.patient_id)
        and says("OBR", 18, step.accession)
        and says("ORC", 2, keyword_tags.text(step.tags, PLACER))
        and says("ORC", 3, keyword_tags.text(step.tags, FILLER))
        for step in steps
        if (step.accession, step.patient_id) == (status.accession, status.patient_id)
        or not (step.accession + step.patient_id).isprintable()
    ), "the status names another patient or order"


def _sent() -> list[OutboxMessage]:
    messages = []
    with _outbox.edit() as store:
        while turn := store.next_due(STATUS_DESTINATION):
            messages.append(turn.message)
            store.remove(turn.message.id)
    return messages


def _items() -> list[WorklistItem]:
    with _worklist.edit() as store:
        return store.select(ItemFilter())
