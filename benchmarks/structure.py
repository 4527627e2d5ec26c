"""How often `fit` claims structure that is not there; boosted trees as the mean; real extremes."""

from __future__ import annotations

import warnings
from collections import Counter
from pathlib import Path

import numpy as np
from scipy.spatial.distance import cdist
from sklearn.ensemble import HistGradientBoostingRegressor

from sklearn_lagp import LocalApproxGPRegressor, OutlierWarning, kernels
from sklearn_lagp._types import Floats

from .cases import files, regression
from .cases.fields import turned
from .common import Table, parser, rmse

#: Each claim, and the words with which `summary()` makes it.
CLAIMS = {
    "linear": "a linear trend",
    "cycle": "a cycle",
    "additive": "an additive trend",
    "warp": "a warp",
    "rotation": "a rotation",
    "space by time": "an effect of the same",
    "gross errors": "gross errors",
    "extreme rows": "extreme rows",
}
TREE_CASES = "sim/cube5", "sim/sharkfin", "real/lucas_house"


def plain_field(rng: np.random.Generator) -> tuple[Floats, Floats]:
    """A draw from a stationary GP along the axes. Some have skewed inputs or heavy-tailed noise."""
    rows, columns = rng.choice([60, 150, 400, 1200]), rng.choice([1, 2, 2, 3, 5, 8])
    X = rng.gamma(2, 0.15, (rows, columns)) if rng.random() < 0.2 else rng.random((rows, columns))
    lengths = np.exp(rng.uniform(np.log(0.03), np.log(0.5)) + rng.normal(0, 0.4, columns))
    K = kernels.Matern(rng.choice([0.5, 1.5, 2.5, np.inf]), None, lengths * columns**0.7)(X)
    noise = rng.standard_t(3, rows) if rng.random() < 1 / 3 else rng.normal(size=rows)
    field = np.linalg.cholesky(K + 1e-10 * np.eye(rows)) @ rng.normal(size=rows)
    return X, field + rng.choice([0, 0.03, 0.3, 1]) * noise


def false_claims(fields: int) -> None:
    counts = Counter[str]()
    for seed in range(fields):
        X, y = plain_field(np.random.default_rng([7, seed]))
        text = LocalApproxGPRegressor(calibrate=False).fit(X, y).summary()
        found = [claim for claim, words in CLAIMS.items() if words in text]
        counts.update([*found, *["any"] * bool(found)])
    names = [*CLAIMS, "any"]
    Table("False claims", "fields", *names).row(fields, *(counts[name] for name in names))


def with_trees(folder: Path | None) -> None:
    if not (cases := files.runnable(TREE_CASES, (), folder)):
        return
    trees = HistGradientBoostingRegressor(random_state=0)
    table = Table("RMSE", "case", "trees", "default", "trees as the mean")
    for case in cases:
        X, y, sites, truth = regression.load(case, folder)
        models = trees, LocalApproxGPRegressor(), LocalApproxGPRegressor(mean=trees)
        table.row(case, *(rmse(model.fit(X, y).predict(sites), truth) for model in models))


def emergency(folder: Path | None) -> None:
    """A radiation network during a simulated release, with its axes turned."""
    days = ["small/sic2004_emergency", "small/sic2004_routine"]
    if files.runnable(days, (), folder) != days:
        return
    (X, y, sites, truth), (_, usual, _, usual_truth) = (
        regression.load(day, folder) for day in days
    )
    far = cdist(sites, X[y > 500]).min(axis=1) > 100e3
    table = Table("A release", "degrees", "peak", "RMSE", "100 km away, over a routine day's")
    for degrees in range(0, 180, 30):
        angle = np.radians(degrees)
        found, routine = (
            LocalApproxGPRegressor().fit(turned(X, angle), each).predict(turned(sites, angle))
            for each in (y, usual)
        )
        ratio = rmse(found[far], truth[far]) / rmse(routine[far], usual_truth[far])
        table.row(degrees, found.max(), rmse(found, truth), ratio)


def main() -> None:
    arguments = parser(__doc__, data=True)
    arguments.add_argument("--fields", type=int, default=200)
    options = arguments.parse_args()
    warnings.simplefilter("ignore", OutlierWarning)
    false_claims(options.fields)
    with_trees(options.data)
    emergency(options.data)


if __name__ == "__main__":
    main()
