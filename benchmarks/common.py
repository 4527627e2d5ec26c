"""Timing and reporting, shared by the benchmarks."""

from __future__ import annotations

import argparse
import platform
import resource
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

import sklearn_lagp

Array = NDArray[np.float64]
T = TypeVar("T")


def parser(description: str | None, *, data: bool = False) -> argparse.ArgumentParser:
    arguments = argparse.ArgumentParser(description=description)
    if data:
        arguments.add_argument("--data", type=Path, help="the folder of the real data's .npz files")
    return arguments


def run_parts(description: str | None, parts: dict[Any, int]) -> None:
    """Each part is a function, which takes its number of seeds."""
    arguments = parser(description)
    arguments.add_argument("--only", nargs="+", choices=[each.__name__ for each in parts])
    arguments.add_argument("--seeds", type=int, help="in place of each part's own number")
    options = arguments.parse_args()
    for part, seeds in parts.items():
        if not options.only or part.__name__ in options.only:
            part(options.seeds or seeds)


def timed(function: Callable[..., T], *arguments: Any, **keywords: Any) -> tuple[T, float]:
    start = time.perf_counter()
    result = function(*arguments, **keywords)
    return result, time.perf_counter() - start


def best_time(function: Callable[..., Any], *arguments: Any, repeats: int = 3) -> float:
    return min(timed(function, *arguments)[1] for _ in range(repeats))


def fit_predict(model: Any, X: Array, y: Array, X_test: Array) -> tuple[Array, float]:
    """The predicted mean, and the seconds taken to fit and to predict mean and std."""
    return timed(lambda: model.fit(X, y).predict(X_test, return_std=True)[0])


def rmse(predicted: Array, truth: Array) -> float:
    return float(np.sqrt(np.mean((predicted - truth) ** 2)))


def peak_gigabytes() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


class Table:
    """Prints a Markdown table, a row at a time."""

    def __init__(self, title: str, *columns: str) -> None:
        print(f"\n{title} ({platform.machine()}, {sklearn_lagp.simd_level()})\n")
        self.row(*columns)
        self.row(*["---"] * len(columns))

    def row(self, *cells: Any) -> None:
        print("| " + " | ".join(map(_format, cells)) + " |", flush=True)


def _format(cell: Any) -> str:
    if isinstance(cell, float):
        return f"{cell:,.0f}" if abs(cell) >= 1000 else f"{cell:.3g}"
    return f"{cell:,}" if type(cell) is int else str(cell)
