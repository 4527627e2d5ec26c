"""Error and coverage between the levels of factorial designs, beside tensor-product splines."""

from __future__ import annotations

from itertools import product

import numpy as np
from scipy.interpolate import make_interp_spline

from sklearn_lagp import LocalApproxGPRegressor, datasets

from .common import Array, Table, parser, rmse
from .problems import friedman, ishigami, kinks, ridge
from .suite import measure

#: Each function, and the numbers of levels of its inputs.
DESIGNS = (
    (datasets.borehole, (3,) * 8),
    (datasets.piston, (3,) * 7),
    (datasets.piston, (4, 5, 5, 4, 2, 2, 2)),
    (friedman, (4,) * 5),
    (friedman, (6, 7, 3, 3, 6)),
    (ishigami, (7, 9, 7)),
    (ishigami, (7, 9, 40)),
    (kinks, (6,) * 4),
    (ridge, (4, 5, 6)),
    (ridge, (5, 5, 60)),
)


def spline(y: Array, levels: tuple[int, ...], sites: Array) -> Array:
    """Cubic in each column, or of the highest degree that its levels allow."""
    values = np.broadcast_to(y, (len(sites), len(y)))
    for count, x in zip(levels, sites.T, strict=True):
        weights = make_interp_spline(np.linspace(0, 1, count), np.eye(count), min(3, count - 1))(x)
        values = np.einsum("sl,slr->sr", weights, values.reshape(len(sites), count, -1))
    return np.asarray(values[:, 0])


def main() -> None:
    parser(__doc__).parse_args()
    table = Table("RMSE over y's std", "function", "levels", "spline", "ours", "95%", "width")
    for function, levels in DESIGNS:
        X = np.array(list(product(*(np.linspace(0, 1, count) for count in levels))))
        sites = np.random.default_rng(0).random((2000, len(levels)))
        y, truth = function(X), function(sites)
        ours = measure(LocalApproxGPRegressor(), (X, y, sites, truth), None, True)
        errors = np.array([rmse(spline(y, levels, sites), truth), ours["RMSE"]]) / truth.std()
        name = "x".join(map(str, levels))
        table.row(function.__name__, name, *errors, ours["95%"], ours["width"])


if __name__ == "__main__":
    main()
