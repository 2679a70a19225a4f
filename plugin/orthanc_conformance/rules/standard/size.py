"""This module sets the size above which a callback runs only the checks of release 1.0.0."""

from collections.abc import Iterator

from orthanc_conformance.dicom.index import ElementIndex
from orthanc_conformance.rules.instance import Instance
from orthanc_conformance.rules.rule import Fault, rule

MAX_SIZE = 1_000_000


def is_oversized(index: ElementIndex) -> bool:
    """Return whether the object has too many elements and items, not counting fragments."""
    return index.size - index.fragments > MAX_SIZE


@rule("encoding-oversized", "note")
def oversized(instance: Instance) -> Iterator[Fault]:
    """The object has over a million elements and items, so it is checked only in part.

    The plugin normally checks such an object in full, in the background. This note means that it
    could not, because AllowThreads is off or the object could not be queued. Every other store then
    has to wait, so the rules of the groups encoding, value, pixel, iod, template and suv do not
    run. A rule of these groups still runs if the policy selects its repair.
    """
    if is_oversized(instance.index):
        message = f"Checked only in part: it has more than {MAX_SIZE:,} elements and items."
        yield Fault(instance.root, None, message)
