"""Every search, inference and kernel, with every option."""

import numpy as np
import pytest

from sklearn_lagp import (
    ExhaustiveALCSearch,
    FisherSearch,
    FixedTheta,
    LocalApproxGPRegressor,
    LocalTheta,
    MSPESearch,
)

from ..helpers import problem, quick_only_for, rmse
from ..oracle import KERNELS

SEARCHES = [
    "nn",
    "rays",
    *(kind(4, 24) for kind in (ExhaustiveALCSearch, MSPESearch, FisherSearch)),
]
INFERENCES = ["local", "global", FixedTheta(0.5), LocalTheta(separable=True)]
#: Nugget, mean, scaling, whether noise is known, and stage.
OPTIONS = [
    (1e-3, "zero", None, False, 1),
    (1e-3, "constant", "auto", True, 2),
    (1e-3, "subset", "auto", False, 1),
    ("auto", "zero", "auto", True, 1),
    ("auto", "constant", None, False, 1),
    ("auto", "subset", None, True, 2),
    ("local", "zero", "auto", False, 2),
    ("local", "constant", None, True, 1),
    ("local", "subset", "auto", True, 2),
]


@pytest.mark.slow
@pytest.mark.parametrize("search", SEARCHES, ids=str)
@pytest.mark.parametrize("inference", INFERENCES, ids=str)
@pytest.mark.parametrize("kernel", quick_only_for("matern52", KERNELS))
def test_every_combination_works(search, inference, kernel):
    X, y, sites, truth = problem(50, noise=0.01, sites=8)
    for nugget, mean, scaling, known, stage in OPTIONS:
        model = LocalApproxGPRegressor(
            10,
            search=search,
            inference=inference,
            kernel=kernel,
            nugget=nugget,
            mean=mean,
            scaling=scaling,
            stage=stage,
        )
        noise = 1e-4 if known else None
        model.fit(X[:40], y[:40], noise_variance=noise).partial_fit(
            X[40:], y[40:], noise_variance=noise
        )
        found, cov = model.predict(sites, return_cov=True)
        assert rmse(found, truth) < 0.25 * y.std()
        assert np.linalg.eigvalsh(cov).min() > 0
        assert np.isfinite(model.predict_gradient(sites)).all()
        assert rmse(model.predict_loo()[0], y) < 0.3 * y.std()
