"""This module holds what the rules on nuclear medicine images share."""

from orthanc_conformance.dicom import uid
from orthanc_conformance.rules.corrections.meanings import CodeMeanings
from orthanc_conformance.rules.instance import Instance

VIEWS = CodeMeanings("nm_views")


def is_nm(instance: Instance) -> bool:
    """Return whether the object is an NM image, or has the Modality NM as a capture of one does."""
    return (
        instance.sop_class_uid == uid.NuclearMedicineImageStorage
        or instance.root.text("Modality") == "NM"
    )
