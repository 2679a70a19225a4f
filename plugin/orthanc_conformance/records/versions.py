"""This module lets an action check that its subject is still what a person was shown.

A route that shows something also returns its version. The request for an action can send that
version back, and the action then stops if the version is no longer the same.
"""

import hashlib
from collections.abc import Iterable


class ViewOutdated(Exception):
    """This error means that an action was stopped, because its subject has changed."""

    def __init__(self, change: str) -> None:
        super().__init__(f"Nothing was done, because {change}.")


def version_of(members: Iterable[object]) -> str:
    """Return a digest of texts, numbers or tuples of those. Their order does not matter."""
    return hashlib.sha256("\n".join(sorted(map(ascii, members))).encode()).hexdigest()[:16]
