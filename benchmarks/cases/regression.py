"""The cases of one Gaussian response, by name.

away/     the sites lie away from the rows: on other stations, lines, holes, runs or times
small/    100 to 300 places, where a flexible model overfits; @30 turns the axes by 30 degrees
contest/  competitions of some 100,000 rows, with their own test sites
shape/    structure that a stationary kernel along the axes misses
real/     real data, split at random
sim/      simulator test functions: 5,000 exact runs, 1,000 exact runs (@1k), 5,000 noisy (@noisy)
"""

from __future__ import annotations

import zlib
from pathlib import Path
from typing import Any

import numpy as np

from ..common import Array
from ..problems import Problem
from . import away, files, shapes
from .fields import turned, with_categories

FAMILIES = "away", "small", "contest", "shape", "real", "sim"
MADE_UP = away.CASES | shapes.CASES


def load(case: str, folder: Path | None = None) -> Problem:
    """X is a data frame if it has categories."""
    stem, _, seed = case.partition("#")
    if stem in MADE_UP:
        return MADE_UP[stem](np.random.default_rng(int(seed or 0)))
    data = files.arrays(case, folder)
    name, _, variant = case.partition("/")[2].partition("@")
    if files.family(case) == "sim":
        return _simulator(data, name, variant)
    X, y, test = data["X"].astype(float), data["y"].astype(float), _is_test(case, data)
    if "categorical" in data:
        X = with_categories(X, np.flatnonzero(data["categorical"]))
    X, sites = X[~test], X[test]
    if variant:
        X, sites = (turned(each, np.radians(float(variant))) for each in (X, sites))
    return Problem(X, y[~test], sites, y[test])


def groups(case: str, folder: Path | None) -> Any:
    """The training rows' groups, where a case's file has them and whole groups are tested."""
    if files.family(case) != "away" or case.partition("#")[0] in MADE_UP:
        return None
    data = files.arrays(case, folder)
    return data["groups"][~_is_test(case, data)] if "groups" in data else None


def _is_test(case: str, data: dict[str, Any]) -> Any:
    by_group = files.family(case) == "away" and "is_test_group" in data
    return data["is_test_group" if by_group else "is_test"]


def simulator_inputs(name: str, columns: int) -> Array:
    """Where simulators.npz ran a function: Latin hypercubes of 1,000, 1,000 and 5,000 points."""
    rng = np.random.default_rng(zlib.crc32(name.encode()))
    parts = [
        (np.argsort(rng.random((size, columns)), axis=0) + rng.random((size, columns))) / size
        for size in (1000, 1000, 5000)
    ]
    return np.vstack(parts)


def _simulator(data: dict[str, Any], name: str, variant: str) -> Problem:
    X, y = simulator_inputs(name, int(data[f"{name}.dim"])), data[name] / data[name].std()
    if variant == "noisy":  # the test values stay exact
        y[2000:] += np.random.default_rng(0).normal(0, 0.1**0.5, 5000)
    rows = slice(1000, 2000) if variant == "1k" else slice(2000, None)
    return Problem(X[rows], y[rows], X[:1000], y[:1000])
