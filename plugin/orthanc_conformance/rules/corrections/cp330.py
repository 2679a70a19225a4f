"""This module checks CP-330, on the direction in which slices progress through the heart."""

from collections.abc import Iterator

from orthanc_conformance.dicom import uid
from orthanc_conformance.dicom.codes import first_code
from orthanc_conformance.dicom.item import Item
from orthanc_conformance.rules.corrections.nm import VIEWS, is_nm
from orthanc_conformance.rules.examples import coded
from orthanc_conformance.rules.instance import Instance
from orthanc_conformance.rules.rule import Example, Fault, rule

_KEY = "SliceProgressionDirection"
_SHORT_AXIS = "short axis"
_DIRECTIONS = {
    _SHORT_AXIS: ("APEX_TO_BASE", "BASE_TO_APEX"),
    "vertical long axis": ("ANT_TO_INF", "INF_TO_ANT"),
    "horizontal long axis": ("SEPTUM_TO_WALL", "WALL_TO_SEPTUM"),
}
_REQUIRED_IN = (uid.EnhancedPETImageStorage, uid.EnhancedUSVolumeStorage)
_EXAMPLE: Example = {"ViewCodeSequence": coded("103340004", "SCT", "Short Axis")}


@rule(
    "cp330-slice-direction",
    "error",
    reference="PS3.3 10.20.1.1",
    repair="Corrects the letter case of the value.",
    bad={**_EXAMPLE, _KEY: "apex_to_base"},
    good={**_EXAMPLE, _KEY: "APEX_TO_BASE"},
)
def slice_direction(instance: Instance) -> Iterator[Fault]:
    """Slice Progression Direction is not valid for the cardiac view.

    Cardiac software uses this attribute to order and label the slices. The short axis, the vertical
    long axis and the horizontal long axis each allow two directions. In NM images, only the short
    axis is constrained. Enhanced PET and Enhanced US Volume require the attribute for all three
    views.
    """
    required = instance.sop_class_uid in _REQUIRED_IN
    for item in [instance.root] if required else instance.find(_KEY):
        view = _nm_view(item) if is_nm(instance) else _view(item)
        direction = item.text(_KEY)
        allowed = _DIRECTIONS.get(view)
        if not allowed or direction in allowed or not (direction or required):
            continue
        state = f'"{direction[:16]}"' if direction else "missing"
        message = (
            f"Slice Progression Direction is {state}; for a {view} view it must be "
            f"{' or '.join(allowed)}."
        )
        repair = [item.set(_KEY, direction.upper())] if direction.upper() in allowed else []
        yield Fault(item, _KEY, message, repair)


def _view(item: Item) -> str:
    code = first_code(item, "ViewCodeSequence")
    return (VIEWS.of(code) or "").lower() if code else ""


def _nm_view(item: Item) -> str:
    """Return the short axis if that is the only view of an NM image, and otherwise "".

    NM has a view for each detector. If the views differ, it is unclear which one counts.
    """
    holders = (item, *item.items("DetectorInformationSequence"))
    views = {_view(holder) for holder in holders if holder.items("ViewCodeSequence")}
    return _SHORT_AXIS if views == {_SHORT_AXIS} else ""
