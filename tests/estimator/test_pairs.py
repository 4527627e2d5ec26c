"""Missing inputs, bounds and derivatives, with the methods that explain and average a model."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sklearn_lagp import LocalApproxGPClassifier, plotting
from sklearn_lagp import LocalApproxGPRegressor as Local

from ..helpers import problem, quick_only_for, rmse


def survey(seed):
    """A deep haul has more fish, and so has one whose depth went unrecorded."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"depth": rng.random(300), "east": rng.random(300)})
    X["gear"], lost = rng.choice(["line", "net"], 300), rng.random((2, 300)) < 0.15
    y = rng.normal(2 * X["depth"] + np.sin(3 * X["east"]) + (X["gear"] == "net") + lost[0], 0.1)
    return X.assign(depth=X["depth"].mask(lost[0]), gear=X["gear"].mask(lost[1])), y


@pytest.mark.parametrize("seed", quick_only_for(0, range(4)))
def test_effects_and_contrasts_are_those_of_recorded_values(seed):
    model = Local().fit(*survey(seed))
    assert np.diff(model.effect("depth", [0.1, 0.9])["estimate"]) == pytest.approx(1.6, abs=0.1)
    assert model.effect("gear")["value"].tolist() == ["line", "net"]
    table = pd.DataFrame(model.parameters()).set_index("name")
    assert table["estimate"]["contrast of gear: net - line"] == pytest.approx(1, abs=0.06)
    assert list(plotting.EffectDisplay.from_estimator(model).effects) == ["depth", "east", "gear"]


@pytest.mark.parametrize("labels", quick_only_for(False, [False, True]))
def test_a_missing_value_is_no_novelty_but_a_far_one_is(labels):
    X, y = survey(0)
    model = LocalApproxGPClassifier().fit(X, y > 2) if labels else Local().fit(X, y)
    sites = pd.DataFrame({"depth": [0.5, None, 4], "east": 0.5, "gear": "net"})
    assert (model.novelty(sites) > 1).tolist() == [False, False, True]


def test_the_average_of_a_bounded_y_stays_inside_where_inputs_are_missing():
    X, y, sites, truth = problem(200, sites=60)
    sites[::4, 0] = np.nan
    model = Local(y_bounds=(0, 1)).fit(X, y.clip(0, 1))
    low, high = model.average_distribution(sites, np.arange(60) // 20).interval(0.999)
    averages = truth.clip(0, 1).reshape(3, 20).mean(axis=1)
    assert np.all((low >= 0) & (low < averages) & (averages < high) & (high <= 1))


def test_a_model_of_derivatives_has_effects_and_novelty_and_takes_incomplete_sites():
    X, y, sites, truth = problem(30, sites=100)
    slopes = np.c_[4 * np.cos(4 * X[:, 0]), -3 * np.sin(3 * X[:, 1])]
    model = Local().fit(X, y, gradient=slopes)
    assert rmse(model.predict(sites), truth) < 1e-3
    assert_allclose(
        np.diff(model.effect(0, [0.2, 0.7])["estimate"]), np.diff(np.sin([0.8, 2.8])), 0.05
    )
    assert (model.novelty([[0.5, 0.5], [3, 0.5]]) > 1).tolist() == [False, True]
    mean, std = model.predict(sites * [1, np.nan], return_std=True)
    assert np.mean(abs(mean - truth) < 2 * std) > 0.9
    with pytest.raises(ValueError, match="gradient clashes with missing values in X"):
        Local().fit(np.where(X > 0.9, np.nan, X), y, gradient=slopes)
    with pytest.raises(ValueError, match="gradient clashes with y_bounds"):
        Local(y_bounds=(-9, 9)).fit(X, y, gradient=slopes)
