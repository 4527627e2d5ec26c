"""Draws and covariances at more sites, or more scattered ones, than one block holds."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_lagp import LocalApproxGPRegressor, datasets
from sklearn_lagp.kernels import Matern

from ..helpers import problem, small_blocks

MODELS = {
    "local": {"kernel": "matern32", "mean": "constant"},
    "patches": {"kernel": "matern12", "mean": "constant", "patches": True},
    "exact trend": {},
    "trend and local": {"mean": "subset", "nugget": 0.5, "kernel": "matern32"},
    "two terms": {"kernel": Matern(columns=0) + Matern()},
    "baseline and transform": {"mean": "linear", "y_transform": "log"},
}


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_sequential_draws_match_the_dense_covariance(name, monkeypatch):
    X, y, points, _ = problem(150, noise=0.1, sites=300)
    model, sites = LocalApproxGPRegressor(**MODELS[name]).fit(X, y + 4), 0.9 + 0.25 * points
    for noisy in False, True:
        mean, covariance = model.predict(sites, return_cov=True, include_noise=noisy)
        with monkeypatch.context() as patch:
            small_blocks(patch, 32)
            draws = model.sample_y(sites, 2000, include_noise=noisy)
        std = np.sqrt(covariance.diagonal())
        correlation = covariance / np.outer(std, std)
        assert np.abs((draws.mean(axis=1) - mean) / std).max() < 0.12
        assert_allclose(draws.std(axis=1), std, rtol=0.08)
        assert np.abs(np.corrcoef(draws) - correlation).mean() < 0.03 < correlation.mean() / 2


@pytest.mark.slow
@pytest.mark.parametrize("patches", [False, True])
@pytest.mark.parametrize("window", [0.1, 1])
def test_draws_match_the_covariance_on_smooth_exact_data(patches, window):
    X, y = datasets.make_wave2d(5000, random_state=0)
    model = LocalApproxGPRegressor(patches=patches).fit(X, y)
    sites = window * np.random.default_rng(0).random((6000, 2))
    near = np.argsort(np.hypot(*(sites - window / 2).T))[:400:2]
    covariance = model.predict(sites[near], return_cov=True, include_noise=False)[1]
    draws, std = (
        model.sample_y(sites, 2000, include_noise=False)[near],
        covariance.diagonal() ** 0.5,
    )
    correlation = covariance / np.outer(std, std)
    assert np.std(np.corrcoef(draws) - correlation) < 0.06 < np.std(correlation) / 2
    assert_allclose(draws.std(axis=1), std, rtol=0.03)


def test_the_covariance_of_scattered_sites_keeps_that_of_near_ones():
    X, y, sites, _ = problem(40_000, noise=0.1, sites=900)
    sites[450:] = sites[:450] + 0.002
    model = LocalApproxGPRegressor.classic(search="nn", kernel="matern32", nugget=0.01).fit(X, y)
    mean, covariance = model.predict(sites, return_cov=True, include_noise=False)
    pointwise, std = model.predict(sites, return_std=True, include_noise=False)
    assert_array_equal(mean, pointwise)
    assert_allclose(covariance.diagonal(), std**2)
    assert np.linalg.eigvalsh(covariance)[0] > 0
    few = np.r_[:50, 450:500]
    exact, unit = (
        model.predict(sites[few], False, True, include_noise=False)[1],
        np.outer(*[std[few]] * 2),
    )
    assert_allclose(covariance[np.ix_(few, few)] / unit, exact / unit, atol=0.03)
    assert np.diagonal(exact / unit, 50).min() > 0.5


def test_many_sites_repeat_exactly_and_show_progress(capsys):
    X, y, sites, _ = problem(300, noise=0.1, sites=6000)
    sites[-1] = sites[0]
    model = LocalApproxGPRegressor(10, kernel="matern12", mean="constant", patches=True)
    draws = model.fit(X, np.column_stack([y, -y])).sample_y(sites, 3, include_noise=False)
    assert draws.shape == (6000, 2, 3)
    assert_array_equal(draws[0], draws[-1])
    mean, std = model.predict(sites, return_std=True, include_noise=False)
    assert 0.85 < np.std((draws - mean[..., None]) / std[..., None]) < 1.15
    assert not capsys.readouterr().err
    again = model.set_params(n_jobs=2, verbose=1).sample_y(sites, 3, include_noise=False)
    assert_array_equal(again, draws)
    assert "simulate: 100%" in capsys.readouterr().err
