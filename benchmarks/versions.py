"""The speed of default models beside that of another version of this package.

Each version runs in a process of its own, and the two take turns. Give --python the interpreter of
an environment that holds the other one; without it, only this one is timed.
"""

from __future__ import annotations

import os
import pickle
import subprocess
import sys
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import sklearn_lagp

from .cases import files, regression
from .common import Table, parser, rmse
from .problems import generate

#: A name; an estimator's class and parameters; X, y and the sites; a method; and the truth.
Job = tuple[str, str, dict[str, Any], Any, Any, Any, str, Any]
_REGRESSOR = "LocalApproxGPRegressor"
_SITES = 3000


def suite(folder: Path | None, prefixes: list[str]) -> Iterator[Job]:
    listed = files.yardsticks(regression.FAMILIES, prefixes or ["real", "contest", "away", "sim"])
    for case in files.runnable(listed, regression.MADE_UP, folder):
        X, y, sites, truth = regression.load(case, folder)
        kept = np.sort(np.random.default_rng(0).permutation(len(truth))[:_SITES])
        sites = sites.iloc[kept] if hasattr(sites, "iloc") else sites[kept]
        yield case, _REGRESSOR, {}, X, y, sites, "predict", np.asarray(truth)[kept]


def cliffs(folder: Path | None, prefixes: list[str]) -> Iterator[Job]:
    """The error of a classifier is its share of wrong labels."""
    for case in files.runnable(["class/magic", "class/letters"], (), folder):
        data = files.arrays(case, folder)
        rows, (X, y) = ~data["is_test"], (data["X"], data["y"])
        yield case, "LocalApproxGPClassifier", {}, X[rows], y[rows], X[~rows], "predict", y[~rows]
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 20)
    X = rng.random((700, 3))
    curves = np.sin(3 * X[:, :1] + 2 * t) + X[:, 1:2] * t + np.cos(4 * X[:, 2:] * t)
    noisy, joint = rng.normal(curves[:400], 0.05), {"outputs": "joint"}
    yield "joint/20 outputs", _REGRESSOR, joint, X[:400], noisy, X[400:], "predict", curves[400:]
    X, frequencies = rng.random((45_000, 2)), rng.normal(size=(2, 200)) / rng.normal(size=200)
    field = np.cos(5 * X @ frequencies + rng.uniform(0, 7, 200)).sum(axis=1) / 10
    for count in 2000, 20_000:
        problem = X[:count], field[:count], X[20_000:], "predict_average", field[20_000:].mean()
        yield f"average/{count:,} rows", _REGRESSOR, {}, *problem
    X, y, sites, truth = generate("borehole", 800, _SITES)
    yield "emulator/800 rows", _REGRESSOR, {}, X, y, sites, "predict", truth


def rows(folder: Path | None, prefixes: list[str]) -> Iterator[Job]:
    for count, threads in (100_000, 1), (100_000, 2), (8_000_000, 1):
        X, y, sites, truth = generate("borehole", count, _SITES)
        name = f"borehole/{count:,} rows, n_jobs={threads}"
        yield name, _REGRESSOR, {"n_jobs": threads}, X, y, sites, "predict", truth


class Version:
    """An interpreter that does the jobs sent to it."""

    def __init__(self, python: str, path: str) -> None:
        command = python, str(Path(__file__).with_name("versions_worker.py"))
        environment = os.environ | {"PYTHONPATH": path, "SKLEARN_LAGP_CACHE_MB": "0"}
        self.process: Any = subprocess.Popen(command, stdin=-1, stdout=-1, env=environment)

    def run(self, job: Job) -> list[float]:
        """The seconds to fit, microseconds a site, peak GB so far, MB pickled, and the error."""
        pickle.dump(job[1:-1], self.process.stdin)
        self.process.stdin.flush()
        *costs, mean = pickle.load(self.process.stdout)
        labels = job[1] != _REGRESSOR
        return [*costs, float(np.mean(mean != job[-1])) if labels else rmse(mean, job[-1])]


def main() -> None:
    parts = {each.__name__: each for each in (suite, cliffs, rows)}
    arguments = parser(__doc__, data=True)
    arguments.add_argument("part", choices=parts)
    arguments.add_argument("prefixes", nargs="*", help="of the cases to run")
    arguments.add_argument("--python", help="an interpreter that imports the other version")
    options = arguments.parse_args()
    versions = [Version(sys.executable, str(Path(sklearn_lagp.__file__).parents[1]))]
    versions += [Version(options.python, "")] if options.python else []
    if not options.python:
        print("No --python was given, so no other version is timed.")
    columns = "fit, s", "µs a site", "peak GB", "pickle, MB", "error"
    ratios = [f"{name}: the other's over ours" for name in columns] * (len(versions) - 1)
    table, families = Table("Cases", "case", *columns, *ratios), defaultdict[str, list[Any]](list)
    for job in parts[options.part](options.data, options.prefixes):
        if job[0].startswith(tuple(options.prefixes) or ""):
            ours, *others = (np.array(each.run(job)) for each in versions)
            found = np.hstack([ours, *(each / ours for each in others)])
            table.row(job[0], *found.tolist())
            families[files.family(job[0])] += [found] * bool(np.isfinite(found).all())
    table = Table("Geometric means", "family", "cases", *columns, *ratios)
    for family, found_in_family in families.items():
        table.row(family, len(found_in_family), *np.exp(np.log(found_in_family).mean(0)).tolist())


if __name__ == "__main__":
    main()
