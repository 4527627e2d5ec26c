"""`predict_distribution` of Gaussian models."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from sklearn_lagp import LocalApproxGPRegressor as Local
from sklearn_lagp import metrics

from ..helpers import problem

X, y, SITES, TRUTH = problem(900, noise=0.2, sites=1500)
NEW = np.random.default_rng(1).normal(TRUTH, 0.2)


def curves(z):
    return np.outer(z, np.linspace(1, 2, 6)) + np.random.default_rng(len(z)).normal(
        0, 0.1, (len(z), 6)
    )


#: A model, and y from the Gaussian value.
CASES = {
    "default": (Local(), np.asarray),
    "classic": (Local.classic(n=30, nugget=0.05), np.asarray),
    "log": (Local(y_transform="log"), np.exp),
    "sqrt": (Local(y_transform="sqrt", patches=True), lambda z: (z + 3) ** 2),
    "two outputs": (Local(), lambda z: np.column_stack([z, -10 * z])),
    "components": (Local(n_components=1), curves),
}


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("noisy", [True, False])
def test_it_agrees_with_itself_with_the_other_methods_and_with_new_data(name, noisy):
    model, observed = CASES[name][0].fit(X, CASES[name][1](y)), CASES[name][1](NEW)
    found = model.predict_distribution(SITES, include_noise=noisy)
    assert_array_equal([found.mean(), found.std()], model.predict(SITES, True, include_noise=noisy))
    for level in 0.3, 0.999:
        low, high = model.predict_interval(SITES, level, include_noise=noisy)
        assert_allclose(found.interval(level), [low, high], atol=1e-9)
        assert_allclose([found.cdf(low), found.sf(high)], (1 - level) / 2, rtol=1e-6)
    at, step = found.ppf(0.3), 1e-3 * found.std()
    slope = (found.cdf(at + step) - found.cdf(at - step)) / 2 / step
    assert_allclose(np.exp(found.logpdf(at)), slope, rtol=0.01)
    assert_array_equal(
        found.cdf(np.array([-np.inf, np.inf])[:, None, None]).mean(axis=(1, 2)), [0, 1]
    )
    if noisy:
        assert stats.kstest(found.cdf(observed).ravel(), "uniform").statistic < 0.06


def test_without_calibration_it_is_students():
    model = Local.classic(n=10, nugget=0.05).fit(X, y)
    out, found = model.predict_local(SITES), model.predict_distribution(SITES)
    law = stats.t(out.df, out.mean, out.std * np.sqrt(1 - 2 / out.df))
    assert_allclose(found.logpdf(NEW), law.logpdf(NEW), atol=1e-4)
    assert_allclose(found.sf(NEW + 5), law.sf(NEW + 5), rtol=1e-5)
    for name, metric in ("crps", metrics.crps), ("interval", metrics.interval_score):
        score = getattr(metrics, f"{name}_scorer")(model, SITES, NEW)
        assert -score == pytest.approx(metric(NEW, out.mean, out.std, out.df), rel=1e-3)


def test_a_weight_divides_the_noise_and_a_zero_has_a_probability():
    model = Local().fit(X, y)
    one, four = (model.predict_distribution(SITES, sample_weight=each).var() for each in (1, 4))
    assert_allclose(one - four, 0.75 * (one - model.predict_distribution(SITES, False).var()))
    found = Local(y_transform="sqrt").fit(X, y.clip(0) ** 2).predict_distribution(SITES)
    assert found.cdf(0).max() > 0.3 > found.cdf(-1e-9).max()
    assert_allclose(np.exp(found.logpdf(0)), found.cdf(0))


def test_bad_arguments_and_no_sites():
    model = Local.classic(n=5).fit(X, y)
    found = model.predict_distribution(SITES[:3])
    for call, message in [
        (lambda: found.ppf(95), "probabilities from 0 to 1"),
        (lambda: found.cdf(np.nan), "contains NaN"),
        (lambda: found.cdf([1, 2]), "has shape"),
        (lambda: model.predict_distribution(SITES[:2], sample_weight=[0, 1]), "weight 0"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    assert model.predict_distribution(SITES[:0]).median().shape == (0,)
