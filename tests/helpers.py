"""Small problems for the tests."""

from pathlib import Path

import numpy as np
import pytest

from sklearn_lagp import TrainingData
from sklearn_lagp._gp.index import NeighborIndex
from sklearn_lagp._gp.terms import Factor, Term

DATA = Path(__file__).parent / "data"
SEARCHES = ("nn", "alc", "rays", "mspe", "fisher")


def wave(X):
    return np.sin(4 * X[:, 0]) + np.cos(3 * X[:, 1:]).sum(axis=1)


def problem(rows=300, columns=2, noise=0.0, sites=40, seed=0, function=wave):
    """X, y, sites, and the function at the sites."""
    rng = np.random.default_rng(seed)
    X, points = rng.random((rows, columns)), rng.random((sites, columns))
    return X, rng.normal(function(X), noise), points, function(points)


def training(X, y=None, **model):
    X = np.ascontiguousarray(X, dtype=float)
    return TrainingData(X, wave(X) if y is None else y, NeighborIndex.build(X), **model)


def term(share, **ratios):
    """A product of the named kernels, each with its ratio for each column."""
    return Term(
        share, tuple(Factor(name, np.array(ratio, float)) for name, ratio in ratios.items())
    )


#: A kernel of three columns with no main term. The last column should have few values.
PRODUCTS = {
    "has_main": False,
    "terms": (
        term(1.0, matern32=[1, 2, 0], gaussian=[0, 0, 0.5]),
        term(0.3, same=[0, 0, 1], matern52=[4, 0, 0], matern72=[0, 1, 0]),
        term(0.1, same=[0, 0, 1]),
    ),
}


def rmse(a, b):
    return np.sqrt(np.mean((a - b) ** 2))


def covered(model, sites, y, **options):
    lower, upper = model.predict_interval(sites, **options)
    return np.mean((lower <= y) & (y <= upper))


def quick_only_for(kept, values):
    """The values as test parameters, with all but one marked slow."""
    assert kept in values
    return [v if v == kept else pytest.param(v, marks=pytest.mark.slow) for v in values]


def small_blocks(monkeypatch, sites):
    """Makes a few sites need many blocks of the errors' factor."""
    for name, value in {"LARGEST_SET": 1, "_SITES": sites, "_PARENTS": 3 * sites}.items():
        monkeypatch.setattr(f"sklearn_lagp._predictors.sequential.{name}", value)
