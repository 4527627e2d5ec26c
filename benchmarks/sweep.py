"""Random problems with a known truth: how many are answered badly.

The model gets only the rows and the name of the likelihood. An answer is bad if, on the link's
scale, its error is over twice the oracle's plus two standard errors of the level; or its errors
are over 3 of their stds, in RMS; or its average over the sites is off by 4 of its stds.

Bounded problems are judged in y's units. An answer is also bad if it leaves the bounds, or if its
error is over 1.25 times that of the default model without them, plus two standard errors.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, special
from sklearn.linear_model import LogisticRegression

from sklearn_lagp import LocalApproxGPClassifier, LocalApproxGPRegressor

from .cases.fields import field
from .cases.truths import LINKS, Truth, clipped_mean, draw, draw_bounded, oracle
from .common import Array, Table, parser, rmse

Figures = dict[str, float]  # each over its limit, so that above 1 is bad


def _error(p: Truth, mean: Array) -> float:
    best, standard_error = oracle(p)
    limit = 2 * rmse(best, p.at_sites) + 2 * standard_error
    return rmse(LINKS[p.link][0](mean), p.at_sites) / limit


def _judged(p: Truth, model: Any, sites: Any) -> Figures:
    """A fitted regressor, by its first output."""
    link, inverse = LINKS[p.link]

    def first(values: Any) -> Any:
        return np.reshape(values, (len(values), -1))[:, 0]

    low, high = map(link, map(first, model.predict_interval(sites, 0.6827, include_noise=False)))
    average, std = (first(each)[0] for each in model.predict_average(sites, return_std=True))
    return {
        "error": _error(p, first(model.predict(sites))),
        "function": rmse((low + high - 2 * p.at_sites) / (high - low), 0 * low) / 3,
        "average": abs(average - inverse(p.at_sites).mean()) / std / 4,
    }


def one_response(
    seed: int, categories: bool = False, gaps: bool = False, grow: bool = False
) -> Figures:
    """With `grow`, the last third of the rows come by `partial_fit`. The classifier has none."""
    p = draw(seed, categories=categories, gaps=gaps)
    X, sites = (pd.DataFrame(A).rename(columns=str) for A in (p.X, p.sites))
    for frame in (X, sites) if categories else ():
        frame[frame.columns[-1]] = frame.iloc[:, -1].map("kind {:.0f}".format)
    if p.kind == "class":
        classifier = LocalApproxGPClassifier().fit(X, p.y)
        mean, variance = classifier.latent_mean_and_variance(sites)
        return {
            "error": _error(p, classifier.predict_proba(sites)[:, 1]),
            "function": rmse((mean - p.at_sites) / np.sqrt(variance), 0 * mean) / 3,
        }
    model = LocalApproxGPRegressor(likelihood="gaussian" if p.kind == "censored" else p.kind)
    given = {"sample_weight": p.weight, "censored": p.censored}
    for rows in np.split(np.arange(len(X)), [2 * len(X) // 3] * grow):
        own = {name: each[rows] for name, each in given.items() if each is not None}
        model.partial_fit(X.iloc[rows], p.y[rows], **own)
    return _judged(p, model, sites)


def joint(seed: int) -> Figures:
    """A second output, from unrelated to much alike, must not spoil the first."""
    p, rng = draw(seed, ("gaussian", "censored")[seed % 2]), np.random.default_rng([seed, 1])
    own = field(rng, [p.length] * p.active, 2.5)(p.X[:, : p.active])
    second = rng.normal(rng.choice([0, 1, -3]) * p.at_rows + own, rng.uniform(0.05, 1))
    second[rng.random(len(second)) < 0.3] = np.nan
    censored = None if p.censored is None else np.c_[p.censored, 0 * p.censored]
    model = LocalApproxGPRegressor(outputs="joint").fit(p.X, np.c_[p.y, second], censored=censored)
    return _judged(p, model, p.sites)


def many_classes(seed: int) -> Figures:
    """By the error of the probabilities. The oracle is a softmax of GPs with the true kernel."""
    p, rng = draw(seed, "class"), np.random.default_rng([seed, 2])
    count, both = rng.integers(3, 9), np.vstack([p.X, p.sites])[:, : p.active]
    fields = [field(rng, [p.length] * p.active, 2.5)(both) for _ in range(count)]
    chances = special.softmax(rng.normal(size=count) + p.signal * np.transpose(fields), axis=1)
    at_rows, truth = np.split(chances, [len(p.X)])
    y = np.r_[np.arange(count), rng.multinomial(1, at_rows[count:]).argmax(axis=1)]
    inducing = slice(300)
    values, vectors = linalg.eigh(p.covariance(p.X[inducing])[:, inducing])
    whiten = vectors / np.sqrt(values.clip(1e-6))
    rows, sites = (p.covariance(A)[:, inducing] @ whiten for A in (p.X, p.sites))
    best = LogisticRegression(max_iter=1000).fit(rows, y).predict_proba(sites)
    limit = 2 * rmse(best, truth) + 2 * np.mean(truth * (1 - truth) / len(y)) ** 0.5
    found = LocalApproxGPClassifier().fit(p.X, y).predict_proba(p.sites)
    return {"error": rmse(found, truth) / limit}


def bounded(seed: int) -> Figures:
    """A std can be 0 on a bound. So the errors are judged by the intervals of 3 stds, which errors
    of 3 stds in RMS miss at 32% of the sites.
    """
    p = draw_bounded(seed)
    model, free = (LocalApproxGPRegressor(y_bounds=each).fit(p.X, p.y) for each in (p.bounds, None))
    truth, (best, standard_error) = clipped_mean(p, p.at_sites), oracle(p)
    error, slack = rmse(model.predict(p.sites), truth), 1e-6 * p.y.std()
    low, high = model.predict_interval(p.sites, 0.9973, include_noise=False)
    average, std = np.ravel(model.predict_average(p.sites, return_std=True))
    results = np.r_[low, high, model.sample_y(p.sites[:50], 20).ravel(), average]
    return {
        "error": error / (2 * rmse(clipped_mean(p, best), truth) + 2 * standard_error),
        "unbounded": error / (1.25 * rmse(free.predict(p.sites), truth) + 2 * standard_error),
        "function": np.mean((truth < low - slack) | (truth > high + slack)) / 0.32,
        "average": abs(average - truth.mean()) / std / 4,
        "outside": np.inf if (results.clip(*p.bounds) != results).any() else 0,
    }


PARTS: dict[str, Callable[[int], Figures]] = {
    "plain": one_response,
    "categories": partial(one_response, categories=True),
    "gaps": partial(one_response, gaps=True),
    "partial_fit": partial(one_response, grow=True),
    "joint": joint,
    "classes": many_classes,
    "bounded": bounded,
}


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--only", nargs="+", choices=list(PARTS), default=list(PARTS))
    arguments.add_argument("--first", type=int, default=0, help="the first seed")
    arguments.add_argument("--seeds", type=int, default=180)
    options = arguments.parse_args()
    warnings.simplefilter("ignore")
    seeds = range(options.first, options.first + options.seeds)
    table = Table("Known truths", "Problems", "Seeds", "Bad", "Worst over its limit", "Which")
    for name in options.only:
        worst = {seed: np.max(list(PARTS[name](seed).values())) for seed in seeds}
        bad = [f"{seed} ({figure:.2g})" for seed, figure in worst.items() if not figure <= 1]
        table.row(name, len(seeds), len(bad), float(np.max(list(worst.values()))), ", ".join(bad))


if __name__ == "__main__":
    main()
