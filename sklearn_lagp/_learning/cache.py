"""Keeps what recent fits learned, so that a grid search does not learn it again at every point."""

from __future__ import annotations

import threading
from collections import OrderedDict
from collections.abc import Callable
from typing import Any, TypeVar, cast

import joblib

from .._inputs.checks import megabytes

VARIABLE = "SKLEARN_LAGP_CACHE_MB"
_MEGABYTES = 128

_Result = TypeVar("_Result")
_recent: OrderedDict[str, Any] = OrderedDict()
_lock = threading.Lock()


def remembered(inputs: object, explore: Callable[[], _Result]) -> _Result:
    """``explore()``, whose result must depend on the contents of `inputs` alone.

    It also has an attribute `nbytes`.
    """
    budget = megabytes(VARIABLE, _MEGABYTES)
    if not budget:
        clear()
        return explore()
    key = joblib.hash(inputs, "sha1")
    findings: Any = _recent.get(key) or explore()
    with _lock:
        _recent[key] = findings
        _recent.move_to_end(key, last=findings.nbytes <= budget)
        while sum(each.nbytes for each in _recent.values()) > budget:
            _recent.popitem(last=False)
    return cast("_Result", findings)


def clear() -> None:
    with _lock:
        _recent.clear()
