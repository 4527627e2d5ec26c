"""Choosing runs, optimising, calibrating and many outputs, on made-up studies."""

from __future__ import annotations

import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import qmc

from sklearn_lagp import LocalApproxGPRegressor, datasets, emulation, metrics

from . import peers
from .common import Array, Table, rmse, run_parts, timed
from .problems import friedman, ishigami


def lagp(*arguments: Any, **tables: Array) -> Array:
    with tempfile.TemporaryDirectory() as folder:
        for name, values in tables.items():
            np.savetxt(Path(folder, name), values)
        command = ["Rscript", Path(__file__).with_name("emulation.R"), folder, *arguments]
        subprocess.run(list(map(str, command)), check=True, capture_output=True)
        return np.fromfile(Path(folder, "out"))


def _dipole(U: Array) -> Array:
    """Gramacy and Lee's function, which is flat but for one corner."""
    X = 8 * U - 2
    return np.asarray(X[:, 0] * np.exp(-(X**2).sum(axis=1)))


#: Functions, with their columns and the runs of the Latin hypercube.
DESIGNS: dict[str, tuple[Callable[[Array], Array], int, int]] = {
    "dipole": (_dipole, 2, 120),
    "peak on a slope": (
        lambda U: U.sum(axis=1) + np.exp(-60 * ((U - 0.7) ** 2).sum(axis=1)),
        2,
        120,
    ),
    "front": (lambda U: np.tanh(20 * (U[:, 0] + U[:, 1] ** 2 / 2 - 0.7)), 2, 160),
    "peak in 3-d": (lambda U: np.exp(-30 * ((U - 0.35) ** 2).sum(axis=1)), 3, 300),
    "peak on a curve in 3-d": (
        lambda U: U[:, 0] ** 2 + np.exp(-80 * ((U - [0.6, 0.4, 0.3]) ** 2).sum(axis=1)),
        3,
        300,
    ),
    "smooth: ishigami": (ishigami, 3, 120),
    "smooth: friedman": (friedman, 5, 120),
    "smooth: borehole": (datasets.borehole, 8, 120),
}


def runs(seeds: int) -> None:
    table = Table("RMSE over a Latin hypercube's", "function", "runs", "with half", "with as many")
    for name, (function, columns, size) in DESIGNS.items():
        sites, ratios = qmc.Sobol(columns, seed=0).random(2048), []
        for seed in range(seeds):
            errors, X = [], qmc.LatinHypercube(columns, seed=seed).random(size)
            cube = rmse(
                LocalApproxGPRegressor().fit(X, function(X)).predict(sites), function(sites)
            )
            X = qmc.LatinHypercube(columns, seed=seed).random(size // 5)
            for count in np.array([1, 1, 1, 2, 3, 0]) * size // 10:
                model = LocalApproxGPRegressor().fit(X, function(X))
                errors.append(rmse(model.predict(sites), function(sites)) / cube)
                if count:
                    X = np.vstack(
                        [X, emulation.suggest_runs(model, count, [(0, 1)] * columns, seed)]
                    )
            ratios.append([errors[3], errors[5]])
        table.row(name, size, *np.exp(np.log(ratios).mean(axis=0)))


def _branin(x: Array) -> list[float]:
    a, b = 15 * x[0] - 5, 15 * x[1]
    valley = b - 5.1 * a**2 / (4 * np.pi**2) + 5 * a / np.pi - 6
    height = valley**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(a) + 10
    return [height / 50, ((x - 0.5) ** 2).sum() - 2 / 9]


#: As in emulation.R. Each gives the objective and then the constraints, on the unit cube.
CONSTRAINED: dict[str, tuple[Callable[[Array], list[Any]], int]] = {
    "toy": (
        lambda x: [
            x.sum(),
            1.5 - x[0] - 2 * x[1] - np.sin(2 * np.pi * (x[0] ** 2 - 2 * x[1])) / 2,
            x @ x - 1.5,
        ],
        2,
    ),
    "branin": (_branin, 2),
    "waves": (
        lambda x: [
            (np.sin(5 * x) + (x - 0.3) ** 2).sum(),
            x.sum() - 2 + np.sin(3 * x[0] * x[3]) / 2,
        ],
        4,
    ),
}


def minimize(seeds: int, budget: int = 40) -> None:
    columns = "median", "mean", "laGP's median", "mean", "its errors"
    table = Table(f"The best valid value after {budget} runs, {seeds} seeds", "problem", *columns)
    for name, (function, inputs) in CONSTRAINED.items():
        count, theirs = len(function(np.zeros(inputs))) - 1, np.array([np.nan])
        found = [
            emulation.minimize(function, [(0, 1)] * inputs, count, budget, k) for k in range(seeds)
        ]
        ours = [each.fun if each.success else np.inf for each in found]
        if peers.installed("laGP"):
            theirs = lagp("minimize", name, budget, seeds)
        cells = [np.median(ours), np.mean(ours), np.nanmedian(theirs), np.nanmean(theirs)]
        table.row(name, *(f"{cell:.4f}" for cell in cells), int(np.isnan(theirs).sum()))


def _simulator(U: Array) -> Array:
    """Of two field inputs, and then two parameters."""
    a, b, rate, phase = U.T
    return np.asarray(3 * np.exp(-(1 + 3 * rate) * a) + (1 + b) * np.sin(5 * b + 2 * a + 2 * phase))


def study(seed: int, size: int, biased: bool) -> tuple[Array, Array, Array, Array]:
    """The simulator's inputs, the field's places and readings, and the true parameters."""
    rng = np.random.default_rng(seed)
    truth, X = rng.uniform(0.05, 0.95, 2), rng.random((25, 2)).repeat(2, axis=0)
    y = rng.normal(_simulator(np.column_stack([X, np.tile(truth, (len(X), 1))])), 0.05)
    waves, shifts = rng.normal(0, 2, (2, 20)), rng.uniform(0, 2 * np.pi, 20)
    y += biased * 0.06 * np.sin(X @ waves + shifts).sum(axis=1)
    return qmc.LatinHypercube(4, seed=seed).random(size), X, y, truth


def _calibrated(inputs: Array, X: Array, y: Array, biased: bool) -> Any:
    model = LocalApproxGPRegressor().fit(inputs, _simulator(inputs))
    return emulation.calibrate(model, X, y, [2, 3], [(0, 1)] * 2, biased)


def coverage(seeds: int) -> None:
    columns = "runs", "discrepancy", "90% intervals hold the truth", "RMSE", "converged", "seconds"
    table = Table(f"Calibration in {seeds} studies", *columns)
    for size, biased in (200, True), (40, False):
        found = []
        for seed in range(seeds):
            *data, truth = study(seed, size, biased)
            result, seconds = timed(_calibrated, *data, biased)
            low, high = np.quantile(result.samples, [0.05, 0.95], axis=0)
            held, square = (low <= truth) & (truth <= high), (result.best - truth) ** 2
            found.append([held.mean(), square.mean(), result.converged, seconds])
        held, square, *rest = np.mean(found, axis=0)
        table.row(size, biased, held, square**0.5, *rest)


def fcalib(seeds: int) -> None:
    columns = "fit, s", "calibrate, s", "distance", "laGP: s", "its calls", "distance"
    table = Table("Calibration with 10,000 runs", "study", *columns, "ratio", "with the fit")
    for seed in range(seeds):
        (inputs, X, y, truth), theirs = study(seed, 10_000, True), np.full(4, np.nan)
        model, fit = timed(LocalApproxGPRegressor().fit, inputs, _simulator(inputs))
        result, seconds = timed(emulation.calibrate, model, X, y, [2, 3], [(0, 1)] * 2)
        if peers.installed("laGP"):
            simulated = np.column_stack([inputs, _simulator(inputs)])
            theirs = lagp("calibrate", runs=simulated, field=np.column_stack([X, y]))
        distances = [float(np.linalg.norm(each - truth)) for each in (result.best, theirs[2:])]
        ratios = theirs[0] / seconds, theirs[0] / (fit + seconds)
        table.row(seed, fit, seconds, distances[0], *theirs[:2], distances[1], *ratios)


def curves(seeds: int) -> None:
    columns = "outputs", "n_components", "used", "seconds", "RMSE", "coverage"
    table = Table("Damped waves: 200 rows, and 500 sites", *columns)
    X = np.random.default_rng(seeds).random((700, 3))
    a, b, c = X.T[..., None]
    for outputs, count in (40, None), (40, "auto"), (1000, "auto"), (1000, 3):
        t = np.linspace(0, 1, outputs)
        Y = (1 + a) * np.exp(-(0.5 + 2 * b) * t) * np.cos((6 + 4 * c) * t)
        model, seconds = timed(LocalApproxGPRegressor(n_components=count).fit, X[:200], Y[:200])
        (mean, std), more = timed(model.predict, X[200:], return_std=True)
        found = rmse(mean, Y[200:]), metrics.coverage(Y[200:], mean, std)
        table.row(outputs, count, len(model.theta_), seconds + more, *found)


def main() -> None:
    parts = {runs: 5, minimize: 20, coverage: 50, fcalib: 1, curves: 1}
    run_parts(__doc__, parts)


if __name__ == "__main__":
    main()
