"""How time grows with threads, rows, columns and n, and on awkward data."""

from __future__ import annotations

import time
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from sklearn.model_selection import GridSearchCV

from sklearn_lagp import LocalApproxGPRegressor, RayLocalGPRegressor

from .common import Array, Table, best_time, parser, timed
from .problems import Problem, generate, simulate


def _models() -> dict[str, Any]:
    return {
        "default": LocalApproxGPRegressor(),
        "default, rays": RayLocalGPRegressor(),
        "classic": LocalApproxGPRegressor.classic(),
    }


def threads() -> None:
    """Medians over interleaved pairs. Cores busy is processor time over elapsed time."""
    columns = "model", "one, s", "two, s", "speed-up", "cores busy"
    table = Table("Threads: borehole, 10,000 sites", *columns)
    X, y, sites, _ = generate("borehole")
    for name, model in _models().items():
        model.fit(X, y)
        pairs = []
        for _ in range(11):
            one = timed(model.set_params(n_jobs=1).predict, sites, True)[1]
            start = time.process_time()
            two = timed(model.set_params(n_jobs=2).predict, sites, True)[1]
            pairs.append([one, two, one / two, (time.process_time() - start) / two])
        table.row(name, *np.median(pairs, axis=0))


def rows() -> None:
    columns = "rows", "model", "fit, s", "ms a site"
    table = Table("Rows: borehole, 10,000 sites", *columns)
    for count in (100_000, 1_000_000):
        X, y, sites, _ = generate("borehole", count)
        for name, model in _models().items():
            fit = timed(model.fit, X, y)[1]
            table.row(count, name, fit, best_time(model.predict, sites, repeats=2) / 10)


def _awkward() -> Iterator[tuple[str, int, Problem]]:
    def waves(U: Array) -> Array:
        return np.asarray(np.sin(3 * U).sum(axis=1))

    def plain(columns: int) -> Problem:
        return simulate(waves, columns, 100_000, 1000)

    def moved(X: Array, sites: Array) -> Problem:
        return Problem(X, waves(X), sites, waves(sites))

    for columns in (1, 8, 20, 100):
        yield f"{columns} columns", 50, plain(columns)
    base, rng = plain(8), np.random.default_rng(1)
    yield "n = 200", 200, base
    grid = np.indices((10,) * 5).reshape(5, -1).T / 9
    yield "5-d grid, sites on it", 50, moved(grid, rng.permutation(grid)[:1000])
    centres = rng.random((50, 8))
    X, sites = (rng.normal(rng.choice(centres, count), 0.002) for count in (100_000, 1000))
    yield "50 tight clusters", 50, moved(X, sites)
    yield "sites far outside", 50, moved(base.X, rng.normal(0, 100, (1000, 8)))


def cliffs() -> None:
    columns = "default fit, s", "default", "classic", "classic rays", "classic nn"
    table = Table("100,000 rows, 8 columns unless stated; ms a site", "data", *columns)
    for name, n, (X, y, sites, _) in _awkward():
        default, fit = timed(LocalApproxGPRegressor(n).fit, X, y)
        classic = partial(LocalApproxGPRegressor.classic, n=n)
        models = [default, *(classic(search=search).fit(X, y) for search in ("alc", "rays", "nn"))]
        table.row(
            name, fit, *(1e3 * timed(model.predict, sites)[1] / len(sites) for model in models)
        )


def grid_search() -> None:
    table = Table("A 3-fold grid search over n, rays and stage", "rows", "fitting, s", "scoring, s")
    grid = {"n": [30, 50], "rays": [2, 8], "stage": [1, 2]}
    for count in (10_000, 20_000, 50_000):
        X, y, _, _ = generate("borehole", count)
        results = GridSearchCV(RayLocalGPRegressor(), grid, cv=3, refit=False).fit(X, y).cv_results_
        table.row(count, *(3 * results[f"mean_{step}_time"].sum() for step in ("fit", "score")))


def main() -> None:
    parts = {part.__name__: part for part in (threads, rows, cliffs, grid_search)}
    arguments = parser(__doc__)
    arguments.add_argument("--parts", nargs="*", choices=list(parts), default=list(parts))
    for name in arguments.parse_args().parts:
        parts[name]()


if __name__ == "__main__":
    main()
