"""Covariances and draws."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

from sklearn_lagp import FixedTheta, LocalApproxGPRegressor

from ..helpers import problem

FIXED = LocalApproxGPRegressor.classic(n=15, inference=FixedTheta(0.2))


@pytest.mark.parametrize("include_noise", [True, False])
def test_the_covariance_agrees_with_pointwise_results(trended, include_noise):
    model, X, _, sites, _ = trended
    path = np.vstack([np.linspace(sites[0], sites[1], 60), sites[0], X[0], X[0] + 100])
    mean, cov = model.predict(path, return_cov=True, include_noise=include_noise)
    pointwise = model.predict(path, return_std=True, include_noise=include_noise)
    assert_array_equal(mean, pointwise[0])
    assert_allclose(np.sqrt(cov.diagonal()), pointwise[1])
    assert_array_equal(cov, cov.T)
    correlation = cov / np.outer(pointwise[1], pointwise[1])
    assert np.linalg.eigvalsh(correlation).min() > -1e-12
    assert correlation[0, 60] < 0.9 if include_noise else correlation[0, 60] > 0.999


def test_local_designs_give_nearly_the_exact_covariance():
    X, y, _, _ = problem(200)
    path = np.linspace([0.1, 0.2], [0.9, 0.7], 40)
    local, exact = (
        clone(FIXED).set_params(n=n, kernel="matern32").fit(X, y).predict(path, return_cov=True)[1]
        for n in (40, 200)
    )
    local, exact = (
        cov / np.sqrt(np.outer(cov.diagonal(), cov.diagonal())) for cov in (local, exact)
    )
    assert_allclose(local, exact, atol=0.02)


def test_samples_follow_the_covariance(trended):
    model, _, _, sites, _ = trended
    path = np.linspace(sites[0], sites[1], 6)
    mean, cov = model.predict(path, return_cov=True)
    draws = model.sample_y(path, 20_000, random_state=1)
    assert_allclose(draws.mean(axis=1), mean, atol=0.05 * cov.max() ** 0.5)
    assert_allclose(np.cov(draws), cov, atol=0.05 * cov.max())
    assert_array_equal(model.sample_y(path), model.sample_y(path))
    assert model.sample_y(path).shape == (6, 1)
