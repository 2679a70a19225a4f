"""These errors say why a message did not reach a peer."""

from orthanc_conformance.health.failures import LoggableError


class DeliveryFailed(LoggableError):
    """No answer came. `remark` has a peer's own words, which may name a patient: never log it."""

    def __init__(self, cause: str, remark: str = "") -> None:
        super().__init__(cause)
        self.remark = remark


class DeliveryDeclined(DeliveryFailed):
    """The peer cannot take the message now."""


class DeliveryRefused(DeliveryFailed):
    """The peer will never take the message as things stand."""
