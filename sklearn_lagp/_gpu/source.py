"""Puts each kernel and its headers into one text, by which CuPy caches what it compiles."""

import re
from collections.abc import Iterator
from pathlib import Path

#: Each kernel's class, and its file in cuda/.
KERNELS = {
    "Nearest": "nearest",
    "Alc": "alc",
    "AlcInRegisters": "alc",
    "Growing": "growing",
    "Rays": "rays",
    "Predict": "local_gp",
    "InferTheta": "infer",
    "InferJointly": "infer",
    "Expand": "model",
    "LastStep": "model",
}
OPTIONS = ("--std=c++17",)
_CUDA = Path(__file__).parent / "cuda"


def source_of(*kernels: str) -> str:
    """In it, the function of each kernel is named ``lagp_<kernel>``."""
    seen: set[str] = set()

    def lines_of(name: str) -> Iterator[str]:
        if name in seen or name.startswith(("<", "simd/")):  # scalar.cuh stands in for these
            return
        seen.add(name)
        path = _CUDA / name if name.endswith(".cuh") else _CUDA.parents[1] / "_core" / name
        yield f'#line 1 "{name}"'
        for number, line in enumerate(path.read_text(encoding="utf-8").splitlines(), start=1):
            if included := re.fullmatch(r'#include "?([^"]+)"?', line):
                yield from lines_of(included[1])
                yield f'#line {number + 1} "{name}"'
            else:
                yield "" if line == "#pragma once" else line

    files = ["scalar", *(KERNELS[kernel] for kernel in kernels)]
    lines = [line for file in files for line in lines_of(f"{file}.cuh")]
    return "\n".join([*lines, *(f"LAGP_KERNEL({kernel})" for kernel in kernels), ""])
