"""The bands of `effect` against known truths, and against generalised least squares (GLS)."""

from __future__ import annotations

import time
import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, special
from scipy.spatial.distance import cdist

from sklearn_lagp import LocalApproxGPClassifier, LocalApproxGPRegressor
from sklearn_lagp.kernels import Matern

from .cases.fields import field
from .cases.truths import KINDS, Truth, draw
from .common import Array, Table, run_parts

PLACE = Matern(0.5, ["east", "north"], isotropic=True)
_FIRST = 900  # of the sweep's seeds. Its likelihoods start again there
_LEVELS = np.linspace(0.02, 0.98, 9)  # the quantiles of a column at which a band is judged


def true_effect(f: Any, X: Array, k: int, values: Array) -> Array:
    """For the centre, each row meets 16 of the column's values, and each value 16 rows."""
    own, rng = np.arange(X.shape[1]) == k, np.random.default_rng(0)
    others = [rng.permutation(X) for _ in range(16)]
    curve = np.array([f(np.where(own, v, X)).mean(axis=0) for v in [*values, *others]])
    return np.asarray(curve[: len(values)] - curve[len(values) :].mean(axis=0))


def fitted(p: Truth) -> Any:
    """The last column holds the categories, if there are any."""
    X = pd.DataFrame(p.X).rename(columns=str)
    if p.levels is not None:
        X[X.columns[-1]] = X.iloc[:, -1].map("kind {:.0f}".format)
    if p.kind == "class":
        return LocalApproxGPClassifier().fit(X, p.y)
    model = LocalApproxGPRegressor(likelihood="gaussian" if p.kind == "censored" else p.kind)
    return model.fit(X, p.y, sample_weight=p.weight, censored=p.censored)


def held(table: dict[str, Any], truth: Array) -> float:
    return float(np.mean((table["low"] <= truth) & (truth <= table["high"])))


def judged(p: Truth, model: Any) -> dict[str, float]:
    """The coverage of each kind of column that the problem has."""
    values, start = np.quantile(p.X[:, 0], _LEVELS), time.process_time()
    table = model.effect(0, values)
    figures = {"CPU seconds": time.process_time() - start}
    truth = true_effect(p.field, p.X[:, : p.active], 0, values)
    figures["active" if p.signal else "idle"] = held(table, truth)
    if p.signal and p.active < p.X.shape[1] - (p.levels is not None):
        figures["idle"] = held(model.effect(p.active), np.zeros(1))
    if p.levels is not None:
        centre = p.levels[p.X[:, -1].astype(int)].mean()
        figures["categories"] = held(model.effect(p.X.shape[1] - 1), p.levels - centre)
    return figures


def sweep(seeds: int) -> None:
    """Of the problems, a quarter have categories and a quarter have gaps."""
    problems = (
        draw(seed, None, seed % 4 == 1, seed % 4 == 3) for seed in range(_FIRST, _FIRST + seeds)
    )
    found = pd.DataFrame([judged(p, fitted(p)) | {"kind": p.kind} for p in problems])
    found = found.set_index("kind").reindex(columns=["active", "idle", "categories", "CPU seconds"])
    table = Table("Coverage of 95% bands, by kind of column", "Likelihood", *found.columns)
    for kind in KINDS[:seeds]:
        table.row(kind, *found.loc[[kind]].mean())
    table.row("all", *found.mean())


def classes(seeds: int) -> None:
    table = Table("Four classes", "Rows", "Coverage", "RMS error over std")
    for rows in 300, 1500:
        covered, squares = [], []
        for rng in map(np.random.default_rng, range(seeds)):
            X, signal = rng.random((rows, rng.integers(2, 5))), rng.choice([0.3, 1, 2])
            fields = [field(rng, [rng.uniform(0.2, 0.6)] * 2, 2.5) for _ in range(4)]

            def chances(A: Array, fields: Any = fields, signal: float = signal) -> Array:
                logits = signal * np.transpose([f(A[:, :2]) for f in fields])
                return np.asarray(special.softmax(logits, axis=1))

            y = rng.multinomial(1, chances(X)).argmax(axis=1)
            found = LocalApproxGPClassifier().fit(X, y).effect(0, _LEVELS)
            truth = true_effect(lambda A: special.logit(chances(A)), X, 0, _LEVELS).T.ravel()
            covered.append(held(found, truth))
            squares.append(
                (3.92 * (found["estimate"] - truth) / (found["high"] - found["low"])) ** 2
            )
        table.row(rows, float(np.mean(covered)), float(np.mean(squares) ** 0.5))


def survey(rows: int, seed: int) -> tuple[Any, Array, Array]:
    """A rough field with two covariates; and the standard errors of their slopes under GLS."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.random((rows, 2)), columns=["east", "north"])
    root = linalg.cholesky(0.3 * np.exp(-cdist(X, X) / 0.2) + 0.05 * np.eye(rows), lower=True)
    X = X.assign(road=rng.normal(0, 2, rows), late=1.0 * (rng.random(rows) < 0.4))
    white = linalg.solve_triangular(root, np.c_[np.ones(rows), X.road, X.late], lower=True)
    y = 8 - 0.5 * X.road - 0.6 * X.late + root @ rng.normal(size=rows)
    return X, y, linalg.inv(white.T @ white).diagonal()[1:] ** 0.5


def linear(seeds: int) -> None:
    names = "Model", "Rows", "Width over GLS's", "Worst", "Of a 0/1 column", "Coverage"
    table = Table("A linear effect in a field", *names)
    models: dict[str, dict[str, Any]] = {
        "default": {},
        "linear mean": {"mean": "linear"},
        "and a kernel of the place": {"mean": "linear", "kernel": PLACE},
    }
    for name, options in models.items():
        for rows, count in (300, 4 * seeds), (2000, seeds):
            figures = []
            for X, y, errors in (survey(rows, seed) for seed in range(count)):
                model = LocalApproxGPRegressor(**options).fit(X, y)
                for column, slope, error in zip(
                    ["road", "late"], [-0.5, -0.6], errors, strict=True
                ):
                    found = model.effect(column)
                    away = found["value"] - X[column].mean()
                    ratio = np.sum(found["high"] - found["low"]) / np.sum(3.92 * error * abs(away))
                    figures.append((ratio, held(found, slope * away)))
            ratios, covered = np.transpose(figures)
            widths = ratios[::2].mean(), ratios[::2].max(), ratios[1::2].mean()
            table.row(name, rows, *widths, covered.mean())


def slopes(seeds: int) -> None:
    table = Table("Slopes in parameters(), with mean='linear'", "Rows", "Coordinates", "Covariates")
    for rows in 150, 600:
        covered = []
        for seed in range(seeds):
            found = LocalApproxGPRegressor(mean="linear").fit(*survey(rows, seed)[:2]).parameters()
            truth = [0, 0, -0.5, -0.6]
            covered.append((found["low"][-4:] <= truth) & (truth <= found["high"][-4:]))
        table.row(rows, *np.reshape(covered, (-1, 2, 2)).mean(axis=(0, 2)))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_parts(__doc__, {sweep: 108, classes: 8, linear: 4, slopes: 30})
