"""Made-up pairs of outputs: a dear one at few rows, which is tested, and a cheap one at many."""

from __future__ import annotations

import numpy as np
from numpy.random import Generator

from ..common import Array
from .fields import field
from .likelihoods import Case

_Sample = tuple[Array, Array]


def _pair(dear: _Sample, cheap: _Sample, test: _Sample) -> Case:
    """Each sample is X and y. NaN stands wherever an output was not measured."""

    def column(y: Array, k: int) -> Array:
        return np.where(np.arange(2) == k, y[:, None], np.nan)

    Y = np.vstack([column(dear[1], 0), column(cheap[1], 1)])
    return Case(np.vstack([dear[0], cheap[0]]), Y, test[0], column(test[1], 0))


def two_fidelities(rng: Generator) -> Case:
    """60 runs of a simulator, and 3,000 of a coarse version of it."""

    def coarse(X: Array) -> Array:
        return np.sin(7 * X[:, 0] * X[:, 1]) + np.cos(5 * X[:, 2]) * X[:, 3] + X[:, 4] ** 2

    def fine(X: Array) -> Array:
        return 1.4 * coarse(X) + 0.6 * X[:, 0] * X[:, 4] - 0.4 * np.sin(2 * X[:, 1])

    A, B, sites = rng.random((60, 5)), rng.random((3000, 5)), rng.random((1000, 5))
    return _pair((A, fine(A)), (B, coarse(B)), (sites, fine(sites)))


def _assays(rng: Generator, correlation: float) -> Case:
    shared, own = field(rng, [0.06, 0.06]), field(rng, [0.3, 0.3])

    def metal(X: Array) -> Array:
        return np.asarray(correlation * shared(X) + np.sqrt(1 - correlation**2) * own(X))

    A, B, sites = rng.random((300, 2)), rng.random((20_000, 2)), rng.random((1500, 2))
    dear = metal(A) + rng.normal(0, 0.1, len(A))
    cheap = 500 - 40 * (shared(B) + rng.normal(0, 0.4, len(B)))
    return _pair((A, dear), (B, cheap), (sites, metal(sites)))


def cheap_sensor(rng: Generator) -> Case:
    """300 assays, and 20,000 noisy readings of something that falls as they rise."""
    return _assays(rng, 0.85)


def useless_sensor(rng: Generator) -> Case:
    """The same, but the readings say nothing of the assays."""
    return _assays(rng, 0.0)


CASES = {f"joint/{make.__name__}": make for make in (cheap_sensor, useless_sensor, two_fidelities)}
