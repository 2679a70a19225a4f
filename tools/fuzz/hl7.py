"""A stream from a RIS never causes an internal error, and whatever is accepted is valid DICOM."""

import logging
import random
import re
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

from pydicom import config
from pydicom.valuerep import validate_value

from orthanc_conformance import schema
from orthanc_conformance.metrics import Metrics
from orthanc_conformance.records.database import Database
from orthanc_conformance.worklist import tags
from orthanc_conformance.worklist.hl7.mllp import Frame, FrameReader, NotMllp, enclose
from orthanc_conformance.worklist.hl7.receiver import Receiver
from orthanc_conformance.worklist.hl7.settings import Hl7Settings
from orthanc_conformance.worklist.item import Item
from orthanc_conformance.worklist.settings import WorklistSettings
from orthanc_conformance.worklist.store import Selection
from orthanc_conformance.worklist.worklist import Worklist

_SITE = {
    "Fields": {"Allergies": "AL1-3.2", "PatientComments": "NTE-3", "PatientSize": "ZSZ-1"},
    "Stations": [{"Match": {"Modality": "PT"}, "Aet": ["PET1", "PET2"]}],
    "Procedures": {"FDG": {"Modality": "PT", "Radiopharmaceutical": {"Agent": "FDG"}}},
}
_PATIENT = "PID|||P1^^^H~2^^^S||山田^太一^^^^^L^I~Yamada^T\\X41\\ro||19600214|F"
_ORDER = f"""{_PATIENT}
PV1||O||||||7^Weber^Jan|||||||B6||||V1
AL1|1||^Iodine
ORC|NW|PL1^A|FL1||||^^^202701050930+0100^^S
OBR||||FDG^PET^L||||||||^Isolated|A \\T\\ B|||||A1|R1|S1||||PT|||||||R51^Pain^I10
NTE|1||One\\.br\\two
OBX|1|NM|123006^^DCM|1|370,5|MBq
OBX|2|TS|123003^^DCM|1|2027-01-05 08:30
OBX|3|CE|123011^^DCM|2|109218004^Iohexol^SCT
OBX|4|ST|410675002^^SCT|2|IV
OBX|5|NM|29463-7^^LN||154|lb
OBX|6|SN|14749-6^^LN||^5.5|mmol/l
OBX|7|DT|127857^^DCM||20270105
OBX|8|TM|127858^^DCM||0810
OBX|9|ST|113503^^DCM||1.2.3
ZSZ|1.7
ZDS|1.2.3"""
_IMAGING_ORDER = f"""{_PATIENT}
ORC|NW|PL2
TQ1|||||||5.1.2027 9:30||R
OBR||||REST
IPC|A2|R2|1.2.4|S1|NM|REST^Rest^L|GAMMA|Room|NM1~NM2
IPC|A2|R2|1.2.4||CT"""

_folder = tempfile.TemporaryDirectory()
_metrics = Metrics()
_worklist = Worklist(
    Database(Path(_folder.name)), WorklistSettings(time_zone="Europe/Berlin"), _metrics
)
_receiver = Receiver(schema.read(Hl7Settings, _SITE), _worklist, _metrics)


def seeds() -> Iterator[bytes]:
    def framed(kind: str, body: str, declared: str = "", codec: str = "utf-8") -> bytes:
        header = f"MSH|^~\\&|RIS|H|||20270105||{kind}|1|P|2.5||||||{declared}"
        return enclose(f"{header}\n{body}".replace("\n", "\r").encode(codec))

    # Short inputs run many times faster.
    for line in _ORDER.splitlines():
        yield framed("ORM^O01", f"{line}\nORC|NW|1\nOBR||||FDG\n{'PID|||1' * (line != _PATIENT)}")
    imaging_order = framed("OMI^O23", _IMAGING_ORDER)
    yield imaging_order + framed("ADT^A40", "PID|||P2\nMRG|P1")
    yield imaging_order + framed("ADT^A08", 'PID|||P1||""')
    for control in ("XO|PL2", "CA|PL2", "SC|PL2|||CM"):
        yield imaging_order + framed("OMG^O19", f"ORC|{control}\nIPC|A2|||S1")
    yield framed("ORM^O01", _ORDER) + framed("ORM^O01", 'ORC|XO|PL1\nOBX|1|NM|123006^^DCM||""')
    for encoding in (
        ("GB 18030-2000", "gb18030"),
        ("~ISO IR87", "iso2022_jp"),
        ("KS X 1001", "cp949"),
    ):
        yield framed("OMI^O23", _IMAGING_ORDER, *encoding)


def mutate(data: bytes, change: Callable[[bytes], bytes], chance: random.Random) -> bytes:
    """Change, clear or copy one value, or add one segment."""
    if chance.random() < 0.2:
        lines = data.split(b"\r")
        segment = chance.choice(f"{_ORDER}\n{_IMAGING_ORDER}".splitlines())
        lines.insert(chance.randint(1, len(lines)), segment.encode())
        return b"\r".join(lines)
    pieces = re.split(rb"([|^\r\x0b\x1c]+)", data)
    at, other = (chance.randrange(0, len(pieces), 2) for _ in range(2))
    pieces[at] = chance.choice([b"", b'""', pieces[other], *[change(pieces[at])] * 5])
    return b"".join(pieces)


def check(data: bytes) -> None:
    logging.disable(logging.WARNING)
    try:
        for frame in FrameReader(2**20).feed(data):
            _check_frame(frame)
    except NotMllp:
        pass
    finally:
        logging.disable(logging.NOTSET)
        # Each input starts from nothing, so that a failure can be replayed.
        with _worklist.edit() as store:
            for table in ("worklist_items", "worklist_steps", "hl7_messages"):
                store.transaction.run(f"DELETE FROM {table}")


def _check_frame(frame: Frame) -> None:
    before = _items()
    answer = _receiver.answer(frame, "127.0.0.1")
    assert b"not stored, send it again" not in answer, "an internal error"
    assert list(FrameReader(2**20).feed(enclose(answer))) == [Frame(answer)]
    _, msa, *err, _ = answer.split(b"\r")
    assert len(err) == (msa[4:6] != b"AA")
    after = _items()
    assert not err or after == before, "a refused message changed the worklist"
    for item in after:
        if item not in before:
            _check_values(item.tags)
            assert tags.from_file(tags.to_file(item.tags)) == item.tags


def _items() -> list[Item]:
    with _worklist.edit() as store:
        return store.select(Selection())


def _check_values(item: tags.Tags) -> None:
    for keyword, value in item.items():
        vr = tags.vr_of(keyword)
        if isinstance(value, list):
            for nested in value:
                _check_values(nested)
        elif vr not in tags.NUMBER_FORMATS:
            for each in [value] if vr in tags.FREE_TEXT_VRS else value.split("\\"):
                validate_value(vr, each, config.RAISE)
