"""The device memory and the launches of one call of a routine."""

from __future__ import annotations

import struct
import threading
import weakref
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .device import STREAMS, Device

DAMAGED = "The neighbour index is damaged. Fit the model again."
WARP = 32
_RESERVED = 1024  # bytes of shared memory that the driver keeps for each block
_Array = NDArray[Any]


def pack(layout: str, *values: Any) -> bytes:
    """A C struct, in the codes of Python's `struct`. "S" is another one, given as bytes."""
    sizes = [len(value) for value in values if isinstance(value, bytes)]
    return struct.pack(layout.replace("S", "0q{}s").format(*sizes) + "0q", *values)


def _bytes_of(array: _Array) -> NDArray[np.uint8]:
    return np.ascontiguousarray(array).reshape(-1).view(np.uint8)


class Copies:
    """Device copies of host arrays, which must not change. Each lasts as long as its array."""

    def __init__(self, device: Device) -> None:
        self.device, self._lock = device, threading.Lock()
        self.held: dict[tuple[int, bool], tuple[Any, int]] = {}

    def address(self, array: _Array | None, transposed: bool = False) -> int:
        if array is None:
            return 0
        key = id(array), transposed
        with self._lock:
            if key not in self.held:
                if array.dtype.kind == "i" and not 0 <= array.min() <= array.max() < len(array):
                    raise ValueError(DAMAGED)  # the index's order, which the kernels trust
                buffer, address = self.device.allocate(array.nbytes)
                self.device.upload(buffer, _bytes_of(array.T if transposed else array))
                self.held[key] = buffer, address
                weakref.finalize(array, self.held.pop, key, None)
            return self.held[key][1]


class Call:
    """Its methods return device addresses, and 0 for None."""

    def __init__(self, copies: Copies) -> None:
        self.device, self.kept = copies.device, copies.address
        # For a batch's arrays, and again for a workspace: a quarter of the memory in all.
        self._budget = self.device.memory // (8 * STREAMS)
        self._buffers: list[Any] = []
        self._results: list[tuple[Any, _Array]] = []

    def empty(self, size: int) -> int:
        buffer, address = self.device.allocate(max(size, 1))
        self._buffers.append(buffer)
        return address

    def put(self, array: _Array | None) -> int:
        if array is None or not array.size:
            return 0
        address = self.empty(array.nbytes)
        self.device.upload(self._buffers[-1], _bytes_of(array))
        return address

    def result(self, array: _Array | None, part: slice = slice(None)) -> int:
        """Room for those rows of the array, which are fetched when the batch ends."""
        if array is None:
            return 0
        address = self.empty(array[part].nbytes)
        self._results.append((self._buffers[-1], array[part]))
        return address

    def batches(self, count: int, values: int) -> Iterator[slice]:
        """Parts of `count` sites that each take so many 8-byte values."""
        size, before = max(self._budget // (8 * values), 1), len(self._buffers)
        for first in range(0, count, size):
            yield slice(first, min(first + size, count))
            while self._results:
                buffer, array = self._results.pop()
                self.device.download(buffer, _bytes_of(array))
            del self._buffers[before:]

    def launch(self, kernel: str, job: bytes, count: int, threads: int, together: int) -> None:
        """A block for each of `count` sites, with room for so many `together` on a multiprocessor.

        A first launch only asks the kernel what memory it needs, so that no size is stated twice.
        """
        device, needs = self.device, np.zeros(2, np.int64)
        threads = min(-(-threads // WARP) * WARP, device.most_threads)
        allowed = ((device.shared_bytes + _RESERVED) // together - _RESERVED) // WARP * WARP
        buffer, address = device.allocate(needs.nbytes)
        self._buffers.append(buffer)
        device.launch(kernel, 1, threads, 0, job, pack("qqPqP", 0, allowed, 0, 0, address))
        device.download(buffer, _bytes_of(needs))
        shared, each = needs.tolist()
        blocks = min(count, max(self._budget // max(each, 1), 1))
        launch = pack("qqPqP", count, allowed, self.empty(blocks * each), each, 0)
        device.launch(kernel, blocks, threads, shared, job, launch)
