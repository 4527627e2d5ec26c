"""Sensitivity and failure probabilities."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.stats import qmc

from sklearn_lagp import LocalApproxGPRegressor as Local
from sklearn_lagp import plotting
from sklearn_lagp.emulation import _sensitivity, failure_probability, sensitivity, suggest_runs

X = 10 * qmc.LatinHypercube(3, seed=0).random(60) - 5
FRAME = pd.DataFrame(X, columns=[*"abc"])
NORMAL = {"c": stats.norm(), "a": stats.norm(), "b": stats.norm(0, 0.5)}


def product(X):
    """Of its variance of 6, a causes 4, b 1, and the two together 1."""
    return 2 * X[:, 0] + 2 * X[:, 1] + 2 * X[:, 0] * X[:, 1]


@pytest.fixture(scope="module")
def model():
    return Local().fit(FRAME, product(X))


@pytest.mark.slow
def test_indices_and_main_effects_by_name(model):
    found = sensitivity(model, NORMAL)
    assert found.names == [*"abc"]
    assert_allclose(
        [found.first_order, found.total_order], np.array([[4, 1, 0], [5, 2, 0]]) / 6, atol=0.01
    )
    assert_allclose(found.main_effects, [[2], [2], [0]] * found.grid, atol=0.05)
    assert np.ptp(found.total_order_interval, axis=1).max() < 0.03
    pyplot = pytest.importorskip("matplotlib.pyplot")
    pyplot.switch_backend("agg")
    bars, curves = plotting.SensitivityDisplay.from_result(found).axes_
    assert_allclose(
        [each.get_width() for each in bars.patches], [*found.first_order, *found.total_order]
    )
    assert_allclose(curves.lines[0].get_ydata(), found.main_effects[0])
    pyplot.close("all")


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{}, {"n_components": 2}, {"y_transform": "log", "mean": "constant"}]
)
def test_one_of_several_outputs_and_a_fixed_input(options):
    model = Local(**options).fit(X, 300 + np.column_stack([X[:, 2], product(X)]))
    found = sensitivity(model, [stats.norm(), 0.5, stats.norm()], target=1, n=1024)
    assert_allclose(found.first_order, [1, 0, 0], atol=0.02)
    chance = failure_probability(model, [stats.norm(), 0.5, 0], 304, target=1, n=8192)
    assert chance.estimate == pytest.approx(stats.norm.sf(1), rel=0.03)


@pytest.mark.slow
def test_intervals_of_a_poor_emulator_are_wide_and_hold_the_truth():
    def function(U):
        return np.sin(9 * U[:, 0]) + np.sin(7 * U[:, 1]) * U[:, 2]

    uniform, held, widths = [stats.uniform()] * 3, [], []
    truth = stats.sobol_indices(func=lambda U: function(U.T), n=2**16, dists=uniform).total_order
    for seed in range(8):
        U = qmc.LatinHypercube(3, seed=seed).random(30)
        low, high = sensitivity(Local().fit(U, function(U)), uniform, n=2048).total_order_interval.T
        held.append((low <= truth) & (truth <= high))
        widths.append(high - low)
    assert np.mean(held) > 0.75
    assert 0.03 < np.median(widths) < 0.3


@pytest.mark.parametrize("below", [False, True])
def test_a_chance_of_one_in_ten_thousand_in_two_regions(below):
    sign, level = 1 - 2 * below, stats.norm.isf(5e-5) ** 2
    model = Local().fit(FRAME, sign * X[:, 0] ** 2)
    found = failure_probability(model, NORMAL, sign * level, below=below)
    assert found.estimate == pytest.approx(1e-4, rel=0.03)
    assert 0.9e-4 < found.interval[0] < found.estimate < found.interval[1] < 1.1e-4


def test_chances_that_are_certain_or_nil(model):
    assert failure_probability(model, NORMAL, -1e6, n=4096).estimate == pytest.approx(1, abs=0.01)
    assert failure_probability(model, NORMAL, 1e6, n=4096).interval == (0, 0)


@pytest.mark.slow
def test_rounds_near_the_threshold_match_a_hypercube_of_three_times_the_runs():
    def function(X):
        return X[:, 0] + 0.5 * np.abs(X[:, 1] - 0.3) + 0.3 * np.sin(3 * X[:, 1])

    z = stats.norm.ppf(np.arange(0.5, 1e5) / 1e5)
    truth, errors, held = stats.norm.sf(4 - function(np.outer(z, [0, 1]))).mean(), [], []
    for seed in range(5):
        cube, X = (10 * qmc.LatinHypercube(2, seed=seed).random(k) - 5 for k in (120, 16))
        for _ in range(4):
            X = np.vstack(
                [X, suggest_runs(Local().fit(X, function(X)), 6, [(-5, 5)] * 2, threshold=4)]
            )
        for runs in cube, X:
            found = failure_probability(Local().fit(runs, function(runs)), [stats.norm()] * 2, 4)
            errors.append(abs(found.estimate / truth - 1))
            held.append(found.interval[0] <= truth <= found.interval[1])
    assert np.median(errors[1::2]) < 1.5 * np.median(errors[::2]) < 0.1
    assert np.mean(held) >= 0.75


@pytest.mark.parametrize(
    ("distributions", "options", "words"),
    [
        ([stats.norm()], {}, "one for each of the 3 inputs"),
        ({"a": stats.norm()}, {}, "must name just the inputs"),
        (NORMAL | {"b": (0, 1)}, {}, "distribution of b must be"),
        (NORMAL | {"b": stats.norm(0, -1)}, {}, "distribution of b must be"),
        (NORMAL, {"target": 1}, "Give a target from 0 to 0"),
        (NORMAL, {"coverage": 90}, "coverage must be"),
    ],
)
def test_bad_input(model, distributions, options, words):
    with pytest.raises(ValueError, match=words):
        sensitivity(model, distributions, **options)
    with pytest.raises(ValueError, match=words):
        failure_probability(model, distributions, 1, **options)


def test_more_bad_input(model):
    with pytest.raises(ValueError, match="does not vary"):
        sensitivity(model, [0, 0, 0], n=16)
    with pytest.raises(ValueError, match="threshold must be"):
        failure_probability(model, NORMAL, np.nan)
    with pytest.warns(UserWarning, match="distribution of c lies beyond the runs"):
        failure_probability(model, NORMAL | {"c": stats.uniform(3, 5)}, 1, n=64)


@pytest.mark.slow
def test_intervals_hold_the_weak_inputs_that_a_few_runs_miss(monkeypatch):
    def function(U):
        return np.sin(5 * U[:, 0]) + 2 * U[:, 1] ** 2 + np.cos(9 * U[:, 2:]) @ [0.06, 0.05]

    # For speed.
    monkeypatch.setattr(_sensitivity, "_DRAWN_POINTS", 128)
    monkeypatch.setattr(_sensitivity, "_main_effect", lambda *_: (0, 0))
    uniform, held = [stats.uniform()] * 4, []
    truth = stats.sobol_indices(func=lambda U: function(U.T), n=2**16, dists=uniform).total_order
    for seed in range(4):
        U = qmc.LatinHypercube(4, seed=seed).random(25)
        low, high = sensitivity(Local().fit(U, function(U)), uniform, n=1024).total_order_interval.T
        held.append((low <= truth) & (truth <= high))
    assert np.mean(held) > 0.8
