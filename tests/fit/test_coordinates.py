"""Warps and rotations."""

import re
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sklearn_lagp import LocalApproxGPRegressor as Local
from sklearn_lagp._data.units import Circle, InputUnits, Rotation, Warp

from .. import oracle
from ..helpers import covered, problem, rmse


def decades():
    X, y, sites, truth = problem(400, 2, noise=0.01, sites=300)
    for each in X, sites:
        each[:, 0] = 10 ** (5 * each[:, 0])
    return X, y, sites, truth


def steep_end():
    """An even column, along which y swings ever faster."""

    def function(X):
        return np.sin(2 * np.log(1.01 - X[:, 0])) * np.cos(2 * X[:, 1])

    return problem(400, 2, sites=300, function=function)


def layers():
    """They dip at 30 degrees, and are far longer than thick."""

    def function(X):
        along, across = (X @ [[3**0.5, -1], [1, 3**0.5]] / 2).T
        return np.sin(25 * across + 9 * across**2) + np.cos(2 * along) * np.cos(31 * across)

    return problem(400, 2, noise=0.01, sites=300, function=function)


@cache
def fitted(case):
    X, y, sites, truth = case()
    frames = [pd.DataFrame(each, columns=["east", "up"]) for each in (X, sites)]
    return Local(20).fit(frames[0], y), frames[1], truth


@pytest.mark.slow
@pytest.mark.parametrize(("case", "noise"), [(decades, 0.01), (steep_end, 0), (layers, 0.01)])
def test_the_right_coordinates_are_found(case, noise):
    model, sites, truth = fitted(case)
    X, y, points, _ = case()
    plain = rmse(Local(20, warp=None).fit(X, y).predict(points), truth)
    assert rmse(model.predict(sites), truth) < min(plain / 2, 0.04)
    assert covered(model, sites, np.random.default_rng(1).normal(truth, noise)) > 0.9


@pytest.mark.slow
def test_the_summary_names_the_warp_and_the_angle():
    assert re.findall(r"warp of (\w+)", fitted(decades)[0].summary()) == ["east"]
    angle = re.search(r"([\d.]+) degrees from east toward up", fitted(layers)[0].summary())
    assert float(angle[1]) == pytest.approx(30, abs=2)


@pytest.mark.slow
@pytest.mark.parametrize("case", [decades, layers])
def test_units_still_do_not_matter(case):
    (X, y, points, _), (model, sites, _) = case(), fitted(case)
    other = Local(20).fit(X * [1e-3, 1e5] + [0, 7], y)
    assert_allclose(
        other.predict(points * [1e-3, 1e5] + [0, 7], True), model.predict(sites, True), atol=1e-6
    )


def test_sites_beyond_a_warps_origin_are_finite():
    model = fitted(decades)[0]
    sites = pd.DataFrame({"east": [0, -5, -1e300, 1e300], "up": 0.5})
    assert np.isfinite([*model.predict(sites, True), *model.predict_gradient(sites).T]).all()


def test_gradients_and_points_come_back_in_the_users_units():
    X = np.random.default_rng(0).lognormal(size=(30, 3))
    axes = np.linalg.qr(np.array([[1.0, 2], [3, 1]]))[0]
    base = InputUnits.standard(X, (Warp(0, -0.1, 0.05, False),))
    parts = {"rotation": Rotation(np.array([0, 2]), axes), "circles": (Circle(1, 0.3),)}
    units = InputUnits(**{**vars(base), **parts, "lengths": np.arange(1.0, 6)})
    slopes = np.array([1, -2, 0.5, 3, 1])
    expected = oracle.differences(lambda x: units.apply(x[None])[0] @ slopes, X[0])
    assert_allclose(units.pull_back(X[:1], slopes[None])[0], expected, rtol=1e-5)
    assert_allclose(units.restore(units.apply(X)), X, rtol=1e-9)


def test_given_scales_are_not_warped():
    X, y, _, _ = decades()
    assert "warp" not in Local(10, scaling=[1e4, 1], mean="constant").fit(X, y).summary()
