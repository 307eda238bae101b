"""A cache of bounded size for the per-request path, where `lru_cache`'s bookkeeping shows."""

from typing import TypeVar

K = TypeVar("K")
V = TypeVar("V")


class BoundedCache(dict[K, V]):
    """Read it as a dict. `put` empties it when it is full."""

    __slots__ = ("_max_entries",)

    def __init__(self, max_entries: int) -> None:
        self._max_entries = max_entries

    def __repr__(self) -> str:
        return f"BoundedCache({len(self)} entries)"  # a key may be a token

    def put(self, key: K, value: V) -> V:
        if len(self) >= self._max_entries:
            self.clear()
        self[key] = value
        return value
