"""This module inspects a stream of objects, through the inspection cache where that is exact."""

from orthanc_conformance.engine.extent import IN_FULL, InspectionOptions
from orthanc_conformance.engine.inspection import Inspection, inspect
from orthanc_conformance.engine.inspection_cache import InspectionCache
from orthanc_conformance.engine.policy import Policy


class CachingInspector:
    """An inspector that keeps an inspection cache for the latest policy that it was given.

    Only one thread at a time may use it.
    """

    def __init__(self) -> None:
        self._latest: tuple[Policy, InspectionCache] | None = None

    def inspect(
        self, data: bytes, policy: Policy, *, coerce: bool, options: InspectionOptions = IN_FULL
    ) -> Inspection:
        """Inspect an object by `policy`. A result that another policy gave is never used."""
        # A site's rule may depend on the clock or keep a count, so it must see every object.
        if not policy.catalogue.allows_inspection_cache:
            return inspect(data, policy, coerce=coerce, options=options)
        if not self._latest or self._latest[0] is not policy:
            self._latest = policy, InspectionCache(policy)
        return self._latest[1].inspect(data, coerce=coerce, options=options)
