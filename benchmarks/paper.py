"""The experiments of Gramacy and Haaland, in classic mode with their nugget of 1e-3."""

from __future__ import annotations

from typing import Any

import numpy as np
from sklearn.pipeline import make_pipeline

from sklearn_lagp import (
    ExhaustiveALCSearch,
    LengthscaleScaler,
    LocalApproxGPRegressor,
    RaySearch,
    SubsetGPRegressor,
    datasets,
)

from .common import Table, fit_predict, parser, rmse, timed
from .problems import Problem, generate, simulate

_NUGGET = 1e-3
#: Search, n, stage, and the paper's RMSE and mean std.
_GRID_ROWS = [
    ("nn", 50, 1, 0.0023, 0.0045),
    ("alc", 50, 1, 0.0010, 0.0060),
    ("alc", 50, 2, 0.0008, 0.0058),
    ("rays", 50, 1, 0.0009, 0.0061),
    ("rays", 50, 2, 0.0008, 0.0061),
    ("nn", 200, 1, 0.0010, 0.0027),
    ("rays", 200, 1, 0.0004, 0.0047),
    ("rays", 200, 2, 0.0002, 0.0048),
]
#: The paper's MSE on borehole at 1,000, 2,000, ... rows: exhaustive, rays, and pre-scaled rays.
_BOREHOLE_ROWS = [
    (4.88, 6.38, 0.79),
    (3.67, 4.10, 0.47),
    (2.35, 2.72, 0.29),
    (1.73, 1.94, 0.23),
    (1.25, 1.38, 0.19),
    (1.01, 1.01, 0.15),
    (0.78, 0.73, 0.13),
    (0.60, 0.55, 0.12),
    (0.46, 0.43, 0.11),
    (0.35, 0.33, 0.10),
    (0.26, 0.26, 0.10),
]


def _classic(search: Any, n: int = 50, **more: Any) -> LocalApproxGPRegressor:
    return LocalApproxGPRegressor.classic(search=search, n=n, nugget=_NUGGET, n_jobs=-1, **more)


def _trial(model: Any, problem: Problem) -> tuple[float, float]:
    mean, seconds = fit_predict(model, *problem[:3])
    return rmse(mean, problem.y_test), seconds


def grid(size: float) -> None:
    columns = "search", "n", "stage", "RMSE", "paper", "mean std", "paper", "seconds"
    table = Table("The 2-d grid, one ray", *columns)
    X, y, sites, truth = generate("grid2d")
    for search, n, stage, error, spread in _GRID_ROWS:
        model = _classic(RaySearch(rays=1) if search == "rays" else search, n, stage=stage)
        (mean, std), seconds = timed(model.fit(X, y).predict, sites, return_std=True)
        table.row(search, n, stage, rmse(mean, truth), error, float(std.mean()), spread, seconds)


def borehole(size: float) -> None:
    columns = "rows", "n", "exhaustive", "paper", "rays", "paper", "pre-scaled rays", "paper"
    table = Table("Borehole as the rows grow: MSE", *columns)
    for step, printed in enumerate(_BOREHOLE_ROWS):
        rows, n = 1000 * 2**step, 40 + 2 * step
        if rows > max(8000, size * 1_024_000):
            break
        problem = generate("borehole", rows, rows)
        exhaustive = ExhaustiveALCSearch(n_candidates=int(np.ceil(100 * 1.5**step)))
        models = _classic(exhaustive, n), _classic("rays", n), _classic("rays", n, scaling="subset")
        pairs = zip((_trial(model, problem)[0] ** 2 for model in models), printed, strict=True)
        table.row(rows, n, *(value for pair in pairs for value in pair))


def subsets(size: float) -> None:
    columns = "subset, isotropic", "subset, separable", "rays", "pre-scaled rays"
    table = Table("Rays against subset GPs: median RMSE (seconds)", "problem", *columns)
    for name, rows, n in (("borehole", 64_000, 60), ("zhou9", 40_000, 50), ("piston", 40_000, 50)):
        results = []
        for seed in range(max(1, round(30 * size))):
            problem = generate(name, rows, seed=seed)
            models = (
                SubsetGPRegressor(nugget=_NUGGET),
                SubsetGPRegressor(nugget=_NUGGET, separable=True),
                _classic("rays", n),
                make_pipeline(LengthscaleScaler(), _classic("rays", n)),
            )
            results.append([_trial(model, problem) for model in models])
        table.row(name, *(f"{e:.3g} ({s:.1f})" for e, s in np.median(results, axis=0)))


def rays(size: float) -> None:
    counts = 1, 2, 4, 9
    table = Table("Zhou's function by rays: RMSE (seconds)", "columns", *map(str, counts))
    for columns in range(2, 10) if size >= 0.5 else (2, 4, 6, 9):
        problem = simulate(datasets.zhou, columns, 40_000, max(2000, int(10_000 * size)))
        trials = (_trial(_classic(RaySearch(rays=count)), problem) for count in counts)
        table.row(columns, *(f"{error:.3g} ({seconds:.2f})" for error, seconds in trials))


def searches(size: float) -> None:
    table = Table("Rays against exhaustive search", "problem", "search", "RMSE", "seconds")
    for name, count, pools in (("grid2d", 1, [1000]), ("borehole", 8, [1000, 10_000])):
        problem = generate(name)
        table.row(name, f"rays={count}", *_trial(_classic(RaySearch(rays=count)), problem))
        if count > 1:
            published = _classic(RaySearch(rays=count, snap="nearest"))
            table.row(name, f"rays={count}, the paper's snap", *_trial(published, problem))
        for pool in pools:
            model = _classic(ExhaustiveALCSearch(n_candidates=pool))
            table.row(name, f"{pool:,} candidates", *_trial(model, problem))


def booster(size: float) -> None:
    """The paper's rocket-booster data is not public: this is an invented surface of its size."""

    def lift(U: Any) -> Any:
        speed, attack, slip = U.T
        return attack * (1 + np.exp(-((8 * speed - 1.5) ** 2))) * (1 - 0.2 * slip**2)

    problem = simulate(lift, 3, 37_908, max(1000, int(644_436 * size)))
    title = f"A made-up surface the size of the rocket-booster data, {len(problem.y_test):,} sites"
    table = Table(title, "search", "RMSE", "seconds")
    for search in ("alc", "rays"):
        table.row(search, *_trial(_classic(search), problem))


def main() -> None:
    parts = {part.__name__: part for part in (grid, borehole, subsets, rays, searches, booster)}
    arguments = parser(__doc__)
    arguments.add_argument("--parts", nargs="*", choices=list(parts), default=list(parts))
    arguments.add_argument("--size", type=float, default=0.035, help="1 is the paper's full size")
    options = arguments.parse_args()
    for name in options.parts:
        parts[name](options.size)


if __name__ == "__main__":
    main()
