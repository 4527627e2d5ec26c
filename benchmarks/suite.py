"""Runs the accuracy suite in a folder that holds its suite.py, yardsticks.csv and data/."""

from __future__ import annotations

import csv
import importlib.util
import sys
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from sklearn_lagp import LocalApproxGPRegressor, RayLocalGPRegressor

from .common import Table, parser, rmse, timed


def load_suite(folder: Path, name: str = "suite") -> Any:
    """One of the folder's own modules, whose `load(case)` gives the training and test data."""
    spec = importlib.util.spec_from_file_location(name, folder / f"{name}.py")
    assert spec is not None
    assert spec.loader is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)  # they import each other
    spec.loader.exec_module(module)
    return module


def groups_of(folder: Path, case: str) -> Any:
    """The training rows' groups, where a case's file has them and whole groups are tested."""
    family, name = case.split("/")
    if family != "away" or not (path := folder / "data" / f"{name}.npz").exists():
        return None
    with np.load(path) as data:
        return data["groups"][~data["is_test_group"]] if "groups" in data else None


def measure(model: Any, problem: Any, groups: Any, noisy_test: bool) -> dict[str, float]:
    """The width is over that of a constant-width interval with the same coverage."""
    X, y, sites, truth = problem
    seconds = timed(model.fit, X, y, groups=groups)[1]
    found = {}
    for level in 0.5, 0.95:
        low, high = model.predict_interval(sites, level, include_noise=noisy_test)
        found[f"{level:.0%}"] = float(np.mean((low <= truth) & (truth <= high)))
    mean = (low + high) / 2
    constant = 2 * np.quantile(np.abs(mean - truth), found["95%"])
    width = float(np.mean(high - low) / constant)
    return {"RMSE": rmse(mean, truth), **found, "width": width, "fit, s": seconds}


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("folder", type=Path)
    arguments.add_argument("prefixes", nargs="*", default=[""], help="such as away or real/ozone")
    arguments.add_argument("--rays", action="store_true", help="use RayLocalGPRegressor")
    arguments.add_argument("--groups", action="store_true", help="pass a case's groups to fit")
    arguments.add_argument("--seed", type=int, default=0, help="the model's random_state")
    options = arguments.parse_args()
    if not (options.folder / "suite.py").exists():
        arguments.error(f"{options.folder} has no suite.py. Give the folder of the suite.")
    suite = load_suite(options.folder)
    with (options.folder / "yardsticks.csv").open() as file:
        cases = [
            row for row in csv.DictReader(file) if row["case"].startswith(tuple(options.prefixes))
        ]

    estimator = RayLocalGPRegressor if options.rays else LocalApproxGPRegressor
    table = Table("Cases", "case", "RMSE", "50%", "95%", "width", "fit, s", "over target")
    families = defaultdict(list)
    for row in cases:
        case = row["case"]
        groups = groups_of(options.folder, case) if options.groups else None
        model = estimator(random_state=options.seed)
        found = measure(model, suite.load(case), groups, not case.endswith("@noisy"))
        found["over target"] = found["RMSE"] / float(row["target"])
        table.row(case, *found.values())
        # Errors under 1e-6 are rounding.
        found["over yardstick"] = max(found["RMSE"], 1e-6) / max(float(row["yardstick"]), 1e-6)
        families[case.split("/")[0] + " noisy" * case.endswith("@noisy")].append(found)

    columns = "cases", "on target", "over yardstick", "95%: least", "mean", "50% within 0.05"
    table = Table("Families", "family", *columns)
    for family, results in families.items():
        column = {key: np.array([each[key] for each in results]) for key in results[0]}
        table.row(
            family,
            len(results),
            int(np.sum(column["over target"] <= 1)),
            float(np.exp(np.log(column["over yardstick"]).mean())),
            float(column["95%"].min()),
            float(column["95%"].mean()),
            int(np.sum(np.abs(column["50%"] - 0.5) <= 0.05)),
        )


if __name__ == "__main__":
    main()
