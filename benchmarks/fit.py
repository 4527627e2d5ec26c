"""The time of a default `fit` beside GpGp and GPBoost, and how much the seed moves its result."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from sklearn_lagp import LocalApproxGPRegressor

from . import peers
from .cases import files, regression
from .common import Table, best_time, parser, rmse
from .problems import Problem, read

STABILITY_CASES = (
    *("away/survey_lines", "away/tracks", "away/drill_holes", "away/stations"),
    *("real/eberg_soil", "real/concrete", "small/jura_geology", "sim/piston"),
)


def beside_peers(problem: Problem) -> None:
    table = Table("Fit on one thread", "rows", "library", "seconds", "times ours", "RMSE")
    for count in 2000, 20_000:
        rows = np.random.default_rng(0).permutation(len(problem.y))[:count]
        part = problem._replace(X=problem.X[rows], y=problem.y[rows]).thinned(5000)
        model = LocalApproxGPRegressor()
        seconds = best_time(model.fit, part.X, part.y)
        runs = {"ours": peers.Run(model.predict(part.X_test), seconds, 0.0)}
        if peers.installed("GpGp"):
            runs["GpGp"] = peers.gpgp(part)
        if peers.installed("gpboost"):
            runs["GPBoost"] = peers.gpboost(part, spatial=True)
        for name, run in runs.items():
            table.row(count, name, run.setup, run.setup / seconds, rmse(run.mean, part.y_test))


def stability(folder: Path | None) -> None:
    cases = files.runnable(STABILITY_CASES, regression.MADE_UP, folder)
    table = Table("Greatest over least in five fits", "case", "what varies", "RMSE", "median width")
    for case in cases:
        X, y, sites, truth = regression.load(case, folder)
        for shuffled in False, True:
            found = []
            for seed in range(5):
                rows = np.random.default_rng(seed).permutation(len(y)) if shuffled else slice(None)
                model = LocalApproxGPRegressor(random_state=seed, n_jobs=-1)
                model.fit(X.iloc[rows] if hasattr(X, "iloc") else X[rows], y[rows])
                low, high = model.predict_interval(sites)
                found.append([rmse((low + high) / 2, truth), np.median(high - low)])
            ratios = np.max(found, axis=0) / np.min(found, axis=0)
            table.row(case, "seed and order" if shuffled else "seed", *ratios.tolist())


def main() -> None:
    arguments = parser(__doc__, data=True)
    arguments.add_argument("part", choices=["peers", "stability"])
    options = arguments.parse_args()
    if options.part == "stability":
        stability(options.data)
    elif (problem := read("heaton_simulated", options.data)) is not None:
        beside_peers(problem)


if __name__ == "__main__":
    main()
