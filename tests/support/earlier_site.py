"""This module fills a site that runs release 1.0.0, for the tests of the upgrade."""

import datetime

from prometheus_client.parser import text_string_to_metric_families
from pydicom.uid import generate_uid

from tests.support import hl7, mpps, release, worklist
from tests.support.faults import IMAGE_TYPE, THERAPY, UNITY
from tests.support.orthanc import wait_until
from tests.support.pet import injection, pet_image
from tests.support.traffic import REFUSED, start_site
from tools import modality
from tools.objects import image

TODAY = f"{datetime.date.today():%Y%m%d}"
INJECTED = f"{TODAY}083000"
# Each name is the accession number of an order, which has a patient and a study of its own.
_BY_HL7 = ("PLAIN", "CHANGE", "CANCEL", "MERGED", "OPEN", "DONE", "MEASURED", "MISTYPED", "GONE")
STUDIES = {name: generate_uid(None) for name in (*_BY_HL7, "REST", "FILE")}


def order(name, **changes):
    usual = {"patient_id": f"P{name}", "study_uid": STUDIES[name]}
    return hl7.fdg_order(name, **usual | changes)


def item(name, **changes):
    identity = {"AccessionNumber": name, "PatientID": f"P{name}", "StudyInstanceUID": STUDIES[name]}
    return worklist.item({"ScheduledProcedureStepStartDate": TODAY}, **identity | changes)


class EarlierSite:
    """An `EarlierSite` has used every feature of 1.0.0, through the public interface alone."""

    def __init__(self, start_orthanc, package, folder, conformance):
        settings = conformance | {"Worklist": {"Enable": True, "Directory": str(folder)}}
        worklist.write_file(folder / "order.wl", item("FILE"))
        self.folder = folder
        self.orthanc = release.switch(start_site(start_orthanc, settings, started=False), package)
        self.scanner = mpps.Scanner(self.orthanc.mpps_port)
        self._order()
        self._perform()
        self._store()
        if self.orthanc.full:
            self.post("audit")
            wait_until(lambda: self.get("audit")["State"] == "Finished")
        self.metrics = self.metric_names()
        self.orthanc.restart()  # Saves the totals.

    def get(self, route):
        answer = self.orthanc.get(f"/conformance/{route}")
        assert answer.ok, f"{route}: {answer.text}"
        return answer.json()

    def post(self, route, body=None):
        answer = self.orthanc.post(f"/conformance/{route}", json=body or {})
        assert answer.ok, f"{route}: {answer.text}"
        return answer.json()

    def send(self, message):
        ack = hl7.send(self.orthanc.hl7_port, message)
        assert ack.code == "AA", ack.text

    def offered(self, name):
        """Return what a modality's worklist query finds for this accession number."""
        return worklist.find(self.orthanc.dicom_port, worklist.query(AccessionNumber=name))

    def measure(self, name, dose):
        tracer = {"TotalDose": dose, "StartDateTime": f"{TODAY} 08:30"}
        self.post("worklist/hot-lab", {"AccessionNumber": name, "Radiopharmaceutical": tracer})

    def scan(self, name, dose):
        """Store a PET image for the order, and return Orthanc's answer."""
        file = pet_image(
            injection(dose, RadiopharmaceuticalStartDateTime=INJECTED),
            SpecificCharacterSet="ISO_IR 192",
            PatientName="Müller^Anna",
            PatientID=f"P{name}",
            StudyInstanceUID=STUDIES[name],
        )
        return self.orthanc.post("/instances", file).json()

    def metric_names(self):
        """Return the kind of each metric, and the label names of each of its series."""
        families = text_string_to_metric_families(self.orthanc.get("/conformance/metrics").text)
        return {
            family.name: {"kind": family.type}
            | {each.name: sorted(each.labels) for each in family.samples}
            for family in families
        }

    def _order(self):
        self.messages = {name: order(name) for name in _BY_HL7}
        for message in self.messages.values():
            self.send(message)
        self.send(order("GONE", control="CA"))
        survivor = hl7.segment("PID", f3="PSURVIVOR^^^HOSPITAL", f5="Weber^Anna")
        self.send(hl7.message("ADT^A40", survivor, "MRG|PMERGED^^^HOSPITAL"))
        tracer = {"Agent": "FDG", "TotalDose": "370 MBq"}
        self.rest_body = {"Tags": item("REST"), "Radiopharmaceutical": tracer}
        self.rest_id = self.post("worklist", self.rest_body)["ID"]
        for name in ("MEASURED", "MERGED", "REST"):
            self.measure(name, "295 MBq")

    def _perform(self):
        self.steps = {
            name: self.scanner.begin(
                mpps.scheduled(STUDIES[name], f"S{name}", name), PatientID=f"P{name}"
            )
            for name in ("OPEN", "DONE")
        }
        assert self.scanner.set(self.steps["DONE"], mpps.finished()).Status == 0
        self.scanner.begin()

    def _store(self):
        self.series = {"StudyInstanceUID": generate_uid(), "SeriesInstanceUID": generate_uid()}
        self.stored = [image(self.series | fault) for fault in ({}, THERAPY, UNITY, UNITY)]
        self.refused_study = generate_uid()
        self.refused = [
            image(IMAGE_TYPE | {"StudyInstanceUID": self.refused_study}) for _ in range(4)
        ]
        statuses = modality.store(self.orthanc.dicom_port, self.stored + self.refused, "CT1")
        assert statuses == [0] * 4 + [REFUSED] * 4
        assert self.orthanc.post("/instances", self.refused[0]).status_code == 400
        self.scan("MEASURED", "295000000")
        self.mistyped = self.scan("MISTYPED", "185000000")
        wait_until(lambda: self.orthanc.metric("dose_checks_total") == 2)
        self.orthanc.post("/instances", image())  # Without AllowThreads, this records the dose.
        wait_until(lambda: self.get(f"instances/{self.mistyped['ID']}")["Findings"])
