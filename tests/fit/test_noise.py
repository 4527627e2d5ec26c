"""Noise that varies: learned at each site, or known for each row."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.compose import TransformedTargetRegressor
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel
from sklearn.preprocessing import StandardScaler

from sklearn_lagp import FixedTheta, LocalApproxGPRegressor, metrics

from ..helpers import covered, problem, rmse, wave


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
    kernel = ConstantKernel(target.predictor.data.variance * target.output.width**2) * RBF(0.3)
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


def loudness(X):
    return 0.02 * np.exp(3 * X[:, 1])


def replicated(places, copies, seed=0):
    X = np.random.default_rng(seed).random((places, 2)).repeat(copies, axis=0)
    return X, np.random.default_rng(seed + 1).normal(wave(X), loudness(X))


def noise_of(model, sites):
    stds = [model.predict(sites, True, include_noise=noisy)[1] for noisy in (True, False)]
    return np.sqrt(stds[0] ** 2 - stds[1] ** 2)


@pytest.mark.parametrize(
    ("places", "copies", "patches"), [(40, 30, False), (200, 5, True), (1200, 4, False)]
)
def test_a_local_nugget_follows_the_spread_among_replicates(places, copies, patches):
    (X, y), sites = replicated(places, copies), problem(sites=1000, seed=9)[2]
    model, plain = (
        LocalApproxGPRegressor(nugget=each, patches=patches).fit(X, y) for each in ("local", "auto")
    )
    assert rmse(model.predict(sites), wave(sites)) < rmse(plain.predict(sites), wave(sites))
    assert rmse(np.log(noise_of(model, sites)), np.log(loudness(sites))) < 0.25
    new = np.random.default_rng(5).normal(wave(sites), loudness(sites))
    for half in sites[:, 1] < 0.5, sites[:, 1] > 0.5:
        assert covered(model, sites[half], new[half]) > 0.9


def test_that_noise_reaches_joint_predictions_added_rows_and_held_out_ones():
    (X, y), more, sites = replicated(60, 10), replicated(30, 10, seed=3), problem()[2]
    model = LocalApproxGPRegressor(nugget="local").fit(X, y).partial_fit(*more)
    assert_allclose(noise_of(model, sites), loudness(sites), rtol=0.4)
    variance = model.predict(sites, return_cov=True)[1].diagonal()
    assert_allclose(variance, model.predict(sites, True)[1] ** 2)
    assert_allclose(model.predict_loo()[1][600:], loudness(more[0]), rtol=0.6)
    assert rmse(model.predict(sites), wave(sites)) < 0.03


@pytest.mark.parametrize("transform", [None, "log"])
def test_rounding_counts_as_error_where_neighbours_share_it(transform):
    def height(X):
        return 100 + 2 * X[:, 0] + 0.6 * np.sin(3 * X[:, 1])

    X, y, sites, truth = problem(2000, sites=1000, function=height)
    model = LocalApproxGPRegressor(y_transform=transform).fit(X, np.round(y))
    assert covered(model, sites, truth, include_noise=False) > 0.9
    assert 0.28 < np.median(model.predict(sites, True)[1]) < 0.35
    assert rmse(model.predict(sites), truth) < 0.3
    assert "rounded to steps of 1\n" in model.summary()


def test_known_noise_in_other_units_is_named():
    X, y, _, _ = problem(100, noise=0.1)
    model = TransformedTargetRegressor(LocalApproxGPRegressor(), transformer=StandardScaler())
    with pytest.warns(UserWarning, match="noise_variance is typically 100.*TransformedTarget"):
        model.fit(X, 100 * y, noise_variance=100.0)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        LocalApproxGPRegressor().fit(
            X, np.random.default_rng(0).normal(size=100), noise_variance=1.5
        )
