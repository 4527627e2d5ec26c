"""Draws at more sites than a dense covariance holds."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_lagp import LocalApproxGPRegressor
from sklearn_lagp._estimator import jointly
from sklearn_lagp.kernels import Matern

from ..helpers import problem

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
            patch.setattr(jointly, "LARGEST_SET", 0)
            draws = model.sample_y(sites, 2000, include_noise=noisy)
        std = np.sqrt(covariance.diagonal())
        correlation = covariance / np.outer(std, std)
        assert np.abs((draws.mean(axis=1) - mean) / std).max() < 0.12
        assert_allclose(draws.std(axis=1), std, rtol=0.08)
        assert np.abs(np.corrcoef(draws) - correlation).mean() < 0.05 < correlation.mean() / 2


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
