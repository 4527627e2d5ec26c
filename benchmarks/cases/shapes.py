"""Made-up cases that a stationary kernel along the axes misses, or that a flexible one overfits."""

from __future__ import annotations

import numpy as np
from numpy.random import Generator

from ..common import Array
from ..problems import Problem
from .fields import field, observe, turned, with_categories


def few_wells(rng: Generator) -> Problem:
    """150 noisy wells in a field with no direction, and two categories that do not matter."""
    f, X = field(rng, [0.2, 0.2], 0.5), rng.random((1650, 4))
    X[:, 2:] = np.floor(X[:, 2:] * [5, 3])
    y, frame = f(X[:, :2]) + rng.normal(0, 0.4, len(X)), with_categories(X, [2, 3])
    return Problem(frame[:150], y[:150], frame[150:], y[150:])


def _smooth(rng: Generator, noise: float) -> Problem:
    def f(X: Array) -> Array:
        return np.asarray(np.sin(5 * X[:, 0]) * np.cos(3 * X[:, 1]) + X[:, 2] ** 2)

    return observe(rng, f, rng.random((5000, 3)), rng.random((1500, 3)), noise)


def log_inputs(rng: Generator) -> Problem:
    """Two of three inputs span six decades, and act through their logs."""
    problem = _smooth(rng, 0.01)
    for X in problem.X, problem.X_test:
        X[:, :2] = 10 ** (6 * X[:, :2] - 6)
    return problem


def rotated(rng: Generator) -> Problem:
    """A field 15 times longer along the diagonal than across it."""
    f = field(rng, [0.6, 0.04])
    X, sites = rng.random((3000, 2)), rng.random((1500, 2))
    return observe(rng, lambda X: f(turned(X, -np.pi / 4)), X, sites, 0.02)


def sentinel_y(rng: Generator) -> Problem:
    """Five of 5,000 responses are -9999; the test rows are clean."""
    problem = _smooth(rng, 0.05)
    problem.y[:5] = -9999
    return problem


CASES = {
    "small/few_wells": few_wells,
    **{f"shape/{make.__name__}": make for make in (log_inputs, rotated, sentinel_y)},
}
