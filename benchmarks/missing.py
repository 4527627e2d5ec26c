"""Missing inputs: real tables beside medians and flags, and coverage where cells are hidden."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics import log_loss, mean_poisson_deviance

from sklearn_lagp import LocalApproxGPClassifier, LocalApproxGPRegressor, datasets

from .cases.files import arrays, runnable
from .common import Array, Table, parser, rmse, timed
from .problems import friedman

HIDDEN = 0.15  # the share of cells
SITES = 500
FEW_ROWS = 10_000
TABLES = "real/movies", "class/credit", "count/mackerel_eggs"
MADE_UP = "friedman", "noisy friedman", "borehole", "correlated", "counts"
COMPLETE = "real/concrete", "real/power_plant", "real/jura_geology"


def as_frame(data: dict[str, Any]) -> pd.DataFrame:
    frame = pd.DataFrame(data["X"].astype(float)).add_prefix("x")
    for name in frame.columns[np.flatnonzero(data.get("categorical", []))]:
        frame[name] = frame[name].map("kind {:.0f}".format, na_action="ignore")
    return frame


def by_hand(rows: pd.DataFrame) -> Callable[[pd.DataFrame], pd.DataFrame]:
    """Medians, a flag for each column of numbers with any missing, and a category "missing"."""
    medians = rows.median(numeric_only=True)
    flagged = medians.index[rows[medians.index].isna().any()]
    values = dict.fromkeys(rows.columns, "missing") | medians.to_dict()
    return lambda X: X.fillna(values).join(X[flagged].isna().add_suffix(" missing"))


def loss(case: str, data: dict[str, Any], X: pd.DataFrame, test: Any) -> float:
    y = data["y"].astype(float)
    if case.startswith("class"):
        chances = LocalApproxGPClassifier().fit(X[~test], y[~test]).predict_proba(X[test])
        return float(log_loss(y[test], chances))
    if case.startswith("real"):
        return rmse(LocalApproxGPRegressor().fit(X[~test], y[~test]).predict(X[test]), y[test])
    model, area = LocalApproxGPRegressor(likelihood="poisson"), data["exposure"].astype(float)
    model.fit(X[~test], (y / area)[~test], sample_weight=area[~test])
    return float(mean_poisson_deviance(y[test], model.predict(X[test]) * area[test]))


def tables(cases: list[str], folder: Path | None) -> None:
    title = "RMSE, log loss or deviance"
    table = Table(title, "case", "split", "as it comes", "s", "medians and flags", "s")
    for case in cases:
        data = arrays(case, folder)
        X, splits = as_frame(data), {"given": [data["is_test"]]}
        if len(X) <= FEW_ROWS:  # one split cannot tell two near models apart
            fold = data.get("fold", np.random.default_rng(0).permutation(len(X)) % 4)
            splits["folds"] = [fold == each for each in np.unique(fold)]
        for name, tests in splits.items():
            ours = [timed(loss, case, data, X, test) for test in tests]
            theirs = [timed(loss, case, data, by_hand(X[~test])(X), test) for test in tests]
            cells = [f"{value:.4g}" for each in (ours, theirs) for value in np.mean(each, axis=0)]
            table.row(case, name, *cells)


def problem(case: str, folder: Path | None, rows: int, seed: int) -> tuple[pd.DataFrame, Array]:
    """Shuffled. The last rows are the sites."""
    rng, count = np.random.default_rng(seed), rows + SITES
    if case not in MADE_UP:
        data = arrays(case, folder)
        order = rng.permutation(len(data["y"]))[:count]
        return as_frame(data).iloc[order], data["y"][order].astype(float)
    X, noise = rng.random((count, 8 if case == "borehole" else 5)), rng.normal(size=count)
    X = 0.8 * rng.random((count, 1)) + 0.2 * X if case == "correlated" else X
    y = datasets.borehole(X) if case == "borehole" else friedman(X)
    y = y + noise * y.std() * {"noisy friedman": 0.2, "correlated": 0.02}.get(case, 0)
    return as_frame({"X": X}), rng.poisson(np.exp(y / 5)) if case == "counts" else y


def coverage(cases: list[str], folder: Path | None, rows: int, seed: int) -> None:
    kinds = [f"{kind}: {each}" for kind in ("incomplete", "complete") for each in ("95%", "RMSE")]
    title = f"{HIDDEN:.0%} of cells hidden; RMSE over y's std, and that of medians and flags"
    table = Table(title, "case", "hidden in", *kinds, "by hand: incomplete", "complete")
    for case in cases:
        X, y = problem(case, folder, rows, seed)
        test = np.arange(len(y)) >= max(len(y) - SITES, len(y) // 2)
        holed = X.mask(np.random.default_rng([seed, 1]).random(X.shape) < HIDDEN)
        T, truth, lacks = holed[test], y[test], holed[test].isna().any(axis=1).to_numpy()
        model = LocalApproxGPRegressor(likelihood="poisson" if case == "counts" else "gaussian")
        for where, given in ("both", holed[~test]), ("sites", X[~test]):
            low, high = model.fit(given, y[~test]).predict_interval(T)
            covered, mean, fill = (low <= truth) & (truth <= high), model.predict(T), by_hand(given)
            theirs = model.fit(fill(given), y[~test]).predict(fill(T))
            errors = [
                rmse(m[k], truth[k]) / y.std() for m in (mean, theirs) for k in (lacks, ~lacks)
            ]
            cells = covered[lacks].mean(), errors[0], covered[~lacks].mean(), *errors[1:]
            table.row(case, where, *cells)


def main() -> None:
    arguments = parser(__doc__, data=True)
    arguments.add_argument("cases", nargs="*", default=[*TABLES, *MADE_UP, *COMPLETE])
    arguments.add_argument("--rows", type=int, default=2000, help="at most, where cells are hidden")
    arguments.add_argument("--seed", type=int, default=0)
    options = arguments.parse_args()
    cases = runnable(options.cases, MADE_UP, options.data)
    tables([each for each in cases if each in TABLES], options.data)
    others = [each for each in cases if each not in TABLES]
    coverage(others, options.data, options.rows, options.seed)


if __name__ == "__main__":
    main()
