"""Each likelihood against SciPy's distributions and plain integration."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from sklearn_lagp._likelihoods import FAMILIES, Responses
from sklearn_lagp._observation.distribution import Mixture

WEIGHT = 4.0
#: Parameters; values of y; and the law of y (times its weight, for counts) at a given mean.
CASES = {
    "gaussian": ({"dispersion": 0.3}, [-1, 0.4], lambda m: stats.norm(m, (0.3 / WEIGHT) ** 0.5)),
    "student_t": ({"dispersion": 0.3}, [-9, 0.4], lambda m: stats.t(4, m, (0.3 / WEIGHT) ** 0.5)),
    "poisson": ({"noise": 0.0}, [0, 0.5, 250], lambda m: stats.poisson(WEIGHT * m)),
    "negative_binomial": ({}, [0, 0.5, 250], lambda m: stats.nbinom(2, 2 / (2 + WEIGHT * m))),
    "binomial": ({}, [0, 0.25, 1], lambda m: stats.binom(4, m)),
    "gamma": ({}, [0.01, 3], lambda m: stats.gamma(8, scale=m / 8)),
}


def family_of(name):
    return FAMILIES[name](**CASES[name][0]) if name in CASES else FAMILIES[name](0.0, 2.0, 1.4, 3.0)


@pytest.mark.parametrize("name", CASES)
def test_densities_cdfs_and_variances_are_scipys(name):
    family, y = family_of(name), np.array(CASES[name][1], dtype=float)
    data, f = Responses.of(y, WEIGHT), np.full(len(y), 0.3)
    mean, unit = family.link.inverse(f), WEIGHT if family.counts else 1
    law = CASES[name][2](mean)
    expected = law.logpmf(unit * y) if family.counts else law.logpdf(y)
    assert_allclose(family.log_density(data, f), expected)
    assert_allclose(family.cdf(data, f), law.cdf(unit * y))
    assert_allclose(family.variance(mean, data.weight), law.var() / unit**2)


@pytest.mark.parametrize("mean", [0.2, 30.0, 1e5])
def test_the_tweedie_density_has_its_cdf_and_moments(mean):
    family = family_of("tweedie")
    std = family.variance(mean, WEIGHT) ** 0.5
    y = np.linspace(max(mean - 9 * std, 0) ** 0.25, (mean + 20 * std) ** 0.25, 4001) ** 4 + 1e-30
    f = np.full(len(y), np.log(mean))
    density = np.exp(family.log_density(Responses.of(y, WEIGHT), f))
    zero = np.exp(family.log_density(Responses.of(np.zeros(1), WEIGHT), f[:1]))
    below = zero + integrate.cumulative_trapezoid(density, y, initial=0)
    assert_allclose(family.cdf(Responses.of(y, WEIGHT), f), below, atol=1e-4)
    moments = [integrate.trapezoid(density * y**k, y) for k in (1, 2)]
    assert_allclose([below[-1], *moments], [1, mean, mean**2 + std**2], rtol=1e-4)


@pytest.mark.parametrize("power", [1.1, 1.5, 1.9])
@pytest.mark.parametrize("rate", [0.5, 5.7, 13, 25, 400])
def test_the_tweedie_cdf_is_that_of_a_poisson_number_of_gammas(power, rate):
    shape, number = (2 - power) / (power - 1), np.arange(1, 700)[:, None]
    y = np.linspace(0, 3, 61)
    sums = stats.gamma.cdf(y, number * shape, scale=1 / rate / shape)
    expected = np.exp(-rate) + (stats.poisson.pmf(number, rate) * sums).sum(axis=0)
    found = FAMILIES["tweedie"](power=power).cdf(Responses.of(y, rate * (2 - power)), 0 * y)
    assert_allclose(found, expected, atol=1e-5)


@pytest.mark.parametrize(
    ("name", "law"), [("poisson", stats.poisson(37 / 2)), ("binomial", stats.binom(37, 0.5))]
)
def test_a_rate_in_single_precision_is_its_count(name, law):
    counts, zeros = np.arange(38), np.zeros(38)
    family = FAMILIES[name](noise=0.0)
    found = Mixture(family, zeros + np.log(0.5) * (name == "poisson"), zeros, zeros + 37)
    assert_allclose(found.cdf(np.float32(counts / 37).astype(float), counts), law.cdf(counts))
    assert_allclose(found.cdf((counts - 1e-6) / 37, counts), law.cdf(counts - 1))


@pytest.mark.parametrize("name", FAMILIES)
def test_draws_follow_the_cdf(name):
    family, f = family_of(name), np.full(100_000, 0.3)
    draws = family.draw(family.link.inverse(f), np.full(len(f), WEIGHT), np.random.default_rng(0))
    y = np.quantile(draws, [0.1, 0.5, 0.9], method="lower")
    expected = family.cdf(Responses.of(y, WEIGHT), f[:3])
    assert_allclose((draws[:, None] <= y).mean(axis=0), expected, atol=0.006)


@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.parametrize(("mean", "variance"), [(0.5, 1), (-3, 0.01), (2, 40)])
def test_the_moments_given_y_are_those_of_plain_integration(name, mean, variance):
    family, f = family_of(name), np.linspace(-60, 60, 240_001)
    values = CASES[name][1] if name in CASES else [0, 0.1, 40]
    for y, side in [(y, 0) for y in values] + [(0.4, -1), (0.4, 1)] * (name == "gaussian"):
        data = Responses.of(np.array([y], dtype=float), WEIGHT, side)
        logs = stats.norm.logpdf(f, mean, variance**0.5)
        if side:
            logs += stats.norm.logcdf(side * (f - y), 0, (0.3 / WEIGHT) ** 0.5)
        else:
            logs += family.log_density(data, f)
        weight = np.exp(logs - logs.max())
        centre = np.average(f, weights=weight)
        spread = np.average((f - centre) ** 2, weights=weight)
        mass, found, left = family.moments(data, np.array([mean]), np.array([variance]))
        assert_allclose(mass, logs.max() + np.log(weight.sum() * 5e-4), atol=0.005)
        assert_allclose(found, centre, atol=0.01 * spread**0.5)
        assert_allclose(left, spread, rtol=0.03)
