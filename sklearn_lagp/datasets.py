"""The test functions of Gramacy and Haaland, and designs on which to run them.

The simulators take points of the unit cube and stretch them to their physical ranges.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import qmc
from sklearn.utils import check_array

from ._inputs.checks import check_count, draw_seed
from ._types import Floats

__all__ = [
    "borehole",
    "make_borehole",
    "make_grid2d",
    "make_piston",
    "make_wave2d",
    "make_zhou",
    "piston",
    "wave2d",
    "zhou",
]


def _columns(X: ArrayLike, *ranges: tuple[float, float]) -> list[Floats]:
    points = check_array(X, dtype=np.float64)
    if points.shape[1] != len(ranges):
        raise ValueError(f"X must have {len(ranges)} columns, got {points.shape[1]}.")
    return [low + (high - low) * points[:, k] for k, (low, high) in enumerate(ranges)]


def wave2d(X: ArrayLike) -> Floats:
    """The paper's 2-d surface on [-2, 2]^2, for `X` of shape (rows, 2)."""
    first, second = (
        np.exp(-((x - 1) ** 2)) + np.exp(-0.8 * (x + 1) ** 2) - 0.05 * np.sin(8 * (x + 0.1))
        for x in _columns(X, (0, 1), (0, 1))
    )
    return np.asarray(-first * second)


def borehole(X: ArrayLike) -> Floats:
    """Water flow through a borehole (Worley, 1987), for `X` of shape (rows, 8).

    The columns are the well's radius, the radius of influence, the upper aquifer's transmissivity
    and head, the lower aquifer's transmissivity and head, the well's length and its conductivity.
    """
    well, influence, upper, upper_head, lower, lower_head, length, conductivity = _columns(
        X,
        *[(0.05, 0.15), (100, 50_000), (63_070, 115_600), (990, 1110)],
        *[(63.1, 116), (700, 820), (1120, 1680), (9855, 12_045)],
    )
    aquifers = np.log(influence / well) * (1 / upper + 1 / lower)
    pipe = 2 * length / (well**2 * conductivity)
    return np.asarray(2 * np.pi * (upper_head - lower_head) / (aquifers + pipe))


def piston(X: ArrayLike) -> Floats:
    """The cycle time of a piston (Kenett and Zacks, 1998), for `X` of shape (rows, 7).

    The columns are its mass and area, the gas's initial volume, the spring's stiffness, the
    atmospheric pressure, and the ambient and gas temperatures.
    """
    mass, area, initial, spring, pressure, ambient, filling = _columns(
        X,
        *[(30, 60), (0.005, 0.02), (0.002, 0.01), (1000, 5000)],
        *[(90_000, 110_000), (290, 296), (340, 360)],
    )
    energy = pressure * initial * ambient / filling
    load = pressure * area + 19.62 * mass - spring * initial / area
    stroke = (np.sqrt(load**2 + 4 * spring * energy) - load) / (2 * spring)
    return np.asarray(2 * np.pi * np.sqrt(mass / (spring + energy / stroke**2)))


def zhou(X: ArrayLike) -> Floats:
    """The log of Zhou's (1998) two-peaked density, for `X` with any number of columns."""
    points = check_array(X, dtype=np.float64)
    near, far = (-0.5 * np.sum((10 * (points - peak)) ** 2, axis=1) for peak in (1 / 3, 2 / 3))
    log_height = points.shape[1] * 0.5 * np.log(100 / (2 * np.pi))
    return np.asarray(np.logaddexp(near, far) + log_height + np.log(0.5))


def _latin_hypercube(n_samples: int, columns: int, random_state: Any) -> Floats:
    sampler = qmc.LatinHypercube(columns, seed=draw_seed(random_state))
    return np.asarray(sampler.random(check_count("n_samples", n_samples)))


def _with_response(function: Callable[[Floats], Floats], X: Floats) -> tuple[Floats, Floats]:
    return X, function(X)


def make_grid2d(size: int = 201, low: float = -2.0, high: float = 2.0) -> tuple[Floats, Floats]:
    """``X, y`` for `wave2d` on a `size` by `size` grid.

    The paper trains on the default grid, and tests on ``make_grid2d(99, -1.97, 1.95)``.
    """
    axis = np.linspace(low, high, check_count("size", size))
    return _with_response(wave2d, np.column_stack([np.tile(axis, size), np.repeat(axis, size)]))


def make_wave2d(n_samples: int = 10_000, *, random_state: Any = None) -> tuple[Floats, Floats]:
    """``X, y`` for `wave2d` on a Latin hypercube over [-2, 2]^2."""
    return _with_response(wave2d, 4 * _latin_hypercube(n_samples, 2, random_state) - 2)


def make_borehole(n_samples: int = 10_000, *, random_state: Any = None) -> tuple[Floats, Floats]:
    """``X, y`` for `borehole` on a Latin hypercube."""
    return _with_response(borehole, _latin_hypercube(n_samples, 8, random_state))


def make_piston(n_samples: int = 10_000, *, random_state: Any = None) -> tuple[Floats, Floats]:
    """``X, y`` for `piston` on a Latin hypercube."""
    return _with_response(piston, _latin_hypercube(n_samples, 7, random_state))


def make_zhou(
    n_samples: int = 10_000, n_features: int = 9, *, random_state: Any = None
) -> tuple[Floats, Floats]:
    """``X, y`` for `zhou` on a Latin hypercube with `n_features` columns."""
    columns = check_count("n_features", n_features)
    return _with_response(zhou, _latin_hypercube(n_samples, columns, random_state))
