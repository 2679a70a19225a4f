"""Lets one of several nodes send to a destination."""

import secrets
import time

from orthanc_conformance.outbox.outbox import Outbox
from orthanc_conformance.outbox.store import DestinationRow, OutboxStore

_SILENCE_SECONDS = 15
_BEAT_SECONDS = 2


class Lease:
    """The holder counts up a beat. Others time its silence, so no two clocks are compared."""

    def __init__(self, outbox: Outbox, name: str) -> None:
        self._outbox = outbox
        self._name = name
        self._token = secrets.token_hex(8)
        self._shared = outbox.database.shared
        self._heard: tuple[str, int] = "", 0
        self._heard_at = self._beaten_at = 0.0
        self._held = False

    def is_open(self, row: DestinationRow) -> bool:
        if not self._shared or row.sender in ("", self._token):
            return True
        if self._heard != (row.sender, row.beat):
            self._heard, self._heard_at = (row.sender, row.beat), time.monotonic()
        return time.monotonic() - self._heard_at > _SILENCE_SECONDS

    def take(self, store: OutboxStore) -> bool:
        row = store.destination(self._name)
        self._held = self.is_open(row)
        if self._held and self._shared:
            self._beat(store, row)
        return self._held

    def keep(self) -> bool:
        """Call it often while sending. False once another node has taken over."""
        if self._shared and self._held and time.monotonic() - self._beaten_at > _BEAT_SECONDS:
            with self._outbox.edit() as store:
                row = store.destination(self._name)
                self._held = row.sender == self._token
                if self._held:
                    self._beat(store, row)
        return self._held

    def give_up(self, store: OutboxStore) -> None:
        if self._shared and store.destination(self._name).sender == self._token:
            store.note(self._name, sender="")
        self._held = False

    def _beat(self, store: OutboxStore, row: DestinationRow) -> None:
        self._beaten_at = time.monotonic()
        store.note(self._name, sender=self._token, beat=row.beat + 1)
