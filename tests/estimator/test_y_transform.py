import pickle
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_lagp import LocalApproxGPRegressor as Local

from ..helpers import covered, problem, rmse

X, Z, SITES, LATENT = problem(300, 2, noise=0.4, sites=1000)
NEW = np.random.default_rng(1).normal(LATENT, 0.4)
#: y from the Gaussian value, and y's expectation from the function.
CASES = {
    "log": (np.exp, lambda f: np.exp(f + 0.08)),
    "sqrt": (lambda z: (z + 2.5) ** 2, lambda f: (f + 2.5) ** 2 + 0.16),
}
every_transform = pytest.mark.parametrize("name", CASES)


@cache
def fitted(name):
    return Local(y_transform=name).fit(X, CASES[name][0](Z))


@every_transform
def test_results_are_positive_unbiased_and_covered(name):
    model, (observed, expected) = fitted(name), CASES[name]
    mean, truth = model.predict(SITES), expected(LATENT)
    assert rmse(mean, truth) < 0.15 * truth.std()
    assert mean.mean() == pytest.approx(truth.mean(), rel=0.04)
    assert model.predict_interval(SITES * 3 - 1, 0.999)[0].min() >= 0
    assert 0.92 < covered(model, SITES, observed(NEW)) < 0.98
    assert covered(model, SITES, truth, include_noise=False) > 0.85
    assert rmse(model.predict_loo()[0], observed(Z)) < 0.7 * observed(Z).std()


@every_transform
@pytest.mark.parametrize("noisy", [True, False])
def test_draws_have_the_mean_and_covariance_that_predict_gives(name, noisy):
    model, sites = fitted(name), SITES[0] + 0.05 * SITES[:4]
    mean, covariance = model.predict(sites, return_cov=True, include_noise=noisy)
    std = model.predict(sites, True, include_noise=noisy)[1]
    assert_allclose([mean, covariance.diagonal()], [model.predict(sites), std**2])
    draws = model.sample_y(sites, 200_000, include_noise=noisy)
    assert_allclose(draws.mean(axis=1), mean, rtol=0.005)
    assert_allclose(np.cov(draws), covariance, atol=0.03 * covariance.max())


@every_transform
def test_gradients_added_rows_and_saving(name):
    model = pickle.loads(pickle.dumps(fitted(name)))
    assert_array_equal(model.predict(SITES[:9]), fitted(name).predict(SITES[:9]))
    plain = Local().fit(X, Z)
    slope = model.predict(SITES[:9]) if name == "log" else 2 * (plain.predict(SITES[:9]) + 2.5)
    expected = slope[:, None] * plain.predict_gradient(SITES[:9])
    assert_allclose(model.predict_gradient(SITES[:9]), expected, rtol=0.02, atol=0.02)
    y = CASES[name][0](NEW[:100])
    assert rmse(model.partial_fit(SITES[:100], y).predict_loo()[0][300:], y) < 0.7 * y.std()


def test_known_noise_is_in_ys_units():
    truth = 1e3 * np.exp(LATENT[:200])
    y = np.random.default_rng(0).normal(truth, 0.05 * truth)
    model = Local(y_transform="log").fit(SITES[:200], y, noise_variance=(0.05 * y) ** 2)
    mean, std = model.predict(SITES[200:300], True)
    assert np.median(std / mean) == pytest.approx(0.05, rel=0.25)


@pytest.mark.parametrize(("name", "bad", "cure"), [("log", 0, "'sqrt'"), ("sqrt", -1, "None")])
def test_values_outside_the_domain_are_refused(name, bad, cure):
    y, before = np.array([1, 2, bad, 4.0]), fitted(name).predict(SITES[:3])
    for method in fitted(name).fit, fitted(name).partial_fit:
        with pytest.raises(ValueError, match=f"y_transform='{name}' needs.*row 2.*{cure}"):
            method(X[:4], y)
    assert_array_equal(fitted(name).predict(SITES[:3]), before)


@every_transform
@pytest.mark.parametrize("scale", [1e-3, 1e3])
def test_the_scale_of_the_weights_does_not_move_the_mean(name, scale):
    weight, y = np.linspace(0.5, 1.5, len(X)), CASES[name][0](Z)
    plain, scaled = (
        Local(y_transform=name).fit(X, y, sample_weight=k * weight) for k in (1, scale)
    )
    expected, sites = plain.predict(SITES), SITES[:50]
    assert rmse(expected, CASES[name][1](LATENT)) < 0.15 * expected.std()
    assert_allclose(scaled.predict(SITES), expected, rtol=0.03)
    assert_allclose(scaled.predict(sites, return_cov=True)[0], expected[:50], rtol=0.03)
    ends = [each.predict_interval(sites, include_noise=False) for each in (plain, scaled)]
    assert_allclose(*ends, rtol=0.1)


@every_transform
def test_far_from_the_rows_the_mean_lies_in_its_interval(name):
    model, far = fitted(name), np.array([[2.0, 2.0], [-1, 3], [50, -50]])
    (mean, std), (low, high) = model.predict(far, True), model.predict_interval(far)
    assert np.all((low < mean) & (mean < np.minimum(high, 2 * CASES[name][0](Z).max())))
    assert_allclose(model.predict(far, return_cov=True)[1].diagonal(), std**2)
