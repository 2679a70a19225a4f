"""Checks the Protocol Context of a worklist item on its way in."""

from pydicom import Dataset

from orthanc_conformance.schema import InvalidField
from orthanc_conformance.worklist.protocol_context.items import row_of


def validate(dataset: Dataset) -> None:
    """Raise InvalidField for the first fault of any Protocol Context Sequence in `dataset`."""
    for element in dataset.iterall():
        if element.keyword in ("ProtocolContextSequence", "ContentItemModifierSequence"):
            for number, item in enumerate(element.value):
                row = row_of(item)
                if row and item.get("ValueType") != row.value_type:
                    field = f"{element.keyword}[{number}].ValueType"
                    raise InvalidField(field, f"{row.meaning} must be {row.value_type}")
