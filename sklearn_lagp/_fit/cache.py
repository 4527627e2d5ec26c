"""Keeps what a grid search's fits learn, so that it is not learned again at every point.

A search clones its estimator once, and that clone for each fit. Those clones share a cache, which
each gives up when it is fitted. So the rows in it are freed when the search ends.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import is_dataclass
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import joblib

from .._inputs.checks import megabytes

VARIABLE = "SKLEARN_LAGP_CACHE_MB"
_MEGABYTES = 128

_Result = TypeVar("_Result")
_of_clones: WeakKeyDictionary[Any, Any] = WeakKeyDictionary()
_current: ContextVar[Any] = ContextVar("cache", default=None)


def _arrays(value: Any) -> Iterator[Any]:
    if hasattr(value, "nbytes"):
        yield value
    elif is_dataclass(value) or isinstance(value, list | tuple):
        for item in vars(value).values() if is_dataclass(value) else value:
            yield from _arrays(item)


def hand_down(estimator: Any, clone: Any) -> None:
    _of_clones[clone] = _of_clones.get(estimator, {})


@contextmanager
def used_by(estimator: Any) -> Iterator[None]:
    token = _current.set(_of_clones.pop(estimator, None))
    try:
        yield
    finally:
        _current.reset(token)


def cached(inputs: object, compute: Callable[[], _Result]) -> _Result:
    """``compute()``, whose result must depend on the contents of `inputs` alone."""
    budget, recent = megabytes(VARIABLE, _MEGABYTES), _current.get()
    if not budget or recent is None:
        return compute()
    key = joblib.hash(inputs, "sha1")
    findings: _Result = recent.get(key) or compute()
    recent[key] = findings
    if sum({id(each): each.nbytes for each in _arrays(list(recent.values()))}.values()) > budget:
        recent.clear()
    return findings
