"""This module finds Orthanc's ids for the study and series of an instance.

Orthanc's ids are digests of the Patient ID and the UIDs, so they can mostly be computed without a
call to Orthanc.
"""

from typing import NamedTuple

from orthanc_conformance.archive import Archive, orthanc_id
from orthanc_conformance.engine.instance_info import InstanceInfo


class OrthancIds(NamedTuple):
    """An `OrthancIds` says under which Patient ID, study and series Orthanc has stored
    an instance.
    """

    patient_id: str
    study: str  # This field and the next are Orthanc's ids.
    series: str

    def holds(self, instance: str, instance_info: InstanceInfo) -> bool:
        """Say whether another instance with the same Series Instance UID went to the
        same series.
        """
        return _is_under(self.patient_id, instance, instance_info)


def locate(
    archive: Archive, instance: str, instance_info: InstanceInfo, patient_id: str = ""
) -> OrthancIds:
    """Return the ids under which Orthanc has stored an instance. Raises `NotInArchive`.

    `patient_id` is a guess at the Patient ID. If it is right, Orthanc need not be asked.
    """
    if not _is_under(patient_id, instance, instance_info):
        study = archive.get(f"/instances/{instance}/study")
        patient_id = study["PatientMainDicomTags"].get("PatientID", "")
        if not _is_under(patient_id, instance, instance_info):  # Orthanc read a UID differently.
            series = archive.get(f"/instances/{instance}")["ParentSeries"]
            return OrthancIds(patient_id, study["ID"], series)
    keys = patient_id, instance_info.study_instance_uid, instance_info.series_instance_uid
    return OrthancIds(patient_id, orthanc_id(*keys[:2]), orthanc_id(*keys))


def _is_under(patient_id: str, instance: str, p: InstanceInfo) -> bool:
    uids = p.study_instance_uid, p.series_instance_uid, p.sop_instance_uid
    return orthanc_id(patient_id, *uids) == instance
