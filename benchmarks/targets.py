"""The speed targets, side by side with an earlier release and with the peers that are installed.

Each timing is a process of its own. Runs are interleaved, and each side's best time counts.
"""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from sklearn_lagp import LocalApproxGPRegressor

from . import peers
from .common import Table, best_time, parser, rmse, timed
from .problems import Problem, coupled_waves, generate, read, simulate, with_categories

_SAMPLED_PIXELS = 40_000  # of a map, for those who take minutes over all of it
_Times = dict[str, float]


@dataclass(frozen=True)
class Bench:
    release: str | None  # the Python of an environment that has the earlier release
    data: Path | None
    repeats: int

    def ours(self, problem: Problem, **options: Any) -> _Times:
        return _run(
            sys.executable, {"PYTHONPATH": str(Path(__file__).parents[1])}, problem, options
        )

    def theirs(self, problem: Problem, **options: Any) -> _Times:
        if self.release is None:
            return dict.fromkeys(["fit", "predict", "MSE", "coverage", "GB"], np.nan)
        return _run(self.release, {"PYTHONPATH": ""}, problem, options)

    def best(self, *sides: Callable[[], Any]) -> Any:
        """Each side's least result, or the least of each of its results."""
        return np.min([[side() for side in sides] for _ in range(self.repeats)], axis=0)


def _run(python: str, paths: dict[str, str], problem: Problem, options: Any) -> _Times:
    with tempfile.TemporaryDirectory() as folder:
        np.savez(file := Path(folder, "problem.npz"), **problem._asdict())
        script = Path(__file__).with_name("jobs.py").resolve()
        environment = {**os.environ, **paths, "OPENBLAS_NUM_THREADS": "1"}
        command = [python, str(script), str(file), json.dumps(options)]
        found: _Times = json.loads(subprocess.check_output(command, cwd=folder, env=environment))
    return found


def _total(times: _Times) -> float:
    return times["fit"] + times["predict"]


def classic(bench: Bench) -> None:
    columns = "ours, us a site", "times laGP", "the release, times laGP"
    table = Table("Classic mode, n = 50, fit and predict", "problem", "search", *columns)

    def row(problem: Problem, search: str, peer_sites: int) -> list[float]:
        sites, columns = problem.X_test.shape
        options: Any = {"search": search}
        if search == "rays":
            options = {"rays": 1 if columns == 2 else columns}
        ours, release, lagp = bench.best(
            lambda: _total(bench.ours(problem, classic=True, **options)),
            lambda: _total(bench.theirs(problem, classic=True, **options)),
            lambda: (
                peers.lagp(problem.thinned(peer_sites), search).seconds(sites)
                if peers.installed("laGP")
                else np.nan
            ),
        )
        return [1e6 * ours / sites, lagp / ours, lagp / release]

    for name in "grid2d", "borehole":
        for search, peer_sites in {"nn": 500, "alc": 50, "rays": 100}.items():
            table.row(name, search, *row(generate(name), search, peer_sites))


def maps(bench: Bench) -> None:
    if (heights := read("rockies_elevation", bench.data)) is None:
        return
    axes = np.linspace(heights.X.min(axis=0), heights.X.max(axis=0), 2000).T
    pixels = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    whole = heights._replace(X_test=pixels, y_test=np.zeros(len(pixels)))
    middle = pixels[len(pixels) // 2 :][:_SAMPLED_PIXELS]
    part = heights._replace(X_test=middle, y_test=np.zeros(len(middle)))
    seconds = bench.best(
        lambda: bench.ours(whole, patches=True)["predict"] / len(pixels),
        lambda: bench.theirs(whole, patches=True)["predict"] / len(pixels),
        lambda: peers.boosted_trees(part).per_site,
        lambda: peers.local_rbf(part).per_site,
    )
    table = Table("A 2,000 by 2,000 map; patches with the std", "method", "us a site", "over ours")
    for name, each in zip(["ours", "the release", "trees", "RBF"], seconds, strict=True):
        table.row(name, 1e6 * each, each / seconds[0])


def paper(bench: Bench) -> None:
    problem = generate("borehole", 1_024_000, 1_024_000)
    keys = "fit", "predict", "GB", "MSE", "coverage"
    table = Table("The paper's run, n = 60, patches, two threads", "model", *keys, "over ours")
    ours, theirs = (
        side(problem, n=60, n_jobs=2, patches=True) for side in (bench.ours, bench.theirs)
    )
    for name, found in {"ours": ours, "the release": theirs}.items():
        table.row(name, *(found[key] for key in keys), _total(found) / _total(ours))


def _default_problems(bench: Bench) -> dict[str, Problem]:
    found = {"borehole": generate("borehole"), "rockies": read("rockies_elevation", bench.data)}
    return {name: problem for name, problem in found.items() if problem is not None}


def default(bench: Bench) -> None:
    columns = "fit, s", "over the release", "one thread over two", "us a site", "over the release"
    table = Table("Default settings", "problem", *columns)

    def row(problem: Problem) -> list[float]:
        def both(times: _Times) -> list[float]:
            return [times["fit"], 1e6 * times["predict"] / len(problem.y_test)]

        one, two, theirs = bench.best(
            lambda: both(bench.ours(problem)),
            lambda: both(bench.ours(problem, n_jobs=2)),
            lambda: both(bench.theirs(problem)),
        )
        return [one[0], one[0] / theirs[0], one[0] / two[0], one[1], one[1] / theirs[1]]

    for name, problem in _default_problems(bench).items():
        table.row(name, *row(problem.thinned(5000)))


def columns(bench: Bench) -> None:
    keys = "fit, s", "us a site", "RMSE", "exact search: us a site", "RMSE"
    table = Table("Default settings, 24 columns that all matter", "rows", *keys)
    for rows in 100_000, 1_000_000:
        X, y, sites, truth = simulate(coupled_waves, 24, rows, 4000)
        model, seconds = timed(LocalApproxGPRegressor().fit, X, y)
        found = [seconds]
        for approximate in True, False:
            vars(model._targets[0].predictor.data)["approximate"] = approximate
            (mean, _), seconds = timed(model.predict, sites, True)
            found += [1e6 * seconds / len(sites), rmse(mean, truth)]
        table.row(rows, *found)


def categories(bench: Bench) -> None:
    keys = "none, us a site", "one column, over none", "two columns, over none"
    table = Table("Default settings with categorical columns, 30,000 rows", "problem", *keys)
    for name, noise in ("borehole", 0.0), ("ishigami", 0.05):
        problem = generate(name, 30_000, 3000)
        each = [with_categories(problem, levels, noise) for levels in ([], [5], [5, 4])]
        models = [(LocalApproxGPRegressor().fit(X, y), sites) for X, y, sites, _ in each]
        none, *others = bench.best(
            *(partial(best_time, model.predict, sites, True) for model, sites in models)
        )
        table.row(name, 1e6 * none / len(problem.y_test), *(other / none for other in others))


def main() -> None:
    parts = {each.__name__: each for each in (classic, maps, paper, default, columns, categories)}
    arguments = parser(__doc__, data=True)
    arguments.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    arguments.add_argument("--release", help="the Python of an environment with another release")
    arguments.add_argument("--repeats", type=int, default=3)
    options = arguments.parse_args()
    if options.release is None:
        print("No --release was given, so its figures are nan.")
    with threadpool_limits(1):
        for name in options.only:
            parts[name](Bench(options.release, options.data, options.repeats))


if __name__ == "__main__":
    main()
