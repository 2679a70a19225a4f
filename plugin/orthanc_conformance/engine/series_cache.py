"""This module has the one bounded cache in which features remember something about a series."""

from typing import TypeVar

Key = TypeVar("Key")
Value = TypeVar("Value")


class PerSeriesCache(dict[Key, Value]):
    """A dictionary for the series that are arriving, which forgets the oldest when it is full.

    The slices of a series mostly need the same work, so a feature does that work for the first
    slice and keeps the result here. A feature must stay correct when an entry is forgotten. Add
    entries only with `remember`, and from one thread at a time.
    """

    def __init__(self, limit: int) -> None:
        super().__init__()
        self._limit = limit

    def remember(self, key: Key, value: Value) -> Value:
        """Keep `value` under `key`, and return it."""
        if len(self) >= self._limit and key not in self:
            del self[next(iter(self))]
        self[key] = value
        return value
