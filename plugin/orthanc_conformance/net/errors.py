"""This module defines the errors that say why a request to a peer failed."""

from orthanc_conformance.health.failures import LoggableError


class DeliveryFailed(LoggableError):
    """This error means that a peer did not confirm a request.

    The text of the error is safe to log. `peer_comment` holds the peer's own words, which may name
    a patient, so it must never be logged.
    """

    def __init__(self, cause: str, peer_comment: str = "") -> None:
        super().__init__(cause)
        self.peer_comment = peer_comment


class PeerUnreachable(DeliveryFailed):
    """This error means that the peer was not reached, so the message did not cause the failure."""


class DeliveryDeclined(DeliveryFailed):
    """This error means that the peer cannot take the message now, but may take it later."""


class DeliveryRefused(DeliveryFailed):
    """This error means that sending the same message to the peer again would not help."""
