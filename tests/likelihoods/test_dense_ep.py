"""Models with a fixed kernel, against dense and sequential expectation propagation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from sklearn.gaussian_process.kernels import ConstantKernel, Matern

from sklearn_lagp import LocalApproxGPClassifier, LocalApproxGPRegressor

from ..helpers import problem, rmse

pytestmark = pytest.mark.slow

KERNEL = ConstantKernel(2.0, "fixed") * Matern(0.3, "fixed", nu=2.5)
GRID = np.linspace(-9, 9, 1201)


def dense_ep(X, likelihood, sites):
    """Rasmussen and Williams' algorithm 3.5, with moments summed over a grid."""
    K = KERNEL(X)
    covariance, (tau, nu) = K.copy(), np.zeros((2, len(X)))
    for i in np.tile(np.arange(len(X)), 5):
        variance = 1 / (1 / covariance[i, i] - tau[i])
        mean = variance * (covariance[i] @ nu / covariance[i, i] - nu[i])
        f = mean + variance**0.5 * GRID
        weight = np.exp(-(GRID**2) / 2) * likelihood(i, f)
        moved = np.average(f, weights=weight)
        left = np.average((f - moved) ** 2, weights=weight)
        change, column = 1 / left - 1 / variance - tau[i], covariance[i].copy()
        tau[i], nu[i] = tau[i] + change, moved / left - mean / variance
        covariance -= change / (1 + change * column[i]) * np.outer(column, column)
    across, solver = KERNEL(sites, X), np.linalg.inv(np.eye(len(X)) + tau[:, None] * K)
    return across @ solver @ nu, 2 - np.einsum("ij,ij->i", across @ solver * tau, across)


def latent_of(model, sites, forward):
    """The function's median and its std on the link's scale."""
    found = model.predict_distribution(sites, include_noise=False)
    low, middle = forward(found.ppf([[special.ndtr(-1)], [0.5]]))
    return middle, (middle - low) ** 2


def fixed(n, **options):
    return LocalApproxGPRegressor(n, kernel=KERNEL, calibrate=False, **options)


#: With all the rows in each design, and with 50 of them.
sizes = pytest.mark.parametrize(("rows", "n", "tolerance"), [(200, 200, 0.01), (600, 50, 0.3)])


def check(found, expected, tolerance):
    """The tolerance is in posterior stds."""
    assert rmse(found[0] / expected[1] ** 0.5, expected[0] / expected[1] ** 0.5) < tolerance * 2
    assert_allclose(np.median(found[1] / expected[1]), 1, rtol=tolerance * 1.5)
    assert expected[0].std() > 2 * np.median(expected[1]) ** 0.5


@sizes
def test_counts(rows, n, tolerance):
    X, f, sites, _ = problem(rows)
    exposure = np.linspace(0.5, 3, rows)
    counts = np.random.default_rng(0).poisson(exposure * np.exp(f))
    model = fixed(n, likelihood="poisson", nugget=0)
    model.fit(X, counts / exposure, sample_weight=exposure)
    expected = dense_ep(
        X, lambda i, f: stats.poisson.pmf(counts[i], exposure[i] * np.exp(f)), sites
    )
    check(latent_of(model, sites, np.log), expected, tolerance)


@sizes
def test_classes(rows, n, tolerance):
    X, f, sites, _ = problem(rows)
    labels = np.random.default_rng(0).random(rows) < special.expit(2 * f)
    model = LocalApproxGPClassifier(n, kernel=KERNEL, calibrate=False).fit(X, labels)
    mean, variance = dense_ep(X, lambda i, f: special.expit(f if labels[i] else -f), sites)
    check(model.latent_mean_and_variance(sites), (mean, variance), tolerance)
    chance = special.expit(mean + variance**0.5 * GRID[:, None])
    expected = np.average(chance, axis=0, weights=np.exp(-(GRID**2) / 2))
    assert rmse(model.predict_proba(sites)[:, 1], expected) < tolerance / 5


@sizes
def test_censored_values_with_copies(rows, n, tolerance):
    X, f, sites, _ = problem(rows)
    X[-40:], f[-40:] = X[:40], f[:40]
    y = np.random.default_rng(0).normal(f, 0.1**0.5)
    side, y = (y > 1.2) * 1 - (y < 0), y.clip(0, 1.2)

    def likelihood(i, f):
        z = (f - y[i]) / 0.1**0.5
        return special.ndtr(side[i] * z) if side[i] else np.exp(-(z**2) / 2)

    model = fixed(n, nugget=0.05).fit(X, y, censored=side)
    check(latent_of(model, sites, np.asarray), dense_ep(X, likelihood, sites), tolerance)
