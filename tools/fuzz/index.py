"""This target checks that any bytes are either indexed or refused."""

import contextlib

from orthanc_conformance.dicom.errors import LimitExceeded, UnreadableObject
from tools.fuzz.files import indexed, mutate, seeds

__all__ = ["check", "mutate", "seeds"]


def check(data: bytes) -> None:
    """Check that every element of an indexed object lies in its item, and can be read."""
    if not (index := indexed(data)):
        return
    with index:
        items = list(index.items)
        for item in items:
            assert item.start <= item.end <= len(index.data)
            for tag in item.elements:
                element = item.element(tag)
                assert element
                assert element.tag == tag
                assert item.start <= element.start < element.value_start <= element.value_end
                assert element.value_end <= element.end <= item.end
                assert len(item.raw(tag)) == element.value_end - element.value_start
                item.values(tag), item.numbers(tag), item.path(tag)
                with contextlib.suppress(UnreadableObject, LimitExceeded):
                    items += index.hidden_items(item, tag)
