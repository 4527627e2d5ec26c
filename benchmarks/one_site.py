"""One site a call, as samplers and optimisers ask, for each kind of model."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sklearn_lagp import LocalApproxGPClassifier, LocalApproxGPRegressor

from .common import Array, Table, parser
from .problems import generate

_ROWS = 3000
_WALK = 500  # sites, one a call
_STEP = 1e-3  # of each column's range, from one to the next


def _with_categories(X: Array) -> Any:
    return pd.DataFrame({"a": X[:, 0], "b": X[:, 1], "side": np.where(X[:, 0] < 0.5, "w", "e")})


def cases() -> Iterator[tuple[str, Any, Array, Any, Array, Callable[[Array], Any]]]:
    """Each one's name, model, X, y, first site, and what makes the model's input of an array."""
    rng, Local = np.random.default_rng(0), LocalApproxGPRegressor
    X, start = rng.random((_ROWS, 2)), np.array([0.3, 0.6])
    f = np.sin(25 * X[:, 0] * X[:, 1]) + np.abs(X[:, 0] - 0.4)
    y, plain = rng.normal(f, 0.05), partial(Local, mean="constant")
    for name, (model, values) in {
        "plain": (plain(), y),
        "global trend": (Local(mean="subset"), y),
        "linear trend": (Local(mean="linear"), y + 9 * X[:, 0]),
        "seasons": (Local(), rng.normal(np.sin(300 * X[:, 0]) + X[:, 1], 0.05)),
        "y_transform": (plain(y_transform="log"), np.exp(y)),
        "three outputs": (plain(), np.column_stack([y, y**2, np.sin(y)])),
        "two components": (plain(n_components=2), np.sin(y[:, None] + np.arange(9))),
        "counts": (plain(likelihood="poisson"), rng.poisson(np.exp(f + 1))),
        "two classes": (LocalApproxGPClassifier(), rng.logistic(3 * f) > 1),
    }.items():
        yield name, model, X, values, start, np.asarray
    yield "a list", plain(), X, y, start, np.ndarray.tolist
    yield "categories", plain(), X, y + (X[:, 0] < 0.5), start, _with_categories
    yield "exact GP, 300 rows", Local(), X[:300], y[:300], start, np.asarray
    X, y, sites, _ = generate("borehole")
    yield "borehole", Local(), X, y, sites[0], np.asarray
    # The worst place for patches: the first cut of every column passes near it.
    yield "borehole, the middle", Local(), X, y, sites.mean(axis=0), np.asarray


def walk(X: Array, start: Array) -> Array:
    """(calls, 1, columns): a random walk."""
    steps = np.random.default_rng(0).normal(0, _STEP * np.ptp(X, axis=0), (_WALK, 1, len(start)))
    return np.asarray(start + steps.cumsum(axis=0))


def methods(model: Any) -> list[Callable[[Any], Any]]:
    """Without the std, and with it."""
    if hasattr(model, "predict_proba"):
        return [model.predict_proba, model.latent_mean_and_variance]
    return [model.predict, partial(model.predict, return_std=True)]


def microseconds(method: Callable[[Any], Any], sites: list[Any]) -> Array:
    times = [time.perf_counter()]
    for site in sites:
        method(site)
        times.append(time.perf_counter())
    return 1e6 * np.diff(times)


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("prefixes", nargs="*", default=[""], help="such as plain, or borehole")
    prefixes = tuple(arguments.parse_args().prefixes)
    columns = "median", "with its std", "the first walk's mean, with any new patches"
    table = Table("One site a call, in us", "model", "patches", *columns)
    for name, model, X, y, start, given in cases():
        for patches in (True, False) if name.startswith(prefixes) else ():
            model.set_params(patches=patches).fit(given(X), y)
            sites = list(map(given, walk(X, start)))
            first = microseconds(methods(model)[1], sites).mean()
            medians = [np.median(microseconds(method, sites)) for method in methods(model)]
            table.row(name, patches, *medians, first)


if __name__ == "__main__":
    main()
