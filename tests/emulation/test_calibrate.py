import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal, stats
from sklearn.exceptions import ConvergenceWarning

from sklearn_lagp import LocalApproxGPRegressor
from sklearn_lagp.emulation import _calibrate, calibrate
from sklearn_lagp.emulation._sampler import Chains, diagnostics
from sklearn_lagp.plotting import PosteriorDisplay

from ..helpers import rmse

T = np.linspace(0, 1, 15).repeat(2)


def decay(rate, t, level):
    return level + 2 * np.exp(-4 * rate * t)


@pytest.fixture(scope="module")
def emulator():
    runs = pd.DataFrame(np.random.default_rng(0).random((120, 3)), columns=["rate", "t", "level"])
    return LocalApproxGPRegressor().fit(runs, decay(**runs))


@pytest.fixture(scope="module")
def plain(emulator):
    y = np.random.default_rng(1).normal(decay(0.4, T, 0.6), 0.03)
    return calibrate(emulator, pd.DataFrame({"t": T}), y, discrepancy=False), y


def test_the_posterior_is_that_of_the_simulator_itself(plain):
    result, y = plain
    grid = np.stack(np.meshgrid(*[np.linspace(0.2, 0.8, 300)] * 2), axis=-1).reshape(-1, 2)
    squares = ((y - decay(grid[:, :1], T, grid[:, 1:])) ** 2).sum(axis=1)
    weight = (squares / squares.min()) ** (-(len(y) - 1) / 2)
    mean, std = np.average(grid, 0, weight), np.sqrt(np.cov(grid.T, aweights=weight).diagonal())
    assert (result.names, result.converged) == (["rate", "level"], True)
    assert np.all(np.abs(result.best - mean) < 0.25 * std)
    assert_allclose(result.samples.std(axis=0), std, rtol=0.15)
    assert_allclose(np.median(result.noise_std), 0.03, rtol=0.3)
    assert np.shape(result.predict(T[:0], return_std=True)) == (2, 0)


@pytest.mark.slow
def test_a_discrepancy_widens_the_posterior_and_mends_predictions(emulator):
    def process(t):
        return decay(0.4, t, 0.6) + 0.15 * np.sin(7 * t)

    y, new = np.random.default_rng(1).normal(process(T), 0.01), np.linspace(0.02, 0.98, 50)
    biased, plain = (calibrate(emulator, T, y, [0, 2], discrepancy=flag) for flag in (True, False))
    low, high = np.quantile(biased.samples, [0.025, 0.975], axis=0)
    assert np.all((low < [0.4, 0.6]) & (high > [0.4, 0.6]))
    mean, std = pickle.loads(pickle.dumps(biased)).predict(new, True, include_noise=False)
    assert rmse(mean, process(new)) < 0.01 < rmse(plain.predict(new), process(new)) / 5
    assert 0.4 < rmse((mean - process(new)) / std, 0) < 1.5


@pytest.mark.slow
def test_intervals_allow_for_a_poor_emulator():
    held = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        runs, truth = rng.random((25, 2)), rng.uniform(0.2, 0.8)
        model = LocalApproxGPRegressor().fit(runs, np.sin(6 * runs.prod(axis=1)) + 2 * runs[:, 1])
        y = rng.normal(np.sin(6 * T * truth) + 2 * truth, 1e-4)
        draws = calibrate(model, T, y, bounds=[(0, 1)], discrepancy=False).samples
        held.append(np.quantile(draws, 0.025) < truth < np.quantile(draws, 0.975))
        assert draws.std() < 0.05
    assert np.mean(held) >= 0.75


def test_it_repeats_and_warns_if_the_chains_disagree(emulator, plain, monkeypatch):
    monkeypatch.setattr(_calibrate, "_EFFECTIVE", 1e9)
    monkeypatch.setattr(_calibrate, "_MOST_BATCHES", 1)
    with pytest.warns(ConvergenceWarning, match="R-hat"):
        first, second = (
            calibrate(emulator, T, plain[1], ["rate", "level"], [(0, 1), (0.6, 0.6)], False)
            for _ in range(2)
        )
    assert_array_equal(first.samples, second.samples)
    assert not first.converged
    assert np.all(first.samples[:, 1] == 0.6)


@pytest.mark.parametrize("width", [0.3, 0.01])
def test_chains_draw_from_two_modes_in_proportion(width):
    def log_density(states):
        first = np.logaddexp(*(stats.norm.logpdf(states[:, 0], c, width) + c / 4 for c in (-2, 2)))
        return first - states[:, 1] ** 2 / 2

    rng = np.random.default_rng(0)
    chains = Chains(log_density, rng.normal(0, 2, (8, 2)), rng.normal(0, 2, (50, 2)), 1, rng)
    chains.warm_up(120)
    states = chains.run(1200)[0]
    assert_allclose(np.mean(states[..., 0] > 0), np.e / (1 + np.e), atol=0.07)
    assert_allclose(states[..., 1].std(), 1, rtol=0.07)


def test_chains_mix_fast_and_keep_a_skewed_correlated_distribution():
    def log_density(states):
        log_gamma, other = states.T
        return 2 * log_gamma - np.exp(log_gamma) - (other - 3 * log_gamma) ** 2 / 2

    rng = np.random.default_rng(0)
    chains = Chains(log_density, rng.normal(size=(8, 2)), rng.normal(size=(50, 2)), 1, rng)
    chains.warm_up(120)
    states = chains.run(1500)[0]
    log_gamma, other = states.reshape(-1, 2).T
    assert stats.kstest(np.exp(log_gamma), stats.gamma(2).cdf).statistic < 0.025
    assert stats.kstest(other - 3 * log_gamma, stats.norm.cdf).statistic < 0.025
    assert diagnostics(states)[1].min() > 2000


def test_diagnostics_of_known_chains():
    states = signal.lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=(4000, 4, 2)), 0)
    states[:, 0, 1] += 5
    r_hat, effective = diagnostics(states)
    assert r_hat[0] < 1.01 < 1.3 < r_hat[1]
    assert_allclose(effective[0], 16_000 * 0.2 / 1.8, rtol=0.2)


def test_the_display(plain):
    plt = pytest.importorskip("matplotlib.pyplot")
    plt.switch_backend("Agg")
    axes = PosteriorDisplay.from_result(plain[0], truth=[0.4, 0.6]).axes_
    assert_array_equal(axes[1, 0].lines[0].get_xydata(), plain[0].samples)
    assert (axes[1, 0].get_xlabel(), axes[0, 1].get_visible()) == ("rate", False)
    with pytest.raises(ValueError, match="truth must hold 2"):
        PosteriorDisplay.from_result(plain[0], truth=[1])
    plt.close("all")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((T, T[:5], [0, 2]), "30 rows, but y_field has 5"),
        ((T, T * np.nan, [0, 2]), "y_field contains NaN"),
        ((T, np.ma.masked_greater(T, 0.5), [0, 2]), "y_field has masked"),
        ((np.ma.masked_greater(T, 0.5), T, [0, 2]), "X_field has masked"),
        ((T, T * 1e200, [0, 2]), "y_field holds NaN or values beyond"),
        ((T, T, [0, 2], [(-1e308, 1e308)] * 2), "bounds must be finite and under"),
        ((T, T, [0, 3]), "parameters needs column names"),
        ((T, T, ["speed", "rate"]), "the column 'speed'"),
        ((T[:, None], T, [0]), "has 1 columns, but the model has 2"),
        ((pd.DataFrame({"time": T}), T, [0, 2]), r"lacks the model's columns \['t'\]"),
        ((T, T, [0, 2], [(0, 1)]), "each of the 2 inputs"),
        ((np.arange(3000.0), np.arange(3000.0), [0, 2]), "Average the readings"),
    ],
)
def test_bad_arguments(emulator, arguments, message):
    with pytest.raises(ValueError, match=message):
        calibrate(emulator, *arguments)


@pytest.mark.parametrize(
    "options",
    [
        {"n_components": 4, "y_transform": "log"},
        pytest.param({"n_components": "auto"}, marks=pytest.mark.slow),
        pytest.param({}, marks=pytest.mark.slow),
    ],
    ids=str,
)
@pytest.mark.parametrize("at_places", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_model_of_curves(options, at_places):
    def curves(X):
        return (1 + X[:, :1]) * np.exp(-3 * X[:, 1:] * T[::3])

    rng = np.random.default_rng(0)
    runs, truth = rng.random((40, 2)), np.array([[0.3, 0.6], [0.8, 0.6]][: 1 + at_places])
    model, readings = (
        LocalApproxGPRegressor(**options).fit(runs, curves(runs)),
        rng.normal(curves(truth), 0.01),
    )
    readings[0, 4] = np.nan
    X = truth[:, :1] if at_places else None
    found = calibrate(model, X, readings if at_places else readings[0], discrepancy=False)
    assert_allclose(found.best, truth[0, int(at_places) :], atol=0.025)
    assert found.samples.std(axis=0).max() < 0.02
    mean, std = found.predict(X, return_std=True)
    assert_allclose(mean, curves(truth), atol=0.02)
    assert 0.005 < std.min() <= std.max() < 0.025
    with pytest.raises(ValueError, match="must hold 10 numbers"):
        calibrate(model, X, readings[:, 1:])


def test_integer_keys_of_bounds_are_the_models_columns():
    runs = np.random.default_rng(0).random((40, 3))
    model, y = LocalApproxGPRegressor().fit(runs, decay(*runs.T)), decay(0.4, T, 0.6)
    y += np.random.default_rng(1).normal(0, 0.03, len(T))
    result = calibrate(model, T, y, [0, 2], {2: (0.6, 0.6), 0: (0, 1)}, discrepancy=False)
    assert_allclose(result.best, [0.4, 0.6], atol=0.03)
