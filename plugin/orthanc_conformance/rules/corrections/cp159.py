"""This module checks CP-159, which turned the Therapy Module into the Intervention Module."""

from collections.abc import Iterator

from orthanc_conformance.dicom import charset
from orthanc_conformance.dicom.item import Edit, Item
from orthanc_conformance.rules.instance import Instance
from orthanc_conformance.rules.rule import Fault, rule

_MAX_ST_CHARACTERS = 1024
_STATUSES = ("PRE", "INTERMEDIATE", "POST", "NONE")
_SINGLE_ITEM_SEQUENCES = {
    "InterventionDrugCodeSequence": "Intervention Drug Code Sequence",
    "AdministrationRouteCodeSequence": "Administration Route Code Sequence",
}


@rule(
    "cp159-therapy-description",
    "warning",
    needs=["TherapyDescription"],
    reference="PS3.3 C.7.6.13",
    repair="Moves the text to Intervention Description in the same item, after any other text "
    "there. The repair is not made if the result would be longer than 1024 characters.",
    bad={"InterventionSequence": [{"InterventionStatus": "POST", "TherapyDescription": "STENT"}]},
    good={
        "InterventionSequence": [{"InterventionStatus": "POST", "InterventionDescription": "STENT"}]
    },
)
def therapy_description(instance: Instance) -> Iterator[Fault]:
    """The retired attribute Therapy Description (0018,0039) is present.

    The attribute was retired because its VR, CS, cannot hold free text. Viewers look for
    Intervention Description (0018,003A) instead, so nobody sees the text in Therapy Description.
    """
    for item in instance.find("TherapyDescription"):
        yield Fault(
            item,
            "TherapyDescription",
            "Therapy Description (0018,0039) is retired; its text belongs in Intervention "
            "Description (0018,003A).",
            _move_description(item),
        )


def _move_description(item: Item) -> list[Edit]:
    # The bytes are moved unchanged, which cannot damage text in any character set.
    old = item.raw("TherapyDescription").strip(b" \0")
    present = item.raw("InterventionDescription").rstrip(b" \0")
    removal = item.remove("TherapyDescription")
    if not old or old == present.lstrip(b" "):
        return [removal]
    merged = present + b"\r\n" + old if present else old
    text = charset.decode(merged, item.character_set, "ST")
    # Bytes that the character set lacks would make a valid ST element invalid.
    if len(text) > _MAX_ST_CHARACTERS or not charset.is_valid(merged, item.character_set, "ST"):
        return []
    return [removal, item.set("InterventionDescription", merged)]


@rule(
    "cp159-intervention-item",
    "error",
    needs=["InterventionSequence"],
    reference="PS3.3 C.7.6.13",
    repair="Adds an empty Intervention Status if it is absent, or corrects its letter case.",
    bad={"InterventionSequence": [{"InterventionStatus": "post"}]},
    good={"InterventionSequence": [{"InterventionStatus": "POST"}]},
)
def intervention_item(instance: Instance) -> Iterator[Fault]:
    """An Intervention Sequence item has no valid status, or has several drugs or routes.

    Intervention Status says whether the image was taken before, during or after the intervention.
    Each drug and each route needs its own Intervention Sequence item, because receiving software
    otherwise reads only the first.
    """
    for owner in instance.find("InterventionSequence"):
        for item in owner.items("InterventionSequence"):
            yield from _status(item)
            for keyword, name in _SINGLE_ITEM_SEQUENCES.items():
                if len(item.items(keyword)) > 1:
                    yield Fault(item, keyword, f"{name} has several items; only one is allowed.")


def _status(item: Item) -> Iterator[Fault]:
    key = "InterventionStatus"
    status = item.text(key)
    if key not in item:
        message = "Intervention Status (0018,0038) is absent; it must be present, even if empty."
        yield Fault(item, key, message, [item.set(key, "")])
    elif status and status not in _STATUSES:
        message = (
            f'Intervention Status is "{status[:16]}"; it must be one of {", ".join(_STATUSES)}.'
        )
        repair = [item.set(key, status.upper())] if status.upper() in _STATUSES else []
        yield Fault(item, key, message, repair)
