"""Skewed distributions of averages."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from sklearn_lagp import LocalApproxGPRegressor as Local

from ..helpers import problem, quick_only_for

X, y, SITES, _ = problem(80, noise=0.3, sites=120)
SITES, REGIONS, WEIGHTS = 0.8 + 0.4 * SITES, np.arange(120) % 2, 1 + np.arange(120) % 5
SHARES = np.array([(k == REGIONS) * WEIGHTS / WEIGHTS[k::2].sum() for k in range(2)])
COUNTS = np.random.default_rng(0).poisson(np.exp(y))
SKEWED = {
    "log": lambda: Local(y_transform="log").fit(X, np.exp(2 * y)),
    "sqrt": lambda: Local(y_transform="sqrt").fit(X, (y + 3) ** 2),
    "poisson": lambda: Local(likelihood="poisson").fit(X, COUNTS),
    "rare": lambda: Local(likelihood="binomial").fit(X, COUNTS > 2),
    "common": lambda: Local(likelihood="binomial").fit(X, COUNTS < 3),
    "several": lambda: Local(y_transform="log").fit(X, np.exp(np.column_stack([y, -2 * y]))),
}


@pytest.mark.parametrize("name", quick_only_for("log", SKEWED))
def test_its_quantiles_are_those_of_averaged_draws(name):
    model = SKEWED[name]()
    law = model.average_distribution(SITES, REGIONS, WEIGHTS)
    assert_array_equal(
        [law.mean(), law.std()], model.predict_average(SITES, REGIONS, WEIGHTS, True)
    )
    draws = np.tensordot(SHARES, model.sample_y(SITES, 20_000, include_noise=False), 1)
    for q, slack in (0.025, 0.02), (0.5, 0.05), (0.975, 0.02):
        assert_allclose((draws < law.ppf(q)[..., None]).mean(axis=-1), q, atol=slack)
        assert_allclose(law.cdf(law.ppf(q)), q, rtol=1e-4)
    assert_allclose(law.ppf(0), 0, atol=1e-15)
    assert_allclose(law.ppf(1), 1 if name in ("rare", "common") else np.inf)


@pytest.mark.parametrize("options", [{}, {"n_components": 1}])
def test_a_gaussian_average_is_gaussian(options):
    model = Local(**options).fit(X, np.column_stack([y, y + X[:, 0]]))
    law = model.average_distribution(SITES, REGIONS)
    exact = stats.norm(*model.predict_average(SITES, REGIONS, return_std=True))
    assert_allclose(law.interval(0.9), exact.interval(0.9))
    assert_allclose(law.logpdf(exact.ppf(0.2)), exact.logpdf(exact.ppf(0.2)), atol=1e-4)


@pytest.mark.parametrize("likelihood", ["poisson", "binomial"])
def test_a_survey_that_found_nothing_has_an_upper_limit(likelihood):
    low, high = Local(likelihood=likelihood).fit(X, 0 * y).average_distribution(X).interval()
    assert 0 <= low < 1 / len(X) / 10 < high < 0.1
