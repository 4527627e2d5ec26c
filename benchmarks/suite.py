"""Error and coverage of default models on the regression cases, beside each case's yardstick."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import numpy as np

from sklearn_lagp import LocalApproxGPRegressor, RayLocalGPRegressor

from .cases import files, regression
from .common import Table, parser, rmse, timed

_ROUNDING = 1e-6  # errors under this count as equal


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
    arguments = parser(__doc__, data=True)
    arguments.add_argument("prefixes", nargs="*", help="such as away or real/ozone")
    arguments.add_argument("--rays", action="store_true", help="use RayLocalGPRegressor")
    arguments.add_argument("--groups", action="store_true", help="pass a case's groups to fit")
    arguments.add_argument("--seed", type=int, default=0, help="the model's random_state")
    options = arguments.parse_args()
    if not (yardsticks := files.yardsticks(regression.FAMILIES, options.prefixes)):
        arguments.error(f"No case starts so. The families are {', '.join(regression.FAMILIES)}.")
    cases = files.runnable(yardsticks, regression.MADE_UP, options.data)

    estimator = RayLocalGPRegressor if options.rays else LocalApproxGPRegressor
    table = Table("Cases", "case", "RMSE", "50%", "95%", "width", "fit, s", "over yardstick")
    families = defaultdict(list)
    for case in cases:
        groups = regression.groups(case, options.data) if options.groups else None
        model, noisy = estimator(random_state=options.seed), case.endswith("@noisy")
        found = measure(model, regression.load(case, options.data), groups, not noisy)
        found["over yardstick"] = max(found["RMSE"], _ROUNDING) / max(yardsticks[case], _ROUNDING)
        table.row(case, *found.values())
        families[files.family(case) + " noisy" * noisy].append(found)

    columns = "cases", "over yardstick", "worst", "95%: least", "mean", "50% within 0.05"
    table = Table("Families", "family", *columns)
    for family, results in families.items():
        column = {key: np.array([each[key] for each in results]) for key in results[0]}
        table.row(
            family,
            len(results),
            float(np.exp(np.log(column["over yardstick"]).mean())),
            float(column["over yardstick"].max()),
            float(column["95%"].min()),
            float(column["95%"].mean()),
            int(np.sum(np.abs(column["50%"] - 0.5) <= 0.05)),
        )


if __name__ == "__main__":
    main()
