"""This module checks CP-329, which says when a receiver applies Center of Rotation Offset."""

from collections.abc import Iterator

from orthanc_conformance.rules.corrections.nm import is_nm
from orthanc_conformance.rules.examples import nm_image
from orthanc_conformance.rules.instance import Instance
from orthanc_conformance.rules.rule import Fault, rule

_OFF_CENTER = nm_image("TOMO", {"CenterOfRotationOffset": "1.5"})


@rule(
    "cp329-uncorrected-offset",
    "note",
    needs=["CenterOfRotationOffset"],
    reference="PS3.3 C.8.4.11.1.5",
    bad={**_OFF_CENTER, "CorrectedImage": "UNIF"},
    good={**_OFF_CENTER, "CorrectedImage": ["UNIF", "COR"]},
)
def uncorrected_offset(instance: Instance) -> Iterator[Fault]:
    """SPECT projections have a Center of Rotation Offset that has not been applied.

    The standard allows this, and the workstation that reconstructs the slices must then apply the
    offset. If the workstation does not, the slices are blurred. If the camera has applied the
    offset without saying so, it is applied twice.
    """
    detectors = instance.find("CenterOfRotationOffset")
    if not detectors or not is_nm(instance):
        return
    kind = instance.root.text("ImageType").upper().split("\\")[2:3]
    corrections = [value.upper() for value in instance.root.values("CorrectedImage")]
    if not kind or kind[0].strip() not in ("TOMO", "GATED TOMO") or "COR" in corrections:
        return
    for detector in detectors:
        if any(detector.numbers("CenterOfRotationOffset")):
            yield Fault(
                detector,
                "CenterOfRotationOffset",
                "Center of Rotation Offset is not zero and Corrected Image (0028,0051) lacks COR, "
                "so the receiver must apply the correction.",
            )
