"""Averages over regions, and their errors."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern

from sklearn_lagp import LocalApproxGPRegressor as Local
from sklearn_lagp._model import averages

from ..helpers import problem, quick_only_for, small_blocks
from ..joint.cases import assays
from ..surveys import random_field

X, y, SITES, _ = problem(150, noise=0.1, sites=300)
SITES = 0.7 + 0.45 * SITES  # some lie outside the rows
REGIONS = np.where(SITES[:, 0] < 0.9, "west", "east")
WEIGHTS = np.arange(300) % 4.0
SHARES = np.array([(name == REGIONS) * WEIGHTS for name in ("east", "west")])
SHARES /= SHARES.sum(axis=1, keepdims=True)


def test_it_is_block_kriging_under_an_exact_gp():
    kernel = Matern(0.3, "fixed", nu=1.5)
    model = Local(
        150, kernel=1.0 * kernel, mean="zero", nugget=0, calibrate=False, inference="global"
    )
    model.fit(X, y, noise_variance=0.01)
    exact = GaussianProcessRegressor(model.covariance_, alpha=0.01, optimizer=None).fit(X, y)
    mean, covariance = exact.predict(SITES - 0.3, return_cov=True)
    expected = SHARES @ mean, np.diag(SHARES @ covariance @ SHARES.T) ** 0.5
    assert_allclose(model.predict_average(SITES - 0.3, REGIONS, WEIGHTS, True), expected, rtol=1e-4)


LOCAL = {"mean": "constant", "kernel": "matern32"}
COUNTS = np.random.default_rng(0).poisson(np.exp(1 + y))
MODELS = {
    "local": lambda: Local(**LOCAL).fit(X, y),
    "default": lambda: Local().fit(X, y),
    "rays": lambda: Local(20, search="rays", **LOCAL).fit(X, y, sample_weight=1 + X[:, 0]),
    "patches": lambda: Local(20, patches=True, **LOCAL).fit(X, y),
    "trend": lambda: Local(mean="subset", nugget=0.5, kernel="matern32").fit(X, y),
    "slopes": lambda: Local(mean="linear").fit(X, y + 9 * X[:, 0]),
    "log": lambda: Local(y_transform="log", **LOCAL).fit(X, np.exp(3 * y)),
    "sqrt": lambda: Local(y_transform="sqrt").fit(X, y**2),
    "poisson": lambda: Local(likelihood="poisson").fit(X, COUNTS),
    "binomial": lambda: Local(likelihood="binomial").fit(X, COUNTS > 3),
    "censored": lambda: Local().fit(X, np.maximum(y, 0), censored=y < 0),
    "added rows": lambda: Local(**LOCAL).fit(X[:99], y[:99]).partial_fit(X[99:], y[99:]),
    "several": lambda: Local(**LOCAL).fit(X, np.column_stack([y, y**2])),
    "components": lambda: Local(n_components=1).fit(X, np.column_stack([y, y + X[:, 0] ** 2])),
    "joint": lambda: Local(outputs="joint", mean="constant").fit(*assays(dear=30, cheap=150)[:2]),
    "huge": lambda: Local(**LOCAL).fit(X, 1e140 * y),
}


@pytest.mark.parametrize("name", quick_only_for("log", MODELS))
def test_it_agrees_with_the_covariance_in_one_block_and_in_many(name, monkeypatch):
    model = MODELS[name]()
    mean, covariance = model.predict(SITES, return_cov=True, include_noise=False)
    std = np.sqrt(np.einsum("ri,ij...,rj->r...", SHARES, covariance, SHARES))
    found = model.predict_average(SITES, REGIONS, WEIGHTS, return_std=True)
    assert_allclose(found[0], SHARES @ mean, rtol=1e-9)
    assert_allclose(found[1], std, rtol=0.01)
    assert_allclose(model.predict_average(SITES, REGIONS, WEIGHTS), found[0], rtol=1e-12)
    small_blocks(monkeypatch, 16)
    assert_allclose(model.predict_average(SITES, REGIONS, WEIGHTS, True)[1], std, rtol=0.05)


@pytest.mark.parametrize("name", quick_only_for("log", ["default", "trend", "log", "joint"]))
def test_samples_of_many_sites_give_the_std_of_all(name):
    model, rng = MODELS[name](), np.random.default_rng(0)
    sites, weights = 0.7 + 0.45 * rng.random((1100, 2)), rng.exponential(size=1100)
    mean, covariance = model.predict(sites, return_cov=True, include_noise=False)
    shares, found = weights / weights.sum(), model.predict_average(sites, None, weights, True)
    assert_allclose(found[0][0], shares @ mean, rtol=1e-9)
    assert_allclose(found[1][0], np.einsum("i,ij...,j", shares, covariance, shares) ** 0.5, 0.05)
    assert_allclose(model.predict_average(sites[::-1], None, weights[::-1], True), found)


def test_errors_that_no_sample_can_show_still_average_out():
    X, y, sites, _ = problem(20_000, noise=0.1, sites=1100)
    model = Local.classic(n=10, search="nn", kernel="matern12", nugget=0.01).fit(X, y)
    covariance = model.predict(sites, return_cov=True, include_noise=False)[1]
    assert_allclose(
        model.predict_average(sites, return_std=True)[1], covariance.mean() ** 0.5, 0.02
    )


def test_a_log_normal_average_has_the_moments_of_its_draws():
    model = Local(y_transform="log", **LOCAL).fit(X, np.exp(2 * y))
    draws = SHARES @ model.sample_y(SITES, 40_000, include_noise=False)
    found = model.predict_average(SITES, REGIONS, WEIGHTS, True)
    assert_allclose(found, [draws.mean(axis=1), draws.std(axis=1)], rtol=0.04)


@pytest.fixture(scope="module")
def model():
    return Local(20, **LOCAL).fit(X, y)


def test_regions_of_one_site_and_of_its_copies_are_that_site(model):
    expected = np.array(model.predict(SITES[:9], True, include_noise=False))[:, ::-1]
    assert_allclose(model.predict_average(SITES[:9], -np.arange(9), None, True), expected)
    copies, labels = SITES[:9].repeat(3, axis=0), -np.arange(9).repeat(3)
    assert_allclose(model.predict_average(copies, labels, None, True), expected)
    assert model.predict_average(SITES).shape == (1,)


def test_order_batches_and_threads_do_not_matter(model, monkeypatch):
    small_blocks(monkeypatch, 16)
    given = SITES.copy(), pd.Series(REGIONS, dtype="category"), WEIGHTS.copy()
    expected = model.predict_average(*given, True)
    assert_array_equal(given[0], SITES)
    assert_array_equal(given[2], WEIGHTS)
    assert_allclose(
        model.predict_average(SITES[::-1], REGIONS[::-1], WEIGHTS[::-1], True), expected
    )
    threaded = Local(20, n_jobs=2, **LOCAL).fit(X, y)
    assert_array_equal(threaded.predict_average(*given, True), expected)
    monkeypatch.setattr(averages, "_BATCH", 50)
    assert_allclose(model.predict_average(*given, True), expected, rtol=0.02)


def test_categories():
    frame = (
        pd.DataFrame(X, columns=["a", "b"])
        .assign(side=np.arange(150) % 2)
        .astype({"side": "category"})
    )
    model = Local().fit(frame, y + 2 * (np.arange(150) % 2))
    mean, std = model.predict_average(frame, frame["side"], return_std=True)
    assert_allclose(mean, [y[::2].mean(), y[1::2].mean() + 2], atol=0.03)
    assert_allclose(std, 0.1 / 75**0.5, rtol=0.35)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rows", "length", "noise"), [(200, 0.15, 0.2), (1200, 0.05, 0.2), (1500, 0.3, 1)]
)
def test_errors_match_their_std_over_fresh_fields(rows, length, noise):
    grid = np.stack(np.meshgrid(*[np.arange(0.5, 40) / 40] * 2), axis=-1).reshape(-1, 2)
    blocks, ratios = (10 * grid).astype(int) @ [1, 10], ([], [])
    for seed in range(40):
        rng = np.random.default_rng(seed)
        field, X = random_field(rng, length, length), rng.random((rows, 2))
        model = Local().fit(X, rng.normal(field(X), noise))
        for found, regions in zip(ratios, (blocks, 0 * blocks), strict=True):
            mean, std = model.predict_average(grid, regions, return_std=True)
            found.append((mean - np.bincount(regions, field(grid)) / np.bincount(regions)) / std)
    for found in ratios:
        assert 0.8 < np.sqrt(np.mean(np.square(found))) < 1.25


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"regions": [0, 1]}, "regions must have one label for each"),
        ({"regions": [np.nan] * 300}, "regions has missing labels"),
        ({"regions": [1, "a"] * 150}, "regions mixes kinds"),
        ({"weights": -WEIGHTS}, "weights must be 0, or"),
        ({"weights": [1, 2]}, "weights has shape"),
        ({"regions": REGIONS, "weights": REGIONS == "east"}, "region 'west' are all zero"),
        ({"return_std": "yes"}, "return_std"),
        ({"X": SITES[:0]}, "no sites"),
    ],
)
def test_bad_input(model, options, words):
    with pytest.raises(ValueError, match=words):
        model.predict_average(**{"X": SITES} | options)


def test_before_fit():
    with pytest.raises(NotFittedError):
        Local().predict_average(SITES)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_the_average_of_pure_noise_has_the_error_of_a_mean(seed):
    """In ten columns, the likelihood cannot tell noise from a signal of very short range."""
    X, y, sites, _ = problem(1500, 10, 1.0, 400, seed, lambda X: np.zeros(len(X)))
    std = Local().fit(X, y).predict_average(sites, return_std=True)[1]
    assert 0.8 < std[0] * 1500**0.5 < 3


@pytest.mark.parametrize("seed", range(4))
def test_the_average_of_a_function_that_is_known_to_rounding_still_has_a_std(seed):
    X, y, sites, truth = problem(300, 1, sites=400, seed=seed)
    mean, std = Local().fit(X, y).predict_average(sites, return_std=True)
    assert abs(mean[0] - truth.mean()) < 4 * std[0] < 1e-5
