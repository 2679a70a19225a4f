"""Where Orthanc has filed an instance. Its ids are digests, so it seldom needs asking."""

from typing import NamedTuple

from orthanc_conformance.archive import Archive, orthanc_id
from orthanc_conformance.engine.instance_info import InstanceInfo


class OrthancIds(NamedTuple):
    patient_id: str
    study: str  # Orthanc's id, like the next.
    series: str

    def holds(self, instance: str, instance_info: InstanceInfo) -> bool:
        """Whether a further instance with this series' UIDs went to the same place."""
        return _is_under(self.patient_id, instance, instance_info)


def locate(
    archive: Archive, instance: str, instance_info: InstanceInfo, patient_id: str = ""
) -> OrthancIds:
    """`patient_id` is a guess that may save a call. Raises `NotInArchive`."""
    if not _is_under(patient_id, instance, instance_info):
        study = archive.get(f"/instances/{instance}/study")
        patient_id = study["PatientMainDicomTags"].get("PatientID", "")
        if not _is_under(patient_id, instance, instance_info):  # Orthanc reads a UID otherwise.
            series = archive.get(f"/instances/{instance}")["ParentSeries"]
            return OrthancIds(patient_id, study["ID"], series)
    keys = patient_id, instance_info.study_instance_uid, instance_info.series_instance_uid
    return OrthancIds(patient_id, orthanc_id(*keys[:2]), orthanc_id(*keys))


def _is_under(patient_id: str, instance: str, p: InstanceInfo) -> bool:
    uids = p.study_instance_uid, p.series_instance_uid, p.sop_instance_uid
    return orthanc_id(patient_id, *uids) == instance
