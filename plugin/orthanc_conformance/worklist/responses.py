"""Closes a race in pynetdicom that loses a response."""

from typing import Any

from pynetdicom import evt


def reserve_responses(event: evt.Event) -> None:
    """A handler of EVT_CONN_OPEN, for an association on which the peer sends no requests.

    The association's own thread polls for requests, and is meant to pause while we await
    responses. On a busy machine it may pause too late, take a response and drop it.
    """
    dimse: Any = event.assoc.dimse
    take = dimse.get_msg
    dimse.get_msg = lambda block=False: take(block=True) if block else (None, None)
