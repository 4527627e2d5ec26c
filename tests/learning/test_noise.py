"""Noise that varies: learned at each site, or known for each row."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel

from sklearn_lagp import FixedTheta, LocalApproxGPRegressor, metrics

from ..helpers import problem, rmse


@pytest.mark.slow
def test_a_local_nugget_follows_tenfold_noise():
    def signal(X):
        return np.sin(20 * X[:, 0]) * np.cos(15 * X[:, 1])

    def noisy(X, values, seed):
        return np.random.default_rng(seed).normal(values, np.where(X[:, 0] < 0.5, 0.03, 0.3))

    X, y, sites, truth = problem(4000, sites=4000, function=signal)
    y, observed, scores = noisy(X, y, 1), noisy(sites, truth, 2), {}
    for nugget in ("auto", "local"):
        out = LocalApproxGPRegressor(nugget=nugget).fit(X, y).predict_local(sites)
        scores[nugget] = metrics.log_score(observed, out.mean, out.std, out.df)
    quiet, loud = sites[:, 0] < 0.45, sites[:, 0] > 0.55
    for part in (quiet, loud):
        assert 0.92 <= metrics.coverage(observed[part], out.mean[part], out.std[part]) <= 0.98
    assert np.median(out.std[loud]) > 6 * np.median(out.std[quiet])
    assert np.median(out.nugget[loud]) > 10 * np.median(out.nugget[quiet])
    assert scores["local"] < scores["auto"]


def test_known_noise_gives_the_exact_gp():
    X, y, sites, _ = problem(40, noise=0.1)
    X[30:] = X[:10]
    noise = np.geomspace(1e-3, 1, 40)
    model = LocalApproxGPRegressor.classic(nugget=0, inference=FixedTheta(0.18)).fit(
        X, y, noise_variance=noise
    )
    target = model._targets[0]
    kernel = ConstantKernel(target.model.data.variance * target.output.width**2) * RBF(0.3)
    exact = GaussianProcessRegressor(kernel, alpha=noise, optimizer=None).fit(X, y)
    assert_allclose(model.predict(sites, True, include_noise=False), exact.predict(sites, True))
    assert_array_equal(model.predict_local(sites).df, np.inf)


@pytest.mark.parametrize(("rows", "mean"), [(400, "auto"), (1500, "auto"), (1500, "constant")])
@pytest.mark.slow
def test_known_noise_discounts_the_noisy_rows(rows, mean):
    X, y, sites, truth = problem(rows, sites=1000)
    noise = np.tile([1e-4, 1.0], rows // 2)
    y, model = np.random.default_rng(1).normal(y, noise**0.5), LocalApproxGPRegressor(25, mean=mean)
    blind = rmse(model.fit(X, y).predict(sites), truth)
    found, std = model.fit(X, y, noise_variance=noise).predict(sites, True, include_noise=False)
    assert rmse(found, truth) < min(blind / 5, 0.01)
    assert metrics.coverage(truth, found, std) > 0.85
    assert std.mean() < 0.02


def test_merged_copies_give_the_mean_of_the_full_gp():
    X, y, sites, _ = problem(60, noise=0.1)
    X[20:] = np.tile(X[:10], (4, 1))
    model = LocalApproxGPRegressor.classic(nugget=0.05, inference=FixedTheta(0.18)).fit(X, y)
    exact = GaussianProcessRegressor(RBF(0.3), alpha=0.05, optimizer=None).fit(X, y)
    assert_allclose(model.predict(sites), exact.predict(sites))
