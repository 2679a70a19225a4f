"""What the rules on nuclear medicine share."""

from orthanc_conformance.dicom import uid
from orthanc_conformance.rules.corrections.meanings import CodeMeanings
from orthanc_conformance.rules.instance import Instance

VIEWS = CodeMeanings("nm_views")


def is_nm(instance: Instance) -> bool:
    """An NM image, or a capture of one."""
    return (
        instance.sop_class_uid == uid.NuclearMedicineImageStorage
        or instance.root.text("Modality") == "NM"
    )
