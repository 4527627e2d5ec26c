"""What the float32 screen of the ALC search saves, and whether it ever changes a design."""

from __future__ import annotations

import numpy as np

from sklearn_lagp import LocalApproxGPRegressor, Sites
from sklearn_lagp._core import native

from .accuracy import LARGE
from .common import Table, parser, timed
from .problems import REAL, Problem, generate, read

_SITES, _BATCHES = 10_000, 20


def compare(estimator: LocalApproxGPRegressor, problem: Problem) -> tuple[float, int, float]:
    """The share of sites screened, the designs that differ, and the time over that without it."""
    target = estimator.fit(problem.X, problem.y)._targets[0]
    model, points = target.predictor, target.inputs.apply(problem.X_test)
    finished, differing, ratios = 0, 0, []
    for batch in np.array_split(points[np.argsort(model.locate(points))], _BATCHES):
        sites = Sites.at(batch, model.theta, model.nugget)
        (plain, before), (automatic, after), (screened, _) = (
            timed(native.exhaustive, model.data, sites, 6, 50, 1000, way)
            for way in ("plain-alc", "alc", "screened-alc")
        )
        done = screened[:, 0] >= 0
        finished += int(done.sum())
        differing += int(
            ((automatic != plain) | ((screened != plain) & done[:, None])).any(1).sum()
        )
        ratios.append(after / before)
    return finished / len(points), differing, float(np.median(ratios))


def main() -> None:
    options = parser(__doc__, data=True).parse_args()
    columns = "problem", "settings", "sites", "share screened", "designs changed", "time ratio"
    table = Table("Exhaustive ALC with and without the screen, neighbours included", *columns)
    models = {"default": LocalApproxGPRegressor(), "classic": LocalApproxGPRegressor.classic()}
    for name in LARGE:
        problem = read(name, options.data) if name in REAL else generate(name)
        if problem is None:
            continue
        problem = problem.thinned(_SITES)
        for settings, model in models.items():
            table.row(name, settings, len(problem.y_test), *compare(model, problem))


if __name__ == "__main__":
    main()
