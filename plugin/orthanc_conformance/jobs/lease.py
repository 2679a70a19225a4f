"""This module decides which of several Orthanc nodes may do a piece of work.

A node holds a lease for as long as it keeps renewing it. When the node dies, the lease expires,
and another node takes the work over. A node that was only slow may then still be working, so the
work must be safe to repeat.
"""

import contextlib
import math
import time
import uuid
from collections.abc import Callable
from typing import NamedTuple, Protocol


class LeaseRecord(NamedTuple):
    """A `LeaseRecord` is the stored state of a lease."""

    holder: str = ""  # This is empty while no node holds the lease.
    renewed: float = 0  # This is the time of the last renewal, or the number of renewals.


class LeaseStorage(Protocol):
    """A `LeaseStorage` reads and writes one `LeaseRecord`, in columns that the caller chooses.

    It must work inside a write transaction, so that no other node writes between the two calls.
    """

    def read(self) -> LeaseRecord: ...

    def write(self, record: LeaseRecord) -> None: ...


class Lease:
    """A `Lease` is one node's view of a lease that expires `seconds` after its last renewal.

    `shared` says whether other nodes use the same records. If they do not, any other holder is an
    earlier process of this node. Its lease has expired at once, and `take` need not write.

    `owner` is the name under which this node holds the lease. By default it is random, so a node
    has a new name after a restart. `keep` renews the lease at most once in `renew_seconds`.

    By default a record has the time of the last renewal, so the nodes' clocks must agree. With
    `count_renewals`, it has a counter, and each node measures on its own clock how long the counter
    has stood still. Such a `Lease` can follow only one record, and has no `sql_condition`.
    """

    def __init__(
        self,
        seconds: float,
        *,
        shared: bool,
        owner: str | None = None,
        renew_seconds: float = 0,
        count_renewals: bool = False,
    ) -> None:
        self.owner = owner or uuid.uuid4().hex
        self._seconds = seconds
        self._shared = shared
        self._renew_seconds = renew_seconds
        self._count_renewals = count_renewals
        self._held = False
        self._renewed_at = self._observed_at = 0.0
        self._observed: LeaseRecord | None = None

    def has_expired(self, record: LeaseRecord) -> bool:
        """Return whether the holder, which may be this node, must be taken for dead."""
        if not self._shared and record.holder != self.owner:
            return True
        if not self._count_renewals:
            return time.time() - record.renewed > self._seconds
        if record != self._observed:
            self._observed, self._observed_at = record, time.monotonic()
        return time.monotonic() - self._observed_at > self._seconds

    def is_available(self, record: LeaseRecord) -> bool:
        """Return whether this node holds the lease or may take it."""
        return record.holder in ("", self.owner) or self.has_expired(record)

    def sql_condition(self, holder: str, renewed: str) -> tuple[str, dict[str, str | float]]:
        """Return SQL that selects the rows which this node holds or whose lease has expired.

        This serves a queue in which each row has a lease of its own. The arguments are the names of
        the two columns. The second value that is returned has the parameters of the SQL.
        """
        expired = time.time() - self._seconds if self._shared else math.inf
        sql = f"({holder} = :lease_owner OR {renewed} < :lease_expired)"
        return sql, {"lease_owner": self.owner, "lease_expired": expired}

    def take(self, storage: LeaseStorage) -> bool:
        """Take or renew the lease if it is available, and return whether this node holds it."""
        record = storage.read()
        self._held = self.is_available(record)
        if self._held and self._shared:
            self._renew(storage, record)
        return self._held

    def keep(
        self, open_storage: Callable[[], contextlib.AbstractContextManager[LeaseStorage]]
    ) -> bool:
        """Renew the lease if that is due. Return False once another node has taken it over.

        Call this method often during long work. It calls `open_storage` only to renew the lease.
        """
        is_due = time.monotonic() - self._renewed_at > self._renew_seconds
        if self._shared and self._held and is_due:
            with open_storage() as storage:
                record = storage.read()
                self._held = record.holder == self.owner
                if self._held:
                    self._renew(storage, record)
        return self._held

    def release(self, storage: LeaseStorage) -> None:
        """Give up the lease if this node holds it, so that another node can take it at once."""
        if self._shared and (record := storage.read()).holder == self.owner:
            storage.write(record._replace(holder=""))
        self._held = False

    def _renew(self, storage: LeaseStorage, record: LeaseRecord) -> None:
        self._renewed_at = time.monotonic()
        renewed = record.renewed + 1 if self._count_renewals else time.time()
        storage.write(LeaseRecord(self.owner, renewed))
