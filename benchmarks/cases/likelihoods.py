"""Made-up classes, counts and censored values."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.special import expit

from ..common import Array
from .fields import crossed, field


@dataclass
class Case:
    """As in scikit-learn, a count comes as a rate, whose weight is the exposure or the trials."""

    X: Array
    y: Any
    X_test: Array
    y_test: Any
    likelihood: str = "gaussian"
    weight: Array | None = None
    test_weight: Array | None = None
    #: -1 where the value lies below y, and 0 where it is y.
    censored: Any = None
    #: If given, y_test says whether each test value lies below it.
    test_limit: Array | None = None


def _cut(X: Array, y: Any, rows: int, **rest: Any) -> Case:
    return Case(X[:rows], y[:rows], X[rows:], y[rows:], **rest)


def rare_presence(rng: Generator) -> Case:
    """A species at one plot in twenty, by place and by one of two covariates."""
    X = rng.random((25_000, 4))
    odds = -3.9 + 1.3 * field(rng, [0.15, 0.15])(X[:, :2]) + np.sin(5 * X[:, 2])
    return _cut(X, rng.random(len(X)) < expit(odds), 20_000)


def failed_runs(rng: Generator) -> Case:
    """A simulator fails, always, beyond a curved boundary in 4 of its 6 inputs."""
    X = rng.random((5000, 6))
    return _cut(X, X[:, 0] * X[:, 1] + 0.4 * np.sin(4 * X[:, 2]) * X[:, 3] > 0.4, 2000)


def facies(rng: Generator) -> Case:
    """Four rock types in 80 holes; tested in new holes."""
    X = np.r_[
        crossed(rng.uniform(0, 1000, (80, 2)), np.linspace(0, 100, 60)),
        crossed(rng.uniform(0, 1000, (200, 2)), np.linspace(0, 100, 10)),
    ]
    return _cut(X, np.argmax([field(rng, [350, 350, 20])(X) for _ in range(4)], axis=0), 4800)


def sparse_cases(rng: Generator) -> Case:
    """Disease counts, mostly zero, in places whose populations differ a hundredfold."""
    X, people = rng.random((13_000, 2)), 10 ** rng.uniform(2, 4, 13_000)
    rate = rng.poisson(people * 2e-4 * np.exp(0.8 * field(rng, [0.12, 0.12])(X))) / people
    weights = {"weight": people[:10_000], "test_weight": people[10_000:]}
    return _cut(X, rate, 10_000, likelihood="poisson", **weights)


def outbreaks(rng: Generator) -> Case:
    """Overdispersed counts from a stochastic simulator of 4 inputs."""
    X = rng.random((7000, 4))
    mean = np.exp(5 * X[:, 0] * X[:, 1] - 2 * X[:, 2] + np.sin(4 * X[:, 3]) - 1)
    counts = 1.0 * rng.poisson(rng.gamma(1.5, mean / 1.5))
    return _cut(X, counts, 4000, likelihood="negative_binomial")


def detection_limit(rng: Generator) -> Case:
    """Log concentrations from two laboratories, each with its limit; most lie under it."""
    X, sites, f = rng.random((4000, 2)), rng.random((1500, 2)), field(rng, [0.15, 0.15])
    y, limit = f(X) + rng.normal(0, 0.3, 4000), rng.choice([0.0, 0.8], 4000)
    return Case(X, np.maximum(y, limit), sites, f(sites), censored=-1 * (y < limit))


CASES = {
    **{f"class/{make.__name__}": make for make in (rare_presence, failed_runs, facies)},
    **{f"count/{make.__name__}": make for make in (sparse_cases, outbreaks)},
    "censored/detection_limit": detection_limit,
}
