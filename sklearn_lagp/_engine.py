"""Chooses the processor on which the per-site routines run. Nothing else asks which it is."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, cast

from . import _gpu
from ._core import native

_engine: ContextVar[Any] = ContextVar("engine", default=native)


def engine() -> _gpu.Engine:
    """The routines of `_core/_native.pyi` that run for each site, on the device in use."""
    return cast("_gpu.Engine", _engine.get())  # which lists them; on a CPU it is the core itself


def _engine_of(device: Any) -> Any:
    if not (isinstance(device, str) and re.fullmatch(r"cpu|cuda(:\d+)?", device)):
        raise ValueError(f"device must be 'cpu', 'cuda' or such as 'cuda:1'; got {device!r}.")
    if device == "cpu":
        return native
    return _gpu.engine(int(device.partition(":")[2] or 0))


def check_device(device: Any, n: int, candidates: int) -> None:
    """That it can be used, for designs of up to `n` rows from so many candidates."""
    if _engine_of(device) is not native:
        _gpu.check_sizes(n, candidates)


@contextmanager
def running_on(device: str) -> Iterator[None]:
    token = _engine.set(_engine_of(device))
    try:
        yield
    finally:
        _engine.reset(token)
