"""Classes, counts, censored values and joint outputs: losses, and times beside GPBoost."""

from __future__ import annotations

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from scipy import special

from sklearn_lagp import LocalApproxGPClassifier, LocalApproxGPRegressor

from . import peers
from .cases import files, responses
from .cases.likelihoods import Case
from .common import Table, parser, peak_gigabytes, timed

#: Those of over 1,000 rows that GPBoost finishes within a few minutes.
TIMED = (
    *("class/failed_runs", "class/modis_cloud_random", "count/bei_counts"),
    *("count/outbreaks", "count/pcod", "count/sparse_cases"),
)


def ours(name: str, case: Case) -> Any:
    """What the case's loss scores: probabilities, or expected values."""
    if name.startswith("class"):
        return LocalApproxGPClassifier().fit(case.X, case.y).predict_proba(case.X_test)
    if name.startswith("joint"):
        return LocalApproxGPRegressor(outputs="joint").fit(case.X, case.y).predict(case.X_test)
    model = LocalApproxGPRegressor(likelihood=case.likelihood)
    model.fit(case.X, case.y, sample_weight=case.weight, censored=case.censored)
    if case.test_limit is not None:
        return model.predict_distribution(case.X_test).cdf(case.test_limit)
    return model.predict(case.X_test)


def gpboost(name: str, case: Case) -> Any:
    """A Vecchia-Laplace ARD Matern 3/2 with an intercept, on standardised columns."""
    import gpboost as gpb

    classes, centre, std = name.startswith("class"), case.X.mean(axis=0), case.X.std(axis=0)
    X, sites = (np.ascontiguousarray((each - centre) / std) for each in (case.X, case.X_test))
    weight = np.ones(len(X)) if case.weight is None else case.weight
    y = case.y * weight if case.likelihood == "tweedie" else np.round(case.y * weight)
    model = gpb.GPModel(
        gp_coords=X,
        cov_function="matern_ard",
        cov_fct_shape=1.5,
        gp_approx="vecchia",
        num_neighbors=20,
        likelihood="bernoulli_logit" if classes else case.likelihood,
        num_parallel_threads=1,
    )
    model.fit(y=y, X=np.ones((len(X), 1)), offset=np.log(weight))
    ones = np.ones((len(sites), 1))
    mean = model.predict(gp_coords_pred=sites, X_pred=ones, offset_pred=0 * ones[:, 0])["mu"]
    return np.column_stack([1 - mean, mean]) if classes else mean


def cases(yardsticks: dict[str, float], folder: Path | None, with_peer: bool) -> None:
    names = files.runnable(yardsticks, responses.MADE_UP, folder)
    with_peer = with_peer and peers.installed("gpboost")
    columns = "case", "rows", "loss", "yardstick", "seconds", "GPBoost's loss", "times ours"
    table = Table("Fit and predict on one thread", *columns)
    for name in names:
        case, peer = responses.load(name, folder), ["", ""]
        answer, seconds = timed(ours, name, case)
        if with_peer and name in TIMED:
            theirs, time = timed(gpboost, name, case)
            peer = [f"{responses.loss(name, case, theirs):.4g}", f"{time / seconds:.0f}"]
        loss = responses.loss(name, case, answer)
        table.row(name, len(case.X), f"{loss:.4g}", f"{yardsticks[name]:.4g}", seconds, *peer)


def labelled(rows: int) -> tuple[int, float, float, float]:
    """The rows, the seconds to fit, the peak memory, and the RMSE of the probabilities."""
    rng = np.random.default_rng(0)
    X = rng.random((rows + 2000, 2))
    chance = special.expit(4 * np.sin(40 * X[:, 0]) * np.cos(30 * X[:, 1] + 9 * X[:, 0]))
    labels = rng.random(len(X)) < chance
    model, seconds = timed(LocalApproxGPClassifier(verbose=1).fit, X[:rows], labels[:rows])
    error = model.set_params(verbose=0).predict_proba(X[rows:])[:, 1] - chance[rows:]
    return rows, seconds, peak_gigabytes(), float(np.sqrt(np.mean(error**2)))


def scale() -> None:
    table = Table("Two classes in two columns, on one thread", "rows", "fit, s", "GB", "RMSE")
    for rows in 10_000, 100_000, 1_000_000:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as own:
            table.row(*own.submit(labelled, rows).result())


def main() -> None:
    arguments = parser(__doc__, data=True)
    arguments.add_argument("prefixes", nargs="*", help="such as class or count/pcod")
    arguments.add_argument("--peer", action="store_true", help="time GPBoost too: ten minutes")
    arguments.add_argument("--scale", action="store_true", help="time a million labels instead")
    options = arguments.parse_args()
    if options.scale:
        scale()
    elif yardsticks := files.yardsticks(responses.FAMILIES, options.prefixes):
        cases(yardsticks, options.data, options.peer)
    else:
        arguments.error(f"No case starts so. The families are {', '.join(responses.FAMILIES)}.")


if __name__ == "__main__":
    main()
