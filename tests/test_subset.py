"""The paper's comparators."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF

from sklearn_lagp import LengthscaleScaler, LocalApproxGPRegressor, SubsetGPRegressor, datasets

from . import oracle
from .helpers import problem, rmse, training


@pytest.mark.parametrize("separable", [False, True])
def test_it_is_the_exact_gp_on_its_subset(separable):
    X, y, sites, _ = problem(noise=0.1)
    model = SubsetGPRegressor(60, separable=separable).fit(100 * X, y)
    X, y = X[model.subset_], y[model.subset_]
    exact = GaussianProcessRegressor(
        RBF(np.sqrt(model.theta_ / 2) / 100), alpha=model.nugget_, optimizer=None
    )
    mean, std = exact.fit(X, y - y.mean()).predict(sites, return_std=True)
    variance = (y - y.mean()) @ exact.alpha_ / 60 * (std**2 + model.nugget_)
    assert_allclose(model.predict(100 * sites, True), [mean + y.mean(), variance**0.5], rtol=1e-6)
    data, theta = training(X, y - y.mean()), model.theta_ / 1e4
    heights = [
        oracle.GP(data, np.arange(60), theta * f, model.nugget_).log_likelihood()
        for f in (1, 0.7, 1.4)
    ]
    assert np.argmax(heights) == 0


def test_prescaling_helps_on_borehole():
    X, y, sites, truth = problem(400, 8, sites=200, function=datasets.borehole)
    scaler = LengthscaleScaler().fit(X, y)
    assert_allclose(scaler.inverse_transform(scaler.transform(X)), X)
    plain, scaled = (LocalApproxGPRegressor.classic(scaling=s).fit(X, y) for s in (None, "subset"))
    assert scaled.scales_.argmin() == scaler.scales_.argmin() == 0
    assert rmse(scaled.predict(sites), truth) < rmse(plain.predict(sites), truth) / 2
