"""Curves as outputs."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_lagp import LocalApproxGPRegressor, OutlierWarning

from ..helpers import covered, problem, rmse

X, _, SITES, _ = problem(90, sites=200)


def curves(X, outputs=300):
    t = np.linspace(0, 1, outputs)
    return (1 + X[:, :1]) * np.cos((3 + 4 * X[:, 1:]) * t)


@pytest.fixture(scope="module")
def two():
    return LocalApproxGPRegressor(n_components=2).fit(X, curves(X))


def test_auto_takes_few_components_and_loses_little():
    model = LocalApproxGPRegressor(n_components="auto").fit(X, curves(X))
    assert 3 < model.n_components_ == len(model.kernel_) < 12
    assert rmse(model.predict(SITES), curves(SITES)) < 1e-4
    assert 0.85 < covered(model, SITES, curves(SITES)) < 0.995


def test_the_std_includes_what_is_left_out(two):
    mean, std = two.predict(SITES, return_std=True, include_noise=False)
    assert 0.02 < rmse(mean, curves(SITES)) < 0.2
    assert_allclose(rmse(std, 0), rmse(mean, curves(SITES)), rtol=0.25)
    assert 0.9 < covered(two, SITES, curves(SITES)) < 0.995


def test_noise_is_left_out_of_the_model_and_of_the_functions_std():
    rng = np.random.default_rng(0)
    model = LocalApproxGPRegressor(n_components="auto").fit(X, rng.normal(curves(X), 0.1))
    (mean, std), latent = (
        model.predict(SITES, True),
        model.predict(SITES, True, include_noise=False),
    )
    assert model.n_components_ < 7
    assert rmse(mean, curves(SITES)) < 0.04
    assert_allclose(rmse(std, 0), 0.1, rtol=0.15)
    assert rmse(latent[1], 0) < 0.05


def test_every_method_speaks_of_the_outputs(two):
    sites = SITES[:9]
    mean, std = two.predict(sites, return_std=True)
    same, covariance = two.predict(sites, return_cov=True)
    assert_allclose([same, np.sqrt(covariance.diagonal().T)], [mean, std], rtol=1e-6)
    assert_array_equal(two.predict(sites[3:4], True), [mean[3:4], std[3:4]])
    assert_array_equal(pickle.loads(pickle.dumps(two)).predict_local(sites).mean, mean)
    draws = two.sample_y(sites, 800)
    assert_allclose(draws.std(axis=2), std, rtol=0.15)
    slope = (
        two.predict(sites + np.array([0, 1e-3])) - two.predict(sites - np.array([0, 1e-3]))
    ) / 2e-3
    assert_allclose(two.predict_gradient(sites)[:, 1], slope, atol=1e-2)
    assert rmse(two.predict_loo()[0], curves(X)) < 0.2
    assert two.summary().startswith("300 outputs through 2 components")
    assert two.outliers_.shape == (90, 300)


def test_rows_come_one_batch_at_a_time_with_weights_and_patches():
    model, Y = LocalApproxGPRegressor(n_components=5, patches=True), curves(X, 20)
    Y[50] = 1e6
    for rows in np.split(np.arange(90), [1, 8, 30]):
        model.partial_fit(X[rows], Y[rows], sample_weight=1.0 * (rows != 50))
    mean, std = model.predict(SITES, return_std=True)
    assert rmse(mean, curves(SITES, 20)) < 0.01
    assert std.max() < 0.1
    with pytest.raises(ValueError, match="has 7 targets, but the model has 20"):
        model.partial_fit(X, curves(X, 7))


def test_a_gross_error_marks_its_row():
    Y = curves(X, 30)
    Y[7, 3] = -9999
    with pytest.warns(OutlierWarning, match="-9999, in rows 7"):
        model = LocalApproxGPRegressor(n_components=6).fit(X, Y)
    assert rmse(model.predict(SITES), curves(SITES, 30)) < 0.05


def test_one_output_and_constant_ones_need_no_components():
    assert not hasattr(LocalApproxGPRegressor(n_components=1).fit(X, X[:, 0]), "components_")
    model = LocalApproxGPRegressor(n_components="auto").fit(X, np.tile([1.0, 2, 3], (90, 1)))
    assert_allclose(model.predict(SITES[:1]), [[1, 2, 3]])


@pytest.mark.parametrize(
    ("options", "noise", "message"),
    [
        ({"n_components": 0}, None, "n_components must be"),
        ({"n_components": "all"}, None, "n_components must be"),
        ({"n_components": 9}, None, "more than y's 4 outputs"),
        ({"n_components": 2}, 0.1, "clashes with noise_variance"),
    ],
)
def test_bad_settings(options, noise, message):
    with pytest.raises(ValueError, match=message):
        LocalApproxGPRegressor(**options).fit(X, 3 + curves(X, 4), noise_variance=noise)


@pytest.mark.parametrize("transform", ["log", "sqrt"])
def test_under_a_transform_the_methods_agree_with_the_draws(transform):
    rng, inverse = np.random.default_rng(0), {"log": np.exp, "sqrt": np.square}[transform]
    Y, sites = rng.normal(4 + curves(X, 6), 0.15), rng.random((5, X.shape[1]))
    model = LocalApproxGPRegressor(n_components=2, y_transform=transform).fit(X, inverse(Y))
    plain = LocalApproxGPRegressor(n_components=2).fit(X, Y)
    assert_allclose(
        model.predict_interval(sites), inverse(plain.predict_interval(sites)), rtol=1e-4
    )
    for noisy in False, True:
        mean, std = model.predict(sites, True, include_noise=noisy)
        draws = model.sample_y(sites, 20_000, include_noise=noisy)
        assert_allclose([draws.mean(axis=2), draws.std(axis=2)], [mean, std], rtol=0.03)
        found, covariance = model.predict(sites, return_cov=True, include_noise=noisy)
        assert_allclose([found, np.diagonal(covariance).T], [mean, std**2], rtol=1e-6)
        ends = model.predict_distribution(sites, noisy).interval(0.8)
        assert_allclose(ends, model.predict_interval(sites, 0.8, include_noise=noisy), rtol=1e-6)
    step = 1e-5 * np.eye(X.shape[1])[0]
    slope = (model.predict(sites + step) - model.predict(sites - step)) / 2e-5
    assert_allclose(model.predict_gradient(sites)[:, 0], slope, rtol=0.02, atol=0.02 * slope.std())
    model.partial_fit(sites, inverse(4 + curves(sites, 6)))
    plain.partial_fit(sites, 4 + curves(sites, 6))
    assert_allclose(model.predict_loo()[0], inverse(plain.predict_loo()[0]), rtol=0.06)
    with pytest.raises(ValueError, match="predict_average clashes"):
        model.predict_average(sites)
    with pytest.raises(ValueError, match="needs y"):
        model.fit(X, -Y)


@pytest.mark.slow
def test_intervals_cover_all_along_a_curve_whose_peak_moves():
    def peaks(X):
        return np.exp(
            -(((np.linspace(0, 1, 60) - 0.2 - 0.4 * X[:, :1] ** 2) / (0.05 + 0.1 * X[:, 1:])) ** 2)
        )

    held = []
    for rng in map(np.random.default_rng, range(4)):
        runs, sites = rng.random((80, 2)), rng.random((400, 2))
        low, high = (
            LocalApproxGPRegressor(n_components="auto")
            .fit(runs, peaks(runs))
            .predict_interval(sites)
        )
        held.append((low <= peaks(sites)) & (peaks(sites) <= high))
    assert np.mean(held, axis=(0, 1)).min() > 0.9
    assert np.mean(held) < 0.99
