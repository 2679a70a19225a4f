"""This module builds worklist items, queries them as a modality, and simulates a RIS's SCP.

Data sets are written as dictionaries, with lists of dictionaries for sequences:

    find(orthanc.dicom_port, query(PatientName="doe*", step={"Modality": "PT"}))
"""

import subprocess
import tempfile
import threading
from pathlib import Path
from typing import NamedTuple

from pydicom import Dataset, dcmread, dcmwrite
from pydicom.dataset import FileMetaDataset
from pydicom.uid import ExplicitVRLittleEndian
from pynetdicom import AE, evt
from pynetdicom.sop_class import ModalityWorklistInformationFind

from tools import objects
from tools.modality import HANDLERS
from tools.runtime.ports import free_port
from tools.runtime.programs import dcmtk

STEPS = "ScheduledProcedureStepSequence"
FDG = {"Agent": "FDG", "TotalDose": "370 MBq", "StartDateTime": "2027-01-05 08:30"}

# These settings let any caller on this machine query Orthanc's worklist.
OPEN_TO_QUERIES = {"DicomAlwaysAllowFindWorklist": True, "DefaultEncoding": "Utf8"}


def present(value):
    """Return a copy of the value without the attributes that are None, at any depth."""
    if isinstance(value, dict):
        return {key: present(member) for key, member in value.items() if member is not None}
    return list(map(present, value)) if isinstance(value, list) else value


def item(step=None, **tags):
    """Return a PET worklist item for 09:30 on 5 January 2027. None removes an attribute."""
    usual_step = {
        "Modality": "PT",
        "ScheduledStationAETitle": "PET1",
        "ScheduledProcedureStepStartDate": "20270105",
        "ScheduledProcedureStepStartTime": "093000",
        "ScheduledProcedureStepID": "S1",
        "ScheduledProcedureStepDescription": "PET whole body",
    }
    usual = {
        "PatientName": "Doe^Jane",
        "PatientID": "P1",
        "AccessionNumber": "A1",
        "StudyInstanceUID": "1.2.3.1",
    }
    return present(usual | {STEPS: [usual_step | (step or {})]} | tags)


def query(step=None, **keys):
    """Return the keys that a typical modality asks for, with these changes."""
    usual_step = dict.fromkeys(item()[STEPS][0], "")
    usual_step |= {"ScheduledProcedureStepStatus": "", "ScheduledProtocolCodeSequence": []}
    usual = dict.fromkeys(item(), "") | {"PatientWeight": ""}
    return present(usual | {STEPS: [usual_step | (step or {})]} | keys)


def dataset(tags):
    """Return the tags as a data set, in UTF-8 unless they name another character set."""
    return objects.dataset(present({"SpecificCharacterSet": "ISO_IR 192"} | tags))


def write_file(path, tags, syntax=ExplicitVRLittleEndian):
    content = dataset(tags)
    content.file_meta = FileMetaDataset()
    content.file_meta.MediaStorageSOPClassUID = ModalityWorklistInformationFind
    content.file_meta.MediaStorageSOPInstanceUID = "1.2.3"
    content.file_meta.TransferSyntaxUID = syntax
    dcmwrite(path, content, enforce_file_format=True)


def context_of(answer):
    """Return an answer's Protocol Context as {concept's code: value}, including the modifiers."""

    def entries(items):
        for each in items:
            if each.ValueType == "CODE":
                value = each.ConceptCodeSequence[0].CodeValue
            elif each.ValueType == "NUMERIC":
                value = (float(each.NumericValue), each.MeasurementUnitsCodeSequence[0].CodeValue)
            else:
                value = next(each.get(k) for k in ("DateTime", "Date", "Time", "UID") if k in each)
            yield each.ConceptNameCodeSequence[0].CodeValue, value
            yield from entries(each.get("ContentItemModifierSequence", ()))

    protocols = answer[STEPS][0].get("ScheduledProtocolCodeSequence", ())
    return dict(entries(i for each in protocols for i in each.get("ProtocolContextSequence", ())))


class Found(NamedTuple):
    """A `Found` holds the final status and the answers of a worklist query."""

    status: int
    answers: list

    @property
    def accessions(self):
        assert self.status == 0, f"The query failed with 0x{self.status:04X}"
        return sorted(answer.AccessionNumber for answer in self.answers)

    @property
    def only(self):
        assert len(self.accessions) == 1, self.accessions
        return self.answers[0]


def find(port, keys=None, *, calling_aet="PET1", called_aet="ORTHANC"):
    """Query with pynetdicom."""
    entity = AE(calling_aet)
    entity.add_requested_context(ModalityWorklistInformationFind)
    entity.dimse_timeout = entity.network_timeout = 120
    association = entity.associate("127.0.0.1", port, ae_title=called_aet, evt_handlers=HANDLERS)
    assert association.is_established
    try:
        identifier = keys if isinstance(keys, Dataset) else dataset(keys or query())
        responses = list(association.send_c_find(identifier, ModalityWorklistInformationFind))
    finally:
        association.release()
    return Found(responses[-1][0].Status, [answer for _, answer in responses[:-1]])


def findscu(port, keys=None, *, calling_aet="PET1", called_aet="ORTHANC"):
    """Query with DCMTK, and return the answers."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_file(folder / "query.dcm", keys or query())
        command = [dcmtk("findscu"), "-v", "-W", "-X", "-aet", calling_aet, "-aec", called_aet]
        command += ["127.0.0.1", str(port), "query.dcm"]
        done = subprocess.run(command, cwd=folder, capture_output=True, timeout=120)
        output = (done.stdout + done.stderr).decode(errors="replace")
        assert "Final Find Response (Success)" in output, output
        return [dcmread(path) for path in sorted(folder.glob("rsp*.dcm"))]


class Ris:
    """A `Ris` is a worklist SCP that answers every query with `items`, or as `respond` says.

    `respond` is a generator function that yields (status, data set). It may wait on `stopping`.
    """

    def __init__(self, items=()):
        self.items = list(items)
        self.queries = []
        self.callers = []
        self.port = free_port()
        self.stopping = threading.Event()
        self._entity = AE("RIS")
        self._entity.add_supported_context(ModalityWorklistInformationFind)

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *exception):
        self.stop()

    @property
    def settings(self):
        """Return the section `Worklist.Upstream` that points to this RIS."""
        return {"Host": "127.0.0.1", "Port": self.port, "Aet": "RIS"}

    def start(self):
        self.stopping.clear()
        handlers = [(evt.EVT_C_FIND, self._find)]
        self._entity.start_server(("127.0.0.1", self.port), block=False, evt_handlers=handlers)

    def stop(self):
        self.stopping.set()
        self._entity.shutdown()

    def respond(self):
        for each in self.items:
            yield 0xFF00, dataset(each)

    def _find(self, event):
        self.queries.append(event.identifier)
        self.callers.append(event.assoc.requestor.ae_title)
        yield from self.respond()
