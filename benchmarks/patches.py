"""Patches against single sites, on the suite's cases of few columns and on larger problems."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from sklearn_lagp import LocalApproxGPRegressor

from .cases import files, regression
from .common import Table, parser, rmse
from .problems import Problem, generate, read

_SITES = 3000
_ROUNDING = 1e-6  # errors under this share of y's std count as equal


def cases(folder: Path | None, prefixes: tuple[str, ...]) -> Iterator[tuple[str, Problem]]:
    names = files.yardsticks(regression.FAMILIES, prefixes)
    for name in files.runnable(names, regression.MADE_UP, folder):
        if (problem := regression.load(name, folder)).X.shape[1] <= 4:
            yield name, problem
    for name in ("real/satellite", "real/argo2016", "wide/kin40k", "wide/protein"):
        if name.startswith(prefixes) and (found := read(name[5:], folder)):
            yield name, found
    for name in ("wide/borehole", "wide/robot_arm", "wide/bump"):
        if name.startswith(prefixes):
            yield name, generate(name[5:])


def measure(problem: Problem, patches: bool, noisy: bool) -> tuple[float, float]:
    model = LocalApproxGPRegressor(patches=patches).fit(problem.X, problem.y)
    low, high = model.predict_interval(problem.X_test, include_noise=noisy)
    error = max(rmse((low + high) / 2, problem.y_test), _ROUNDING * problem.y.std())
    return error, float(np.mean((low <= problem.y_test) & (problem.y_test <= high)))


def main() -> None:
    arguments = parser(__doc__, data=True)
    arguments.add_argument("prefixes", nargs="*", default=[""], help="such as away, or wide")
    options = arguments.parse_args()
    table = Table("Cases", "case", "RMSE over single sites'", "coverage", "single sites'")
    families: Any = defaultdict(list)
    for name, whole in cases(options.data, tuple(options.prefixes)):
        problem, noisy = whole.thinned(_SITES), not name.endswith("@noisy")
        single, patched = (measure(problem, flag, noisy) for flag in (False, True))
        found = patched[0] / single[0], patched[1], single[1]
        table.row(name, *found)
        families[name.split("/")[0]].append(found)
    table = Table("Families", "family", "cases", "RMSE: typical", "worst", "coverage", "single")
    for family, results in families.items():
        ratio, *coverage = np.transpose(results)
        typical = float(np.exp(np.log(ratio).mean()))
        table.row(family, len(ratio), typical, ratio.max(), *np.mean(coverage, axis=1))


if __name__ == "__main__":
    main()
