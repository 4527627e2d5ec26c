"""Outputs that are censored, biased, very scarce, grouped or related by a curve."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_lagp import LocalApproxGPRegressor as Local
from sklearn_lagp import OutlierWarning, emulation, plotting

from .. import oracle
from ..surveys import random_field
from .cases import coverage, errors

SITES = np.random.default_rng(99).random((300, 2))
LINE = np.linspace(0, 1, 100)[:, None]
SEEDS = [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (1, 2))]


def wave(X):
    return np.sin(5 * X[:, 0]) * np.cos(4 * X[:, 1])


def table(functions, dear, noise, seed, rows=150):
    rng = np.random.default_rng(seed)
    X = rng.random((rows, 2))
    Y = rng.normal(functions(X), noise)
    Y[dear:, 0] = np.nan
    return X, Y


def opposed(X):
    return np.outer(wave(X), [1, -2])


@pytest.mark.parametrize("seed", SEEDS)
def test_a_censored_output_is_cokriged_beyond_its_limit(seed):
    X, Y = table(opposed, 60, 0.05, seed)
    below = np.less(Y, [0, -np.inf])
    model = Local(outputs="joint").fit(X, np.where(below, 0, Y), censored=below)
    assert errors(model, SITES, opposed(SITES))[0] < 0.15
    total, latent = (model.predict(SITES, True, include_noise=b)[1][:, 0] for b in (True, False))
    assert_allclose(np.sqrt(total**2 - latent**2), 0.05, rtol=0.5)
    model.partial_fit(SITES[:9], opposed(SITES[:9]))
    assert errors(model, SITES, opposed(SITES))[0] < 0.15


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("slopes", [(0, 100), (10, 10), (10, 0)], ids=str)
def test_a_linear_trend_in_either_output(slopes, seed):
    def functions(X):
        return wave(X)[:, None] + X[:, :1] * slopes

    X, Y = table(functions, 15, 0.01, seed)
    model = pickle.loads(pickle.dumps(Local(outputs="joint").fit(X, Y)))
    model.partial_fit(SITES[:3], functions(SITES[:3]) * [np.nan, 1])
    joint, alone = (errors(m, SITES, functions(SITES))[0] for m in (model, Local().fit(X, Y)))
    assert joint < 0.4 * alone


@pytest.mark.parametrize("dear", [6, 15])
def test_a_missing_value_code_in_a_scarce_output(dear):
    X, Y = table(opposed, dear, 0.05, 0, rows=80)
    Y[0, 0] = -9999
    with pytest.warns(OutlierWarning, match="-9999"):
        model = Local(outputs="joint").fit(X, Y)
    assert np.argwhere(model.outliers_).tolist() == [[0, 0]]
    assert errors(model, SITES, opposed(SITES))[0] < 0.5


def test_too_large_a_design_is_refused_before_any_fit(monkeypatch):
    monkeypatch.setattr("sklearn_lagp._estimator.training.fit_target", None)
    X = np.random.default_rng(0).random((1500, 2))
    with pytest.raises(ValueError, match="n=2001 is above the limit"):
        Local(2001, outputs="joint").fit(X, X)


def runs(functions, dear, seed, noise=0.0):
    """The dear runs of the first output are spread out, and apart from the 60 cheap ones."""
    rng = np.random.default_rng(seed)
    X = np.append((np.arange(dear) + rng.random(dear)) / dear, np.linspace(0, 1, 60))[:, None]
    Y = rng.normal(functions(X), [0, noise])
    Y[dear:, 0] = Y[:dear, 1] = np.nan
    return X, Y


@pytest.mark.parametrize("dear", [2, 4, pytest.param(7, marks=pytest.mark.slow)])
def test_intervals_cover_after_a_few_dear_runs(dear):
    def functions(X):
        fine = np.sin(9 * X[:, 0]) * (1 + X[:, 0]) + X[:, 0]
        return np.column_stack([fine, 0.6 * fine + 0.5 * np.cos(4 * X[:, 0])])

    models = [Local(outputs="joint").fit(*runs(functions, dear, seed)) for seed in range(4)]
    assert np.mean([coverage(each, LINE, functions(LINE))[0] for each in models]) > 0.85


def power(X):
    amplitude = np.cos(19 * X[:, 0]) + 0.3 * np.sin(7 * X[:, 0])
    return np.column_stack([amplitude**2 + 0.4 * X[:, 0], amplitude])


@pytest.mark.parametrize("seed", SEEDS)
def test_an_output_that_is_the_square_of_another(seed):
    model = Local(outputs="joint").fit(*runs(power, 14, seed))
    assert errors(model, LINE, power(LINE))[0] < 0.05


@pytest.fixture(scope="module")
def chained():
    """The cheap output has a gap, in which it is known only roughly."""
    X, Y = runs(power, 20, 0, noise=0.003)
    gap = np.abs(X[:, 0] - 0.5) < 0.12
    return Local(outputs="joint").fit(X[~gap], Y[~gap]), X[gap], Y[~gap]


def test_the_doubt_of_a_source_is_carried_into_the_std_and_the_draws(chained):
    model, sites = chained[0], np.array([[0.47], [0.5], [0.53]])
    mean, std = model.predict(sites, True, include_noise=False)
    assert_allclose(std[:, 0], 2 * np.abs(mean[:, 1]) * std[:, 1], rtol=0.4)
    draws = model.sample_y(sites, 4000, include_noise=False)
    assert_allclose(draws.std(axis=2), std, rtol=0.06)
    for (dear, cheap), sign in zip(draws, np.sign(mean[:, 1]), strict=True):
        assert sign * np.corrcoef(dear, cheap)[0, 1] > 0.7
    assert coverage(model, LINE, power(LINE))[0] > 0.85


def test_a_chained_output_has_every_method(chained):
    model, gap, Y = chained
    mean, std = model.predict(LINE, True, include_noise=False)
    covariance = model.predict(LINE, return_cov=True, include_noise=False)[1][..., 0]
    assert_allclose(covariance.diagonal() ** 0.5, std[:, 0], rtol=1e-3)
    average = np.array(model.predict_average(LINE, return_std=True)).reshape(2, 2)[:, 0]
    assert_allclose(average, [mean[:, 0].mean(), covariance.mean() ** 0.5], rtol=0.05)
    slopes = oracle.differences(model.predict, LINE, 1e-4)
    assert_allclose(model.predict_gradient(LINE).transpose(0, 2, 1), slopes, atol=0.05)
    assert 0 < np.nanmedian(np.abs(model.predict_loo()[0] - Y)[:, 0]) < 0.02
    assert_array_equal(model.predict_local(LINE).mean, mean)
    assert model.predict(LINE[:0], True)[1].shape == model.sample_y(LINE[:0]).shape[:2] == (0, 2)
    assert model.scales_.shape == (2, 1)
    assert "from the others' predictions" in model.summary()
    for use in (
        lambda: emulation.suggest_runs(model, 2),
        lambda: plotting.LocalDesignDisplay.from_estimator(model, [0.5]),
    ):
        with pytest.raises(ValueError, match="outputs='separate'"):
            use()

    model = pickle.loads(pickle.dumps(model))
    assert_array_equal(model.predict(LINE, True, include_noise=False), (mean, std))
    model.partial_fit(gap, power(gap) * [np.nan, 1])
    assert model.predict(LINE, True)[1][50, 0] < 0.3 * std[50, 0]


def stations(rng, field, count):
    """Each has six readings close together, and a level of its own in each output."""
    group = np.arange(count).repeat(6)
    X = rng.normal(rng.random((count, 2))[group], 0.01)
    levels = rng.normal(0, [0.3, 0.1], (count, 2))[group]
    return X, rng.normal(np.outer(field(X), [1, -1]) + levels, 0.03), group


@pytest.mark.parametrize("seed", SEEDS)
def test_the_kernel_is_learned_across_groups(seed):
    """Between stations, the noise is that of their levels, and not that of their readings."""
    rng = np.random.default_rng(seed)
    field = random_field(rng, 0.2, 0.2)
    X, Y, group = stations(rng, field, 60)
    Y[group >= 20, 0] = np.nan
    model = Local(outputs="joint", mean="constant").fit(X, Y, groups=group)
    found = model.parameters()
    assert found["estimate"][found["name"].index("target 0: noise variance")] > 0.1**2
    sites, new, _ = stations(rng, field, 100)
    low, high = model.predict_interval(sites)
    assert np.mean((low < new) & (new < high)) > 0.85
