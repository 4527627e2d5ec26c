"""The problems that the benchmarks run on."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sklearn_lagp import datasets

from .common import Array


class Problem(NamedTuple):
    X: Array
    y: Array
    X_test: Array
    y_test: Array

    def first_sites(self, count: int) -> Problem:
        return self._replace(X_test=self.X_test[:count], y_test=self.y_test[:count])

    def thinned(self, count: int) -> Problem:
        """With at most `count` sites, drawn at random."""
        kept = np.random.default_rng(0).permutation(len(self.y_test))[:count]
        return self._replace(X_test=self.X_test.take(kept, axis=0), y_test=self.y_test[kept])


def robot_arm(U: Array) -> Array:
    """How far a planar arm of four segments reaches: four angles, then four lengths."""
    angles, lengths = 2 * np.pi * U[:, :4].cumsum(axis=1), U[:, 4:]
    x, y = ((lengths * wave(angles)).sum(axis=1) for wave in (np.cos, np.sin))
    return np.asarray(np.hypot(x, y))


def friedman(U: Array) -> Array:
    """Friedman's (1991) function of the first five columns."""
    a, b, c, d, e = U[:, :5].T
    return np.asarray(10 * np.sin(np.pi * a * b) + 20 * (c - 0.5) ** 2 + 10 * d + 5 * e)


def ishigami(U: Array) -> Array:
    a, b, c = (np.pi * (2 * U[:, :3] - 1)).T
    return np.asarray(np.sin(a) * (1 + 0.1 * c**4) + 7 * np.sin(b) ** 2)


def kinks(U: Array) -> Array:
    """Sobol's g-function: a product of absolute values, of falling importance."""
    importance = np.arange(U.shape[1]) ** 2 / 2
    return np.asarray(((np.abs(4 * U - 2) + importance) / (1 + importance)).prod(axis=1))


def ridge(U: Array) -> Array:
    """A wave along the diagonal of the first three columns."""
    return np.asarray(np.sin(3 * U[:, :3].sum(axis=1)))


def bump(U: Array) -> Array:
    """One hill in the first four columns."""
    return np.asarray(np.exp(-4 * ((U[:, :4] - 0.4) ** 2).sum(axis=1)))


def coupled_waves(U: Array) -> Array:
    """Every column matters equally, and acts together with the next."""
    waves = np.sin(2 * (U + np.roll(U, 1, axis=1))).sum(axis=1)
    return np.asarray(waves + np.prod(0.8 + 0.4 * U, axis=1))


#: Function, columns and default rows.
SIMULATORS: dict[str, tuple[Callable[[Array], Array], int, int]] = {
    "borehole": (datasets.borehole, 8, 100_000),
    "piston": (datasets.piston, 7, 100_000),
    "robot_arm": (robot_arm, 8, 100_000),
    "zhou9": (datasets.zhou, 9, 40_000),
    "friedman": (friedman, 10, 20_000),
    "ishigami": (ishigami, 3, 20_000),
    "kinks": (kinks, 5, 20_000),
    "ridge": (ridge, 12, 20_000),
    "bump": (bump, 20, 20_000),
}
REAL = ("kin40k", "protein", "argo2016", "satellite")


def simulate(
    function: Callable[[Array], Array], columns: int, rows: int, sites: int, seed: int = 0
) -> Problem:
    """Rows and sites from one Latin hypercube."""
    rng, size = np.random.default_rng(seed), rows + sites
    U = np.empty((size, columns))
    for k in range(columns):
        U[:, k] = rng.permutation(size)
    blocks = np.array_split(U, 1 + size // 100_000)  # views, so that memory stays at one copy
    for block in blocks:
        block += rng.random(block.shape)
    U /= size
    y = np.concatenate([function(block) for block in blocks])
    return Problem(U[:rows], y[:rows], U[rows:], y[rows:])


def generate(name: str, rows: int | None = None, sites: int = 10_000, seed: int = 0) -> Problem:
    if name == "grid2d":
        return Problem(*datasets.make_grid2d(), *datasets.make_grid2d(99, -1.97, 1.95))
    function, columns, default = SIMULATORS[name]
    return simulate(function, columns, rows or default, sites, seed)


def with_categories(problem: Problem, levels: list[int], noise: float) -> Problem:
    """As data frames, with a column for each of `levels`. A category adds an offset and a wave."""
    import pandas as pd

    U, y = np.vstack([problem.X, problem.X_test]), np.append(problem.y, problem.y_test)
    rng, rows = np.random.default_rng(0), len(problem.y)
    frame, y = pd.DataFrame(U).add_prefix("x"), rng.normal(y / y.std(), noise)
    for k, count in enumerate(levels):
        codes, (offset, phase) = rng.integers(count, size=len(y)), rng.normal(size=(2, count))
        y += offset[codes] + 0.3 * np.sin(3 * U[:, k] + 2 * phase[codes])
        frame[f"kind{k}"] = pd.Categorical(codes)
    return Problem(frame[:rows], y[:rows], frame[rows:], y[rows:])


def read(name: str, folder: Path | None) -> Problem | None:
    """``<folder>/<name>.npz``, with arrays X, y and is_test; None, and a note, if it is absent."""
    places = [] if folder is None else [folder / f"{name}.npz", folder / "data" / f"{name}.npz"]
    path = next((place for place in places if place.exists()), None)
    if path is None:
        print(f"{name} is skipped: give a data folder that holds {name}.npz.")
        return None
    with np.load(path) as file:
        X, y, is_test = np.array(file["X"], float), np.array(file["y"], float), file["is_test"]
    return Problem(X[~is_test], y[~is_test], X[is_test], y[is_test])
