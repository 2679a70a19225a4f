"""This module checks CP-987, on references from an instance to related series."""

from collections.abc import Iterator

from orthanc_conformance.rules.instance import Instance
from orthanc_conformance.rules.rule import Example, Fault, rule

_PURPOSE = "PurposeOfReferenceCodeSequence"
_UIDS = {"StudyInstanceUID": "Study Instance UID", "SeriesInstanceUID": "Series Instance UID"}
_SERIES: Example = {"StudyInstanceUID": "2.25.1", "SeriesInstanceUID": "2.25.2"}


@rule(
    "cp987-related-series",
    "error",
    needs=["RelatedSeriesSequence"],
    reference="PS3.3 C.7.3.1",
    repair="Adds an empty Purpose of Reference Code Sequence if it is absent.",
    bad={"RelatedSeriesSequence": [_SERIES]},
    good={"RelatedSeriesSequence": [{**_SERIES, _PURPOSE: []}]},
)
def related_series(instance: Instance) -> Iterator[Fault]:
    """A Related Series Sequence item lacks a UID or its Purpose of Reference Code Sequence.

    A workstation follows these items to find the CT series that belongs to a SPECT or PET image.
    The instances of one series may name different related series, and that is not reported.
    """
    for owner in instance.find("RelatedSeriesSequence"):
        for item in owner.items("RelatedSeriesSequence"):
            for key, name in _UIDS.items():
                if not item.text(key):
                    yield Fault(item, key, f"A Related Series item needs a {name}, and has none.")
            if _PURPOSE not in item:
                message = (
                    "Purpose of Reference Code Sequence (0040,A170) is absent; it must be "
                    "present, even if empty."
                )
                yield Fault(item, _PURPOSE, message, [item.set(_PURPOSE, b"")])
