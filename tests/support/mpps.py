"""This module simulates a scanner that uses the MPPS port."""

import contextlib
import datetime
from io import BytesIO

from pydicom import dcmread
from pydicom.uid import generate_uid
from pynetdicom import AE, sop_class

from tests.support.worklist import present
from tools import objects
from tools.modality import HANDLERS

MPPS = sop_class.ModalityPerformedProcedureStep
MPPS_RETRIEVE = sop_class.ModalityPerformedProcedureStepRetrieve
WORKLIST = sop_class.ModalityWorklistInformationFind


def attributes(**values):
    return objects.dataset(present(values))


def scheduled(study_uid=None, step_id="", accession=""):
    return {
        "StudyInstanceUID": study_uid or generate_uid(None),
        "ScheduledProcedureStepID": step_id,
        "AccessionNumber": accession,
    }


def started(*scheduled_steps, **changes):
    """Return the attributes of an N-CREATE. With no scheduled step, the exam is unscheduled."""
    now = datetime.datetime.now()
    values = {
        "SpecificCharacterSet": "ISO_IR 100",
        "PatientName": "Müller^Anna",
        "PatientID": "P1001",
        "ScheduledStepAttributesSequence": list(scheduled_steps) or [scheduled()],
        "PerformedProcedureStepID": "1",
        "PerformedStationAETitle": "PET1",
        "PerformedProcedureStepStartDate": f"{now:%Y%m%d}",
        "PerformedProcedureStepStartTime": f"{now:%H%M%S}",
        "PerformedProcedureStepEndDate": "",
        "PerformedProcedureStepEndTime": "",
        "PerformedProcedureStepStatus": "IN PROGRESS",
        "PerformedProcedureStepDescription": "",
        "Modality": "PT",
        "PerformedProtocolCodeSequence": [],
        "PerformedSeriesSequence": [],
    }
    return attributes(**values | changes)


def finished(status="COMPLETED", files=(), **changes):
    """Return the modifications of a final N-SET, with one series of the images in `files`."""
    images = [dcmread(BytesIO(file)) for file in files]
    now = datetime.datetime.now()
    series = {
        "SeriesInstanceUID": images[0].SeriesInstanceUID if images else generate_uid(None),
        "ProtocolName": "FDG whole body",
        "ReferencedImageSequence": [
            {"ReferencedSOPClassUID": i.SOPClassUID, "ReferencedSOPInstanceUID": i.SOPInstanceUID}
            for i in images
        ],
    }
    values = {
        "PerformedProcedureStepStatus": status,
        "PerformedProcedureStepEndDate": f"{now:%Y%m%d}",
        "PerformedProcedureStepEndTime": f"{now:%H%M%S}",
        "PerformedSeriesSequence": [series],
    }
    return attributes(**values | changes)


class NoPolicy:
    """A `NoPolicy` ignores, rejects and counts nothing, for MPPS tests without Orthanc."""

    def ignores(self, step, rule):
        return False

    rejects = ignores

    def count(self, step, findings):
        pass


class Scanner:
    """A `Scanner` is an MPPS client that opens an association for each request, as most do."""

    def __init__(self, port, aet="PET1", *, called="ORTHANC", syntax=None, tls=None):
        self.port = port
        self._called = called
        self._tls = tls and (tls, None)
        self._entity = AE(aet)
        self._entity.dimse_timeout = self._entity.acse_timeout = 60
        for each in (MPPS, MPPS_RETRIEVE, WORKLIST, sop_class.Verification):
            self._entity.add_requested_context(each, syntax)

    @contextlib.contextmanager
    def association(self):
        association = self._entity.associate(
            "127.0.0.1", self.port, ae_title=self._called, tls_args=self._tls, evt_handlers=HANDLERS
        )
        try:
            yield association
        finally:
            association.release()

    @property
    def admitted(self):
        with self.association() as association:
            return association.is_established and association.send_c_echo().Status == 0

    def create(self, dataset, uid):
        with self.association() as association:
            return association.send_n_create(dataset, MPPS, uid)[0]

    def begin(self, *scheduled_steps, **changes):
        """Create a step, which must succeed, and return its UID."""
        uid = generate_uid(None)
        status = self.create(started(*scheduled_steps, **changes), uid)
        assert status.Status == 0, status
        return uid

    def set(self, uid, dataset):
        with self.association() as association:
            return association.send_n_set(dataset, MPPS, uid)[0]

    def get(self, uid, tags=()):
        """Send an N-GET, and return the status and the attributes."""
        with self.association() as association:
            return association.send_n_get(list(tags), MPPS_RETRIEVE, uid)

    def find(self, **keys):
        """Query the worklist, and return the final status and the answers."""
        with self.association() as association:
            *answers, (status, _) = association.send_c_find(attributes(**keys), WORKLIST)
        return status, [answer for _, answer in answers]
