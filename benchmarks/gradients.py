"""What gradients gain and cost, against the default model of the same runs' values."""

import time
from collections.abc import Callable

import numpy as np

from sklearn_lagp import LocalApproxGPRegressor, datasets

from .common import Array, Table, rmse, run_parts

_STEP = 1e-5  # of the central differences that stand in for an adjoint


def heat(X: Array) -> Array:
    """The mean temperature of an evenly heated rod, whose log conductivity is a cosine series."""
    s, order = (np.arange(32) + 0.5) / 32, np.arange(1, X.shape[1] + 1)
    resistance = np.exp(-(2 * X - 1) / order @ np.cos(np.pi * np.outer(order, s)))
    mass, first, second = (resistance @ s**power / len(s) for power in range(3))
    return np.asarray(second - first**2 / mass)


def _trial(function: Callable[[Array], Array], columns: int, runs: int, seed: int) -> list[float]:
    rng = np.random.default_rng(seed)
    X, sites = rng.uniform(_STEP, 1 - _STEP, (runs, columns)), rng.random((4000, columns))
    G = np.transpose([function(X + h) - function(X - h) for h in _STEP * np.eye(columns)])
    truth, figures = function(sites), []
    for gradient in None, G / 2 / _STEP:
        start = time.process_time()
        model = LocalApproxGPRegressor().fit(X, function(X), gradient=gradient)
        fitted = time.process_time()
        mean, _ = model.predict(sites, return_std=True)
        figures.append([rmse(mean, truth), (time.process_time() - fitted) / len(sites) * 1e6])
    (error, cost), (own_error, own_cost) = figures
    low, high = model.predict_interval(sites)
    covered = float(np.mean((low <= truth) & (truth <= high)))
    return [own_error / error, covered, own_cost, own_cost / cost, fitted - start]


def _table(runs: int, seeds: int) -> None:
    titles = "RMSE ratio", "worst", "coverage", "us a site", "cost ratio", "fit, s"
    table = Table(f"{runs:,} runs with gradients, mean of {seeds} seeds", "problem", *titles)
    for function, columns in (datasets.borehole, 8), (datasets.piston, 7), (heat, 16):
        trials = np.array([_trial(function, columns, runs, seed) for seed in range(seeds)])
        ratio, *rest = trials.mean(axis=0)
        table.row(function.__name__, ratio, trials[:, 0].max(), *rest)


def few(seeds: int) -> None:
    _table(30, seeds)


def many(seeds: int) -> None:
    _table(3000, seeds)


if __name__ == "__main__":
    run_parts(__doc__, {few: 10, many: 3})
