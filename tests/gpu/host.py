"""A stand-in for `_gpu.device.Device` that runs the kernels' own source on the CPU."""

import ctypes
import os
import subprocess
import threading
import weakref
from contextlib import nullcontext
from pathlib import Path

import numpy as np

from sklearn_lagp._gpu.source import KERNELS, source_of

HERE = Path(__file__).parent
COMPILER = os.environ.get("CXX", "c++")
_running = threading.Lock()  # a library has one set of fibres


def build(folder, *, checked=False, source=None, kernels=tuple(KERNELS)):
    """A library of the kernels.

    A `checked` one watches every read and write. It is built as for an older GPU, so that those
    branches run too.
    """
    source = source or source_of(*kernels)
    source += "".join(f"ENTRY({kernel}, lagp_{kernel})\n" for kernel in kernels)
    common = [COMPILER, "-std=c++17", "-O1", "-fPIC", "-U_FORTIFY_SOURCE", "-fno-strict-aliasing"]
    own = ["-fsanitize=thread", "-D__CUDA_ARCH__=750"] if checked else ["-D__CUDA_ARCH__=900"]
    own += ["-include", HERE / "cuda.hpp", "-c", "-xc++", "-", "-o", folder / "kernels.o"]
    subprocess.run([*common, *own], input=source, text=True, check=True)
    parts = folder / "kernels.o", HERE / "host.cpp"
    subprocess.run(
        [*common, "-shared", "-Wl,-Bsymbolic", *parts, "-o", folder / "k.so"], check=True
    )
    return ctypes.CDLL(str(folder / "k.so"))


class HostDevice:
    """By default, with the sizes of an H100."""

    def __init__(
        self, library, *, backwards=False, memory=80 << 30, shared_bytes=227 << 10, threads=1024
    ):
        self.library, self.backwards = library, backwards
        self.memory, self.shared_bytes, self.most_threads = memory, shared_bytes, threads
        self.buffers, self.launched = {}, []

    def stream(self):
        return nullcontext()

    def allocate(self, size):
        if size + sum(list(self.buffers.values())) > self.memory:
            raise MemoryError(f"Out of memory allocating {size:,} bytes")
        buffer = np.full(size, 255, np.uint8)  # NaN, or -1
        self.buffers[buffer.ctypes.data] = size
        weakref.finalize(buffer, self.buffers.pop, buffer.ctypes.data)
        return buffer, buffer.ctypes.data

    def upload(self, buffer, values):
        assert (buffer.shape, buffer.dtype) == (values.shape, values.dtype)
        buffer[:] = values

    def download(self, buffer, values):
        self.upload(values, buffer)

    def launch(self, name, blocks, threads, shared, *records):
        assert blocks > 0
        assert threads % 32 == 0 < threads
        assert shared <= self.shared_bytes
        records = [np.frombuffer(each, np.uint8).copy() for each in records]
        spans = [(each.ctypes.data, each.size) for each in records]
        known = np.array([*list(self.buffers.items()), *spans], np.uintp)
        run, size = self.library[f"run_lagp_{name}"], ctypes.c_size_t
        run.restype = ctypes.c_char_p
        with _running:
            listed = size(known.ctypes.data), size(len(known))
            self.library.configure(blocks, threads, size(shared), self.backwards, *listed)
            fault = run(*(size(number) for span in spans for number in span))
            self.launched.append(name)
        assert fault is None, f"{name}: {fault.decode()}"
