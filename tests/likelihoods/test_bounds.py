"""`y_bounds`."""

import pickle
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats
from sklearn.linear_model import LinearRegression

from benchmarks import sweep
from sklearn_lagp import LocalApproxGPRegressor as Local
from sklearn_lagp import RayLocalGPRegressor, emulation

from ..helpers import covered, problem, rmse, wave

X, F, SITES, AT_SITES = problem(200, sites=500)
NOISE = special.ndtri((np.arange(500) + 0.5) / 500)


def beta(f, z):
    mean = special.expit(2 * f - 1)
    return stats.beta.ppf(special.ndtr(z), 20 * mean, 20 * (1 - mean))


#: y, from the function and standard Gaussian noise; and the parameters.
CASES = {
    "exact": (lambda f, z: np.clip(f + 0 * z, 0, 1), {"y_bounds": (0, 1)}),
    "noisy": (lambda f, z: np.maximum(f + 0.3 * z, 1), {"y_bounds": (1, None)}),
    "never on a bound": (beta, {"y_bounds": (0, 1)}),
    "log": (
        lambda f, z: np.minimum(np.exp(2 * f - 1 + 0.2 * z), 1),
        {"y_bounds": (None, 1), "y_transform": "log"},
    ),
}
every_case = pytest.mark.parametrize("name", CASES)


def observed(name, f):
    return CASES[name][0](f, np.random.default_rng(len(f)).normal(size=len(f)))


@cache
def expected(name):
    return CASES[name][0](AT_SITES[:, None], NOISE[12::25]).mean(axis=1)


@cache
def fitted(name):
    return Local(**CASES[name][1]).fit(X, observed(name, F))


def assert_inside(bounds, *results):
    for each in results:
        assert_array_equal(np.clip(each, *bounds), each)
        assert np.isfinite(each).all()


@every_case
def test_results_are_inside_covered_and_as_accurate_as_without_bounds(name):
    model, y, sites = fitted(name), observed(name, F), 3 * SITES[:100] - 1
    assert_inside(model.y_bounds, model.predict(sites), model.predict_loo()[0])
    assert_inside(model.y_bounds, model.predict_interval(sites, 0.999), model.sample_y(sites, 20))
    free = Local(y_transform=model.y_transform).fit(X, y)
    errors = [rmse(each.predict(SITES), expected(name)) for each in (model, free)]
    assert errors[0] < (0.1 if name == "exact" else 1.03) * errors[1]
    assert rmse(model.predict_loo()[0], y) < 1.03 * rmse(free.predict_loo()[0], y)
    assert covered(model, SITES, observed(name, AT_SITES)) > 0.91
    average, std = model.predict_average(SITES, return_std=True)
    assert abs(average - expected(name).mean()) < 3 * std


@every_case
@pytest.mark.parametrize("noisy", [True, False])
def test_moments_draws_and_quantiles_agree(name, noisy):
    model, sites = fitted(name), np.linspace([0.5, 0.2], [1.2, 0.9], 8)
    mean, covariance = model.predict(sites, return_cov=True, include_noise=noisy)
    law, draws = (
        model.predict_distribution(sites, noisy),
        model.sample_y(sites, 40_000, include_noise=noisy),
    )
    assert_allclose([mean, covariance.diagonal()], [law.mean(), law.var()], atol=1e-30)
    assert_allclose(draws.mean(axis=1), mean, atol=0.03 * law.std().max())
    assert_allclose(np.cov(draws), covariance, atol=0.06 * covariance.max())
    quantiles = law.ppf(special.ndtr(NOISE)[:, None])  # their shape is calibrated, not Gaussian
    assert_allclose(quantiles.mean(axis=0), mean, atol=0.25 * law.std().max())
    if not noisy:
        average = np.ravel(model.predict_average(sites, return_std=True))
        assert_allclose(average, [mean.mean(), covariance.mean() ** 0.5], rtol=0.02)


def test_each_bound_has_a_probability_and_nothing_lies_beyond():
    y, new = (np.random.default_rng(len(f)).normal(f, 0.3).clip(0, 1) for f in (F, AT_SITES))
    law = Local(y_bounds=(0, 1)).fit(X, y).predict_distribution(SITES)
    at_ends = np.exp(law.logpdf([[0], [1]]))
    assert_allclose(at_ends, [law.cdf(0), law.sf(1 - 1e-9)], atol=1e-3)
    assert_allclose(at_ends.mean(axis=1), [np.mean(new == 0), np.mean(new == 1)], atol=0.05)
    assert_array_equal(law.ppf([[0], [1]]).mean(axis=1), [0, 1])
    assert_array_equal(law.cdf([[-0.01], [1]]).mean(axis=1), [0, 1])
    assert np.all(law.logpdf([[-0.01], [1.01]]) == -np.inf)


def test_the_gradient_is_the_functions_inside_and_zero_on_a_bound():
    sites = SITES[np.minimum(abs(AT_SITES), abs(AT_SITES - 1)) > 0.02]
    slopes = np.c_[4 * np.cos(4 * sites[:, 0]), -3 * np.sin(3 * sites[:, 1])]
    free = abs(np.sin(4 * sites[:, 0]) + np.cos(3 * sites[:, 1]) - 0.5) < 0.5
    assert_allclose(fitted("exact").predict_gradient(sites), slopes * free[:, None], atol=0.05)


@pytest.mark.parametrize("transform", [None, "log"])
def test_bounds_that_an_exact_function_never_nears_change_nothing(transform):
    own, free = (
        Local(y_bounds=each, y_transform=transform).fit(X[:60], F[:60] + 3)
        for each in ((0.5, 6), None)
    )
    for method in "predict_interval", "predict_gradient":
        assert_allclose(getattr(own, method)(SITES), getattr(free, method)(SITES), rtol=1e-6)
    assert_allclose(own.predict(SITES, True), free.predict(SITES, True), rtol=1e-4)


@pytest.mark.parametrize("name", ["exact", "never on a bound"])
def test_saving_added_rows_and_values_outside(name):
    model = pickle.loads(pickle.dumps(fitted(name)))
    for method in model.fit, model.partial_fit:
        with pytest.raises(ValueError, match=r"y is 1.01 in row 2, outside y_bounds=\(0.0, 1.0\)"):
            method(X[:4], [0, 1, 1.01, 0.5])
    assert_array_equal(model.predict(SITES, True), before := fitted(name).predict(SITES, True))
    model.partial_fit(SITES[:200], observed(name, AT_SITES[:200]))
    assert rmse(model.predict(SITES), expected(name)) < rmse(before[0], expected(name))


@pytest.mark.parametrize("bounds", [1, (1, 0), (0, 0), (0, 1, 2), (0, np.nan), "01", [(0, 1)] * 2])
def test_bad_bounds(bounds):
    with pytest.raises(ValueError, match="y_bounds must be"):
        Local(y_bounds=bounds).fit(X, F)


def test_what_it_refuses():
    for options in {"likelihood": "poisson"}, {"y_transform": "sqrt"}:
        with pytest.raises(ValueError, match="y_bounds needs"):
            Local(y_bounds=(0, 1), **options).fit(X, F.clip(0, 1))
    with pytest.raises(ValueError, match="y_transform='log' needs y above 0"):
        Local(y_bounds=(0, 1), y_transform="log").fit(X, F.clip(0, 1))
    with pytest.raises(ValueError, match="censored or bounded"):
        fitted("never on a bound").log_marginal_likelihood()


@pytest.mark.parametrize(
    ("y", "limit"), [(0 * F, 1e-6), (1.0 * (F > 0), 0.2), ((F > 0) * (0.9 + F / 100), 0.2)]
)
def test_values_that_are_all_on_bounds_or_far_from_those_that_are(y, limit):
    mean, std = Local(y_bounds=(0, 1)).fit(X, y).predict_loo()
    assert_inside((0, 1), mean, std)
    assert rmse(mean, y) < limit


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "given"),
    [
        ({"patches": True}, {}),
        ({"nugget": "local"}, {}),
        ({"mean": "linear"}, {}),
        ({"mean": LinearRegression()}, {}),
        ({}, {"noise_variance": 0.01}),
        ({}, {"sample_weight": np.linspace(500, 1500, len(X))}),
        ({}, {"groups": np.arange(len(X)) // 5}),
        ({}, {"censored": np.arange(len(X)) == observed("noisy", F).argmin()}),
    ],
)
def test_with_other_options(options, given):
    model, free = (
        RayLocalGPRegressor(y_bounds=each, **options).fit(X, observed("noisy", F), **given)
        for each in ((1, None), None)
    )
    law = model.predict_distribution(SITES, sample_weight=np.mean(given.get("sample_weight", 1)))
    low, high = law.interval()
    assert_inside((1, None), law.mean(), low)
    assert rmse(law.mean(), expected("noisy")) < 1.05 * rmse(free.predict(SITES), expected("noisy"))
    assert np.mean((low <= (new := observed("noisy", AT_SITES))) & (new <= high)) > 0.9


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"outputs": "joint"}, {"n_components": 3}])
def test_several_outputs(options):
    Y, truth = (np.clip(f[:, None] + [0, 0.1, 0.2, 0.3], 0, 1) for f in (F, AT_SITES))
    model = Local(y_bounds=(0, 1), **options).fit(X, Y)
    (mean, std), draws = model.predict(SITES, True), model.sample_y(SITES[:20], 2000)
    assert_inside((0, 1), mean, draws, model.predict_interval(SITES))
    assert rmse(mean, truth) < 0.03
    assert covered(model, SITES, truth) > 0.9
    assert_allclose(draws.std(axis=-1), std[:20], atol=0.1 * std.max())


@pytest.mark.slow
def test_the_emulation_tools():
    model, uniform = fitted("exact"), [stats.uniform()] * 2
    _, f, _, _ = problem(400_000)
    chance = emulation.failure_probability(model, uniform, 0.9)
    assert chance.estimate == pytest.approx(np.mean(f > 0.9), rel=0.03)
    few = Local(y_bounds=(0, 1)).fit(X[:30], F[:30].clip(0, 1))
    runs = np.vstack([X[:30], emulation.suggest_runs(few, 15, bounds=[(0, 1)] * 2)])
    more = Local(y_bounds=(0, 1)).fit(runs, wave(runs).clip(0, 1))
    errors = [rmse(each.predict(SITES), expected("exact")) for each in (more, few)]
    assert errors[0] < errors[1] / 2


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_the_sweep(seed):
    assert max(sweep.bounded(seed).values()) <= 1
