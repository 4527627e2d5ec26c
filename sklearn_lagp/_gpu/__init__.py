"""The per-site routines of the core, on a CUDA GPU. The kernels are in cuda/."""

import threading

from .device import Device
from .routines import Engine, check_sizes

__all__ = ["Engine", "check_sizes", "engine"]

_engines: dict[int, Engine] = {}
_lock = threading.Lock()


def engine(number: int) -> Engine:
    """That of one GPU, which all the threads of a process share."""
    with _lock:
        if number not in _engines:
            _engines[number] = Engine(Device(number))
        return _engines[number]
