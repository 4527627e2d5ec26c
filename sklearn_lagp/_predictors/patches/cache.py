"""Keeps recent patches, within one budget for the whole process. No result depends on it."""

from __future__ import annotations

import threading
import weakref
from collections import OrderedDict
from collections.abc import Iterable, Sequence
from itertools import count
from typing import Generic, TypeVar

from ..._inputs.checks import megabytes

VARIABLE = "SKLEARN_LAGP_PATCH_MB"
_MEGABYTES = 256

_Item = TypeVar("_Item")
_lock = threading.Lock()
_clock = count()


class Cache(Generic[_Item]):
    """One model's items of one size. It lives as long as the model does."""

    def __init__(self, pool: Pool, item_bytes: int) -> None:
        self.pool, self.item_bytes, self.used = pool, item_bytes, 0
        self.items: OrderedDict[bytes, _Item] = OrderedDict()
        with _lock:
            pool.caches.add(self)

    def get(self, keys: Sequence[bytes]) -> list[_Item | None]:
        found: list[_Item | None] = []
        with _lock:
            self.used = next(_clock)
            for key in keys:
                found.append(item := self.items.get(key))
                if item is not None:
                    self.items.move_to_end(key)
        return found

    def put(self, items: Iterable[tuple[bytes, _Item]]) -> None:
        budget = self.pool.share * megabytes(VARIABLE, _MEGABYTES)
        with _lock:
            self.items.update(items)
            caches = sorted(self.pool.caches, key=lambda cache: cache.used)
            excess = sum(len(cache.items) * cache.item_bytes for cache in caches) - budget
            for cache in caches:
                while excess > 0 and cache.items:
                    cache.items.popitem(last=False)
                    excess -= cache.item_bytes


class Pool:
    """Caches that share a part of the budget. The one used longest ago gives way first."""

    def __init__(self, share: float) -> None:
        self.share = share
        self.caches: weakref.WeakSet[Cache] = weakref.WeakSet()  # type: ignore[type-arg]


#: A plan is a fortieth the size of a solved patch and ten times the work, so it is kept longer.
PLANS, SOLVED = Pool(0.5), Pool(0.5)
