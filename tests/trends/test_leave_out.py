"""A trend must forget the rows that are held out."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_lagp import LocalApproxGPRegressor, metrics
from sklearn_lagp._data.dataset import Dataset
from sklearn_lagp._gp.kernel import Kernel
from sklearn_lagp._trends import ExactTrend, SparseTrend

from .. import oracle
from ..helpers import problem


def test_leave_one_out_of_an_exact_trend_equals_reconditioning():
    X, y, _, _ = problem(60, noise=0.05, function=lambda X: np.sin(5 * X.prod(axis=1)))
    model = LocalApproxGPRegressor(calibrate=False).fit(X, y)
    target, rows = model._targets[0], model._targets[0].predictor.rows
    without = ExactTrend.condition(target.predictor.trend.kernel, rows.take(np.arange(1, 60)))
    mean, variance, _ = without.evaluate(rows.X[:1], variance=True, gradient=False)
    found = model.predict_loo(include_noise=False)
    assert found[0][0] == pytest.approx(
        target.output.centre + target.output.width * mean[0], abs=1e-5
    )
    assert found[1][0] == pytest.approx(target.output.width * variance[0] ** 0.5, rel=0.05)


@pytest.mark.slow
def test_leave_one_out_of_a_sparse_trend_is_not_optimistic():
    X, y, sites, truth = problem(1100, 5, sites=2000, function=lambda X: np.sin(3 * X.sum(axis=1)))
    model = LocalApproxGPRegressor(10, mean="subset").fit(X, y)
    mean, std = model.predict_loo()
    typical = np.median(abs(mean - y)) / np.median(abs(model.predict(sites) - truth))
    assert typical == pytest.approx(1, abs=0.15)
    assert 0.93 <= metrics.coverage(y, mean, std) <= 0.97


def test_an_exact_trend_without_a_region_equals_one_that_never_saw_it():
    X, y, sites, _ = problem(120, noise=0.1)
    rows, kernel = Dataset(X, y), Kernel.single("matern32", np.array([0.3, 0.2]), 0.01)
    trend, kept = ExactTrend.condition(kernel, rows), X[:, 0] < 0.7
    fresh = ExactTrend.condition(kernel, rows.take(np.flatnonzero(kept)))
    found, expected = (
        each.evaluate(sites, variance=True, gradient=False)
        for each in (trend.without(rows, np.flatnonzero(~kept)), fresh)
    )
    assert_allclose(found.mean, expected.mean, atol=1e-9)
    assert_allclose(found.variance / trend.variance, expected.variance / fresh.variance)


def test_a_sparse_trend_without_a_region_equals_a_fit_that_never_saw_it():
    X, y, sites, _ = problem(240, noise=0.1)
    rows, kernel = Dataset(X, y), Kernel.single("matern32", np.array([0.3, 0.2]), 0.01)
    trend, kept = SparseTrend.condition(kernel, rows, np.arange(240), 10), X[:, 0] < 0.7
    mean, variance, _ = trend.without(rows, np.flatnonzero(~kept)).evaluate(
        sites, variance=True, gradient=False
    )
    inducing, ridge = trend.inducing, trend.kernel.nugget
    own, seen, new = (
        oracle.correlation("matern32", inducing, each, kernel.theta)
        for each in (inducing, X[kept], sites)
    )
    normal = seen @ seen.T + ridge * own
    share = 1 - (new * (np.linalg.solve(own, new) - ridge * np.linalg.solve(normal, new))).sum(0)
    assert_allclose(mean, new.T @ np.linalg.solve(normal, seen @ y[kept]), atol=1e-3)
    assert_allclose(variance, trend.variance * trend.inflation * share, rtol=1e-2)
    assert np.abs(mean - trend.mean(sites)).max() > 0.1
