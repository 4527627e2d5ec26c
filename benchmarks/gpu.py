"""device="cuda" against all the host's cores: the times of both, and the loss on real data."""

from __future__ import annotations

import copy
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import joblib
import numpy as np
from scipy import special
from sklearn.metrics import log_loss

from sklearn_lagp import (
    ExhaustiveALCSearch,
    LocalApproxGPClassifier,
    LocalApproxGPRegressor,
    RaySearch,
)

from .common import Table, parser, rmse, timed
from .problems import REAL, Problem, generate, read

_MILLION = 1_024_000
_WARM_SITES = 64
#: Each search, its n, and the ratio aimed at. The paper's largest run has n=60 and this pool.
_CLASSIC: dict[str, tuple[Any, int, int]] = {
    "exhaustive, 1,000 candidates": (ExhaustiveALCSearch(), 50, 10),
    "rays": (RaySearch(), 50, 5),
    "nn": ("nn", 50, 5),
    "the paper's run: exhaustive, 5,767 candidates": (ExhaustiveALCSearch(6, 5767), 60, 10),
    "the paper's run: rays": (RaySearch(), 60, 5),
    "the paper's run: its own rule for rays": (RaySearch(snap="nearest"), 60, 5),
}
_COLUMNS = "work", "CPU, s", "GPU, s", "ratio", "aim", "CPU's RMSE", "GPU's over that"


def compare(
    table: Table, name: str, aim: int, device: str, run: Callable[[str], tuple[float, float]]
) -> None:
    """`run` gives the RMSE and the seconds on a device."""
    (error, seconds), (own_error, own) = run("cpu"), run(device)
    table.row(name, seconds, own, seconds / own, aim, error, f"{own_error / error:.4f}")


def predicting(model: Any, problem: Problem) -> Callable[[str], tuple[float, float]]:
    """With the std. It includes copying the rows to the GPU, but not compiling."""
    X, y, sites, truth = problem
    model.set_params(n_jobs=-1).fit(X, y)

    def run(device: str) -> tuple[float, float]:
        warm, fresh = (copy.deepcopy(model).set_params(device=device) for _ in range(2))
        warm.predict(sites[:_WARM_SITES], return_std=True)
        (mean, _), seconds = timed(fresh.predict, sites, return_std=True)
        return rmse(mean[: len(truth)], truth), seconds

    return run


def classic(device: str, size: int, folder: Path | None) -> None:
    table = Table(f"Classic mode on {size:,} rows and sites of borehole", *_COLUMNS)
    problem = generate("borehole", size, size)
    for name, (search, n, aim) in _CLASSIC.items():
        model = LocalApproxGPRegressor.classic(search=search, n=n, nugget=1e-3)
        compare(table, name, aim, device, predicting(model, problem))


def default(device: str, size: int, folder: Path | None) -> None:
    table = Table(f"Default models at {size:,} sites", *_COLUMNS)
    problems = {"borehole": generate("borehole", size, size)}
    if kin := read("kin40k", folder):  # its test sites, and then points between pairs of its rows
        first, second = kin.X[np.random.default_rng(0).integers(len(kin.X), size=(2, size))]
        sites = np.vstack([kin.X_test, 0.9 * first + 0.1 * second])[:size]
        problems["kin40k"] = Problem(kin.X[:size], kin.y[:size], sites, kin.y_test[:size])
    for name, problem in problems.items():
        compare(table, name, 5, device, predicting(LocalApproxGPRegressor(), problem))


def labels(device: str, size: int, folder: Path | None) -> None:
    rng = np.random.default_rng(0)
    X = rng.random((size + min(size, 2000), 2))
    chance = special.expit(4 * np.sin(40 * X[:, 0]) * np.cos(30 * X[:, 1] + 9 * X[:, 0]))
    y = rng.random(size) < chance[:size]

    def run(on: str) -> tuple[float, float]:
        model, warm = LocalApproxGPClassifier(n_jobs=-1, device=on), max(size // 200, _WARM_SITES)
        model.fit(X[:warm], y[:warm])
        seconds = timed(model.fit, X[:size], y)[1]
        return rmse(model.predict_proba(X[size:])[:, 1], chance[size:]), seconds

    compare(Table(f"Fitting {size:,} labels", *_COLUMNS), "two classes", 3, device, run)


def real(device: str, size: int, folder: Path | None) -> None:
    columns = "data", "device", "fit, s", "predict, s", "loss", "over the CPU's", "95% coverage"
    table = Table("Default settings on real data: RMSE, or log loss", *columns)
    for name in *REAL, "modis_cloud_random":
        if not (problem := read(name, folder)):
            continue
        X, y, sites, truth = (each[:: -(-len(each) // size)] for each in problem)
        losses = []
        for on in "cpu", device:
            if name in REAL:
                model, fitting = timed(LocalApproxGPRegressor(n_jobs=-1, device=on).fit, X, y)
                (low, high), seconds = timed(model.predict_interval, sites, 0.95)
                losses.append(rmse((low + high) / 2, truth))
                covered = f"{np.mean((low <= truth) & (truth <= high)):.4f}"
            else:
                chooser, fitting = timed(LocalApproxGPClassifier(n_jobs=-1, device=on).fit, X, y)
                (chances, seconds), covered = timed(chooser.predict_proba, sites), ""
                losses.append(log_loss(truth, chances))
            table.row(
                name, on, fitting, seconds, losses[-1], f"{losses[-1] / losses[0]:.4f}", covered
            )


def main(words: list[str] | None = None) -> None:
    parts = {part.__name__: part for part in (classic, default, labels, real)}
    arguments = parser(__doc__, data=True)
    arguments.add_argument("--device", default="cuda", help="such as cuda:1")
    arguments.add_argument("--size", type=int, default=_MILLION, help="the most rows, and sites")
    arguments.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    options = arguments.parse_args(words)
    try:
        LocalApproxGPRegressor.classic(n=3, device=options.device).fit(np.eye(5), np.arange(5))
    except (ImportError, RuntimeError, ValueError) as error:
        sys.exit(f"This benchmark needs a GPU. {error}")
    print(f"{options.device} against {joblib.cpu_count()} cores; nvidia-smi names the card.")
    for name in options.only:
        parts[name](options.device, options.size, options.data)


if __name__ == "__main__":
    main()
