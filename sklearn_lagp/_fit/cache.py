"""Keeps what recent fits learned, so that a grid search does not learn it again at every point."""

from __future__ import annotations

import threading
from collections import OrderedDict
from collections.abc import Callable, Iterator
from dataclasses import is_dataclass
from typing import Any, TypeVar, cast

import joblib

from .._inputs.checks import megabytes

VARIABLE = "SKLEARN_LAGP_CACHE_MB"
_MEGABYTES = 128

_Result = TypeVar("_Result")
_recent: OrderedDict[str, Any] = OrderedDict()
_lock = threading.Lock()


def _arrays(value: Any) -> Iterator[Any]:
    if hasattr(value, "nbytes"):
        yield value
    elif is_dataclass(value) or isinstance(value, list | tuple):
        for item in vars(value).values() if is_dataclass(value) else value:
            yield from _arrays(item)


def cached(inputs: object, compute: Callable[[], _Result]) -> _Result:
    """``compute()``, whose result must depend on the contents of `inputs` alone."""
    budget = megabytes(VARIABLE, _MEGABYTES)
    if not budget:
        clear()
        return compute()
    key = joblib.hash(inputs, "sha1")
    size, findings = _recent.get(key) or (0, compute())
    size = size or sum({id(each): each.nbytes for each in _arrays(findings)}.values())
    with _lock:
        _recent[key] = size, findings
        _recent.move_to_end(key, last=size <= budget)
        while sum(each for each, _ in _recent.values()) > budget:
            _recent.popitem(last=False)
    return cast("_Result", findings)


def clear() -> None:
    with _lock:
        _recent.clear()
