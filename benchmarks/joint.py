"""Cokriging: coverage over seeds, and the cost of a million cheap rows beside one output."""

from __future__ import annotations

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from sklearn_lagp import LocalApproxGPRegressor
from sklearn_lagp._types import Floats

from .cases import outputs, responses
from .common import Table, parser, peak_gigabytes, rmse, timed

CHEAP, DEAR, SITES = 1_000_000, 1000, 20_000


def seeds() -> None:
    """The truth of these cases has no noise, so the intervals are the function's."""
    columns = "loss over the output's alone", "95% intervals cover", "least", "most"
    table = Table("The scarce output, over five seeds", "case", *columns)
    for name in outputs.CASES:
        ratios, covered = [], []
        for seed in range(5):
            case = responses.load(f"{name}#{seed}")
            truth, own = case.y_test[:, 0], np.isfinite(case.y[:, 0])
            model = LocalApproxGPRegressor(outputs="joint").fit(case.X, case.y)
            alone = LocalApproxGPRegressor().fit(case.X[own], case.y[own, 0]).predict(case.X_test)
            low, high = np.array(model.predict_interval(case.X_test, include_noise=False))[..., 0]
            ratios.append(rmse((low + high) / 2, truth) / rmse(alone, truth))
            covered.append(float(np.mean((low <= truth) & (truth <= high))))
        table.row(name, float(np.mean(ratios)), float(np.mean(covered)), min(covered), max(covered))


def _fields(X: Floats) -> Floats:
    """A dear output, and a cheap one that follows all but its broadest part."""
    rng = np.random.default_rng(1)
    waves, phases = rng.standard_t(3, (2, 100)) / 0.02, rng.uniform(0, 7, 100)
    shared = np.concatenate([np.cos(x @ waves + phases).sum(1) for x in np.array_split(X, 50)]) / 7
    return np.column_stack([shared + 0.5 * np.sin(5 * X[:, 0] + 3 * X[:, 1] ** 2), 50 - 8 * shared])


def cost(joint: bool) -> tuple[float, float, float, float]:
    """The seconds to fit and to predict, the peak memory, and the last output's RMSE."""
    rng = np.random.default_rng(0)
    X, sites = rng.random((CHEAP + DEAR, 2)), rng.random((SITES, 2))
    Y = rng.normal(_fields(X), [0.1, 3.0])
    Y[DEAR:, 0] = Y[:DEAR, 1] = np.nan
    model = LocalApproxGPRegressor(outputs="joint")
    fit = timed(model.fit, *((X, Y) if joint else (X[DEAR:], Y[DEAR:, 1])))[1]
    (mean, _), seconds = timed(model.predict, sites, return_std=True)
    error = rmse(mean[:, 0], _fields(sites)[:, 0]) if joint else np.nan
    return fit, seconds, peak_gigabytes(), error


def scale() -> None:
    title = f"{CHEAP:,} cheap rows, {DEAR:,} dear ones and {SITES:,} sites, on one thread"
    table = Table(title, "outputs", "fit, s", "predict, s", "GB", "RMSE of the dear")
    for name, joint in ("the cheap alone", False), ("both, jointly", True):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as own:
            table.row(name, *own.submit(cost, joint).result())


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--scale", action="store_true", help="time a million rows instead")
    scale() if arguments.parse_args().scale else seeds()


if __name__ == "__main__":
    main()
