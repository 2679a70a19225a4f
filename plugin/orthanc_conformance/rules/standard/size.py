"""This module sets the size above which an object gets only the checks of release 1.0.0."""

from collections.abc import Iterator

from orthanc_conformance.rules.instance import Instance
from orthanc_conformance.rules.rule import Fault, rule

MAX_SIZE = 1_000_000


def is_oversized(instance: Instance) -> bool:
    """Return whether the object has too many elements and items, not counting fragments."""
    return instance.index.size - instance.index.fragments > MAX_SIZE


@rule("encoding-oversized", "note")
def oversized(instance: Instance) -> Iterator[Fault]:
    """The object has over a million elements and items, so it is checked only in part.

    While the plugin checks one object, every other store has to wait. So the rules of the groups
    encoding, value, pixel, iod, template and suv do not run on such a large object. A rule of these
    groups still runs if the policy selects its repair.
    """
    if is_oversized(instance):
        message = f"Checked only in part: it has more than {MAX_SIZE:,} elements and items."
        yield Fault(instance.root, None, message)
