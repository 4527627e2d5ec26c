"""Sites beyond the end of a series, where the level must fade as the covariance says."""

import re

import numpy as np
import pytest

from sklearn_lagp import LocalApproxGPRegressor as Local

from .. import surveys
from ..helpers import covered, rmse


def weather(seed, days=50, stations=50):
    """Maps of variance 1, each correlated by a half with the day before. The last is 2 too high."""
    rng = np.random.default_rng(seed)
    places, maps = rng.random((stations, 2)), [np.zeros(stations)]
    for _ in range(days + 20):
        maps.append(0.5 * maps[-1] + 0.75**0.5 * surveys.random_field(rng, 0.5, 0.5)(places))
    maps = np.array(maps[1:])
    maps[days - 1] += 2 - maps[days - 1].mean()
    X, y = surveys.series_at(places, np.arange(days + 20)), rng.normal(maps.T.ravel(), 0.05)
    past, far = X[:, 2] < days, X[:, 2] >= days + 5
    return X[past], y[past], X[far]


@pytest.mark.parametrize("seed", [0, *(pytest.param(s, marks=pytest.mark.slow) for s in (1, 2, 3))])
def test_a_forecast_does_not_repeat_the_last_day(seed):
    X, y, sites = weather(seed)
    model = Local().fit(X, y)
    mean, std = model.predict(sites, return_std=True)
    assert rmse(mean, y.mean()) < 0.3
    assert 0.8 < std.mean() < 2.5  # the truth is 1
    # The summary admits that later days are unknown, though the places are well covered.
    ends = re.search(r"forecast of .*: (.*)", model.summary())[1]
    errors = {name: float(value) for name, value in map(str.split, ends.split(", "))}
    assert errors["x2"] > 0.6
    assert errors["x0"] < 0.75 * errors["x2"]


@pytest.mark.slow
def test_a_plain_beside_mountains_is_not_taken_to_go_on_for_ever():
    """The nearest rows are quiet, so their own variance says little of what lies beyond them."""
    coverages = []
    for seed in range(6):
        rng = np.random.default_rng(seed)
        rough, X = surveys.random_field(rng, 0.08, 0.08), rng.random((4000, 2)) * [1.6, 1]
        y = rng.normal(rough(X) * np.clip(4 * abs(X[:, 0] - 0.9), 0.1, 1), 0.01)
        seen, far = X[:, 0] < 1, X[:, 0] > 1.25
        coverages.append(covered(Local().fit(X[seen], y[seen]), X[far], y[far]))
    assert min(coverages) > 0.8


@pytest.mark.slow
def test_the_std_ahead_of_a_random_walk_keeps_growing():
    """Its past can look stationary, but its variance is the number of steps ahead."""
    days, ahead, stds = np.arange(1000)[:, None], np.array([100, 250, 500]), []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        model = Local().fit(days, rng.normal(rng.normal(size=1000).cumsum(), 2))
        stds.append(model.predict(999 + ahead[:, None], return_std=True)[1])
    assert np.mean(stds, axis=0) == pytest.approx(np.sqrt(ahead + 4), rel=0.25)
