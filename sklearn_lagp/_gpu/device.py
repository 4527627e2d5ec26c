"""One GPU, through CuPy. Nothing else calls CuPy."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from queue import LifoQueue
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .source import OPTIONS, source_of

STREAMS = 8  # calls in progress at once; further threads wait, which bounds the memory in use
_OLDEST = 70  # compute capability
_CURE = "Install it with `pip install 'sklearn-lagp[cuda]'`, or use device='cpu'."


class Device:
    """Its buffers are CuPy arrays of bytes. The methods after `stream` are called inside that."""

    most_threads = 1024  # in a block

    def __init__(self, number: int) -> None:
        try:
            import cupy
        except ImportError as error:
            raise ImportError(f"device='cuda' needs CuPy. {_CURE}") from error
        try:
            count = cupy.cuda.runtime.getDeviceCount()
        except RuntimeError as error:
            raise RuntimeError(
                f"device='cuda' found no GPU that it can use ({error}). Check that nvidia-smi "
                "lists one and that CUDA_VISIBLE_DEVICES does not hide it, or use device='cpu'."
            ) from error
        if number >= count:
            raise ValueError(
                f"device='cuda:{number}' does not exist: this process sees {count} GPU(s), which "
                "are numbered from 0. Use a lower number."
            )
        self._cupy, self._device = cupy, cupy.cuda.Device(number)
        if int(self._device.compute_capability) < _OLDEST:
            raise RuntimeError(
                f"GPU {number} is too old: the kernels need compute capability {_OLDEST / 10} or "
                "later. Use another, or device='cpu'."
            )
        try:
            cupy.cuda.nvrtc.getVersion()
        except (RuntimeError, OSError) as error:
            raise ImportError(f"device='cuda' needs NVIDIA's compiler, NVRTC. {_CURE}") from error
        self.memory: int = self._device.mem_info[1]
        self.shared_bytes: int = self._device.attributes["MaxSharedMemoryPerBlockOptin"]
        self._kernels: dict[str, Any] = {}
        self._compiling = threading.Lock()
        self._idle: LifoQueue[Any] = LifoQueue()
        with self._device:
            for _ in range(STREAMS):
                self._idle.put(cupy.cuda.Stream(non_blocking=True))

    @contextmanager
    def stream(self) -> Iterator[None]:
        """Lends the thread a stream of its own. All its work is over when the block ends."""
        own = self._idle.get()
        try:
            with self._device, own:
                try:
                    yield
                finally:
                    own.synchronize()
        finally:
            self._idle.put(own)

    def allocate(self, size: int) -> tuple[Any, int]:
        """A buffer of so many bytes, and its address. Raises MemoryError if there is no room."""
        buffer = self._cupy.empty(size, np.uint8)
        return buffer, buffer.data.ptr

    def upload(self, buffer: Any, values: NDArray[np.uint8]) -> None:
        """It waits for the copy, so that other streams may read the buffer too."""
        buffer.set(values)
        self._cupy.cuda.get_current_stream().synchronize()

    def download(self, buffer: Any, values: NDArray[np.uint8]) -> None:
        buffer.get(out=values)

    def launch(self, name: str, blocks: int, threads: int, shared: int, *records: bytes) -> None:
        with self._compiling:
            if name not in self._kernels:
                kernel = self._cupy.RawKernel(source_of(name), f"lagp_{name}", OPTIONS)
                kernel.max_dynamic_shared_size_bytes = self.shared_bytes
                self._kernels[name] = kernel
        # CuPy passes a NumPy array of one element by value.
        arguments = tuple(np.frombuffer(bytearray(each), f"V{len(each)}") for each in records)
        self._kernels[name]((blocks,), (threads,), arguments, shared_mem=shared)
