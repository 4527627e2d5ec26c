"""Where a site's time goes in classic mode, and how near the hottest loop is to the limits."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from sklearn_lagp import LocalApproxGPRegressor, RaySearch, Sites
from sklearn_lagp._core import native

from .common import Table, best_time, parser
from .problems import generate

_SITES, _N, _CANDIDATES = 2000, 50, 1000


def steps(name: str, search: str) -> list[float]:
    """Microseconds a site for neighbours, search, inference, prediction and the rest."""
    X, y, points, _ = generate(name).thinned(_SITES)
    rays = RaySearch(rays=1 if name == "grid2d" else 8)
    estimator = LocalApproxGPRegressor.classic(search=rays if search == "rays" else search).fit(
        X, y
    )
    model = estimator._targets[0].predictor
    data = model.data
    sites = Sites.at(points[np.argsort(model.locate(points))], model.theta, model.nugget)
    design = model.method.search.select(data, sites, _N)
    inferred = replace(sites, theta=model.method.inference.infer(data, sites, design))
    if search == "alc":  # a design of one row costs just the pool
        neighbours = best_time(native.exhaustive, data, sites, 1, 1, _CANDIDATES, "alc", repeats=5)
    else:
        neighbours = best_time(data.nearest, sites, _N, repeats=5)
    selection = (
        neighbours
        if search == "nn"
        else best_time(model.method.search.select, data, sites, _N, repeats=5)
    )
    inference = best_time(model.method.inference.infer, data, sites, design, repeats=5)
    prediction = best_time(native.predict, data, inferred, design, False, False, repeats=5)
    rest = max(
        best_time(estimator.predict, points, repeats=5) - selection - inference - prediction, 0
    )
    return [
        1e6 * part / _SITES
        for part in (neighbours, selection - neighbours, inference, prediction, rest)
    ]


def limits(search_microseconds: float) -> None:
    """Compares the ALC update in 2-d with a large matrix product on the same core."""
    square = np.ones((1500, 1500))
    peak = 2 * len(square) ** 3 / best_time(np.dot, square, square) / 1e9
    products = _CANDIDATES * (_N - 1) * (_N - 2) / 2
    flops = 2 * products + _CANDIDATES * _N * 40  # distance, exp and update: about 40 each
    rate = flops / search_microseconds / 1e3
    table = Table("The ALC update against BLAS, in GFLOP/s", "ours", "BLAS", "share")
    table.row(rate, peak, f"{rate / peak:.0%}")


def main() -> None:
    parser(__doc__).parse_args()
    columns = "neighbours", "search", "inference", "prediction", "Python"
    table = Table("Microseconds a site", "problem", "search", *columns)
    with threadpool_limits(1):
        found = {}
        for name in ("grid2d", "borehole"):
            for search in ("nn", "alc", "rays"):
                found[name, search] = steps(name, search)
                table.row(name, search, *(f"{part:.0f}" for part in found[name, search]))
        limits(found["grid2d", "alc"][1])


if __name__ == "__main__":
    main()
