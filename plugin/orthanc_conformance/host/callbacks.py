"""This module shares Orthanc's callback slots with the site's own script.

Orthanc's Python plugin has one slot for each kind of callback. After taking a slot, this module
replaces the function `orthanc.Register...` with one that only notes the site's callback. The rest
of the site's script then works unchanged.
"""

from collections.abc import Callable
from typing import Any

from orthanc_conformance.health.failures import LoggableError
from orthanc_conformance.host.small_stacks import on_a_small_stack

Callback = Callable[..., Any]

# Two answers to one of these cannot be combined. The values say how to free the slot.
_EXCLUSIVE = {
    "RegisterWorklistCallback": "Conformance.Worklist.Enable",
    "RegisterStorageCommitmentScpCallback": "Conformance.Commitment.Enable",
}


# On exit, the Python plugin releases callbacks without holding the GIL, and crashes if that frees
# one. This list keeps a reference to each.
_handed_over: list[Callback] = []


class CallbackSlotTaken(LoggableError):
    """This error means that the plugin and the site's script both want a slot that they cannot
    share.
    """


class CallbackRegistry:
    """This class registers the plugin's callbacks, and keeps those that the site
    registers later.
    """

    def __init__(self, orthanc: Any) -> None:
        if _handed_over:
            raise CallbackSlotTaken("orthanc_conformance.register() may be called only once.")
        self._orthanc = orthanc
        self._site: dict[str, Callback] = {}
        self.site = self._site.get  # By the name of the function that registers it.
        self._register_route = orthanc.RegisterRestCallback

    def register(self, name: str, *ours: Callback) -> None:
        """Register callbacks with `orthanc.<name>`. They find the site's callback
        through `site`.
        """
        ours = tuple(map(on_a_small_stack, ours))
        _handed_over.extend(ours)
        try:
            getattr(self._orthanc, name)(*ours)
        except RuntimeError as error:
            raise CallbackSlotTaken(
                f"orthanc.{name} has been called already. Call orthanc_conformance.register() "
                "at the top of the script, before it registers callbacks of its own."
            ) from error

        def register_site_callback(callback: Callback, *_: Callback) -> None:
            if name in _EXCLUSIVE:
                raise CallbackSlotTaken(f"To use orthanc.{name}, set {_EXCLUSIVE[name]} to false.")
            if name in self._site:
                raise CallbackSlotTaken(f"The script may call orthanc.{name} only once.")
            self._site[name] = callback

        setattr(self._orthanc, name, register_site_callback)
        if hasattr(self._orthanc, f"{name}2"):  # Later plugins have a second way into the slot.
            setattr(self._orthanc, f"{name}2", register_site_callback)

    def register_route(self, pattern: str, ours: Callback) -> None:
        ours = on_a_small_stack(ours)
        _handed_over.append(ours)
        self._register_route(pattern, ours)

    def wrap_site_routes(self, wrap: Callable[[Callback], Callback]) -> None:
        """Apply `wrap` to each REST callback that the site's script registers from now on."""

        def register_site_route(pattern: str, callback: Callback) -> None:
            self.register_route(pattern, wrap(callback))

        self._orthanc.RegisterRestCallback = register_site_route
