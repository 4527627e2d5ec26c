"""Error and coverage between the lines of made-up surveys, beside an exact GP on 3,000 rows."""

from __future__ import annotations

import warnings

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

from sklearn_lagp import LocalApproxGPRegressor, RayLocalGPRegressor

from .cases import patterns
from .common import Table, parser, rmse
from .problems import Problem
from .suite import measure


def exact_gp(survey: Problem) -> float:
    """The RMSE of an ARD Matern 3/2 GP, tuned on 600 random rows and conditioned on 3,000."""
    X, y, sites, truth = survey
    rows, width = np.random.default_rng(0).permutation(len(y))[:3000], np.ptp(X, axis=0)
    scales = kernels.Matern(np.full(X.shape[1], 0.3), nu=1.5)
    kernel = kernels.ConstantKernel() * scales + kernels.WhiteKernel(1e-2)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        tuned = GaussianProcessRegressor(kernel, normalize_y=True)
        tuned.fit(X[rows[:600]] / width, y[rows[:600]])
    model = GaussianProcessRegressor(tuned.kernel_, optimizer=None, normalize_y=True)
    return rmse(model.fit(X[rows] / width, y[rows]).predict(sites / width), truth)


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--seeds", type=int, nargs="*", default=[0, 1, 2])
    columns = "exact GP", "ours", "95%", "width", "rays", "95%"
    table = Table("RMSE away from the rows", "survey", "seed", *columns)
    for name, make in patterns.CASES.items():
        for seed in arguments.parse_args().seeds:
            survey = make(np.random.default_rng(seed))
            ours, rays = (
                measure(estimator(), survey, None, True)
                for estimator in (LocalApproxGPRegressor, RayLocalGPRegressor)
            )
            found = ours["RMSE"], ours["95%"], ours["width"], rays["RMSE"], rays["95%"]
            table.row(name, seed, exact_gp(survey), *found)


if __name__ == "__main__":
    main()
