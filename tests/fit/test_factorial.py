"""Designs whose columns take a few levels, and the sites between those levels."""

import pickle
from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_lagp import LocalApproxGPRegressor, datasets
from sklearn_lagp._data.factorial import coarse_columns, factors, least_theta
from sklearn_lagp._fit.calibration.between_levels import interpolation_error

from ..helpers import covered, rmse

SITES = np.random.default_rng(1).random((500, 8))


def grid(*levels):
    return np.array(list(product(*(np.linspace(0, 1, count) for count in levels))))


def waves(X):
    return np.sin(4 * X + np.arange(X.shape[1])).sum(axis=1)


def coarse_in_one_column(rows=300):
    X = np.random.default_rng(0).random((rows, 3))
    X[:, 0] = np.arange(rows) % 4 / 3
    return X


def floors(model):
    return {each.column: each for each in model._targets[0].corrections.guards.between}


def test_grids_are_factorial_even_with_runs_missing_or_a_fine_column():
    X = grid(3, 1, 5, 50)
    assert_allclose(least_theta(X), [2 / 2**2, 0, 2 / 4**2, 2 / 49**2])
    assert list(factors(np.random.default_rng(0).permutation(X)[:250])) == [0, 2]
    assert list(factors(grid(4, 2000, 4))) == [0, 2]


def test_flags_beside_scattered_values_are_not_and_nor_are_lines():
    rng = np.random.default_rng(0)
    flags = np.column_stack([rng.integers(2, size=(500, 2)), rng.random(500)])
    assert list(coarse_columns(flags)) == [0, 1]
    for X in flags, grid(8, 50), rng.integers(5, size=(500, 8)) / 4, rng.random((8, 2)):
        assert least_theta(X) is None


def test_no_term_is_tuned_below_the_least_theta():
    X = grid(3, 40, 3)
    model = LocalApproxGPRegressor(kernel="matern32", warp=None, mean="constant")
    model.fit(X, np.sin(40 * X[:, 0] + 5 * X[:, 1]))
    table = pd.DataFrame(model.parameters()).set_index("name")
    assert table.estimate["range of x0"] == pytest.approx(np.sqrt(least_theta(X)[0]), rel=0.01)


def test_the_error_of_interpolating_a_level():
    x = np.linspace(0, 1, 7)
    assert interpolation_error(x, x[:, None] ** 3) == pytest.approx(0, abs=1e-12)
    assert interpolation_error(x[::3], x[::3, None] ** 2) == pytest.approx(0.25)
    assert interpolation_error(x[::6], np.array([[1.0], [4]])) == 3
    assert interpolation_error(np.array([0, 1e-9, 0.5, 1]), np.array([[0], [0.01], [1], [2]])) < 2


def friedman(X):
    a, b, c, d, e = X.T
    return 10 * np.sin(np.pi * a * b) + 20 * (c - 0.5) ** 2 + 10 * d + 5 * e


@pytest.mark.slow
@pytest.mark.parametrize(("function", "levels"), [(datasets.piston, [3] * 7), (friedman, [4] * 5)])
def test_the_mean_bridges_the_levels_of_a_simulator(function, levels):
    X, sites = grid(*levels), SITES[:, : len(levels)]
    model, truth = LocalApproxGPRegressor().fit(X, function(X)), function(sites)
    assert rmse(model.predict(sites), truth) < 0.3 * truth.std()
    assert covered(model, sites, truth) > 0.85


@pytest.mark.slow
def test_the_mean_bridges_the_steps_of_a_fine_column():
    def ishigami(X):
        a, b, c = (np.pi * (2 * X - 1)).T
        return np.sin(a) * (1 + 0.1 * c**4) + 7 * np.sin(b) ** 2

    X, truth = grid(7, 9, 40), ishigami(SITES[:, :3])
    model = LocalApproxGPRegressor().fit(X, ishigami(X))
    assert rmse(model.predict(SITES[:, :3]), truth) < 0.1 * truth.std()
    assert covered(model, SITES[:, :3], truth) > 0.85


@pytest.mark.slow
def test_intervals_cover_between_the_levels_of_rotated_columns():
    def fan(X):
        return 1 / (1 + X @ [0.9, 0.6, 1.1]) + np.sin(3.5 * X[:, 0] * X[:, 1] + 3.3 * X[:, 2])

    X, sites = grid(4, 5, 69), SITES[:, :3]
    model = LocalApproxGPRegressor().fit(X, fan(X))
    assert "rotation" in model.summary()
    assert covered(model, sites, fan(sites)) > 0.85
    assert model.predict(X[::9], return_std=True)[1].max() < 1e-3
    assert covered(pickle.loads(pickle.dumps(model)), sites, fan(sites)) > 0.85
    assert covered(model.partial_fit(X[:1], fan(X[:1])), sites, fan(sites)) > 0.85


def test_a_rotation_is_not_fitted_to_the_levels():
    def ratio(X):
        return 1 / (1 + X @ [1.4, 1.3, 1.0, 0.8, 0.5])

    X, truth = grid(*[3] * 5), ratio(SITES[:, :5])
    model = LocalApproxGPRegressor().fit(X, ratio(X))
    assert "rotation" not in model.summary()
    assert rmse(model.predict(SITES[:, :5]), truth) < 0.1 * truth.std()


@pytest.mark.slow
def test_nor_to_those_of_a_grid_too_large_for_a_sample_to_show():
    X = grid(*[7] * 6)
    y = np.sin(3 * X @ [1.4, 1.3, 1.0, 0.8, 0.5, 0.9])
    model = LocalApproxGPRegressor(mean="constant", calibrate=False).fit(X, y)
    assert "rotation" not in model.summary()


@pytest.mark.slow
@pytest.mark.parametrize("patches", [False, True])
@pytest.mark.parametrize("X", [grid(4, 5, 4), coarse_in_one_column()], ids=["grid", "one column"])
def test_intervals_cover_between_levels_and_stay_narrow_on_them(X, patches):
    model = LocalApproxGPRegressor(patches=patches).fit(X, waves(X))
    sites = SITES[:, :3]
    mean, std = model.predict(sites, return_std=True)
    assert rmse(mean, waves(sites)) < 0.15 * waves(sites).std()
    assert covered(model, sites, waves(sites)) > 0.85
    assert np.mean(std) < 0.15 * waves(sites).std()
    assert model.predict(X, return_std=True)[1].max() < 0.01 * np.mean(std)
    assert_allclose(model.predict(sites[:20], return_cov=True)[1].diagonal(), std[:20] ** 2)
    assert_array_equal(pickle.loads(pickle.dumps(model)).predict(sites, True), (mean, std))


@pytest.mark.slow
def test_added_rows_are_new_levels_until_the_column_is_no_longer_coarse():
    X = coarse_in_one_column()
    model, new = LocalApproxGPRegressor().fit(X, waves(X)), np.full((1, 3), 0.5)
    before = model.predict(new, return_std=True)[1]
    assert model.partial_fit(new, waves(new)).predict(new, return_std=True)[1] < 0.1 * before
    assert len(floors(model)[0].levels) == 5
    assert not floors(model.partial_fit(SITES[:20, :3], waves(SITES[:20, :3])))


@pytest.mark.slow
def test_only_numbers_of_three_levels_or_more_get_a_floor_outside_a_factorial():
    X = coarse_in_one_column()
    table = pd.DataFrame({"dose": X[:, 0], "x": X[:, 1], "flag": 1.0 * (X[:, 2] > 0.5)})
    table["kind"] = np.array(list("abc"))[np.arange(len(X)) % 3]
    assert list(floors(LocalApproxGPRegressor(10).fit(table, waves(X)))) == [0]
    assert not floors(LocalApproxGPRegressor(10, calibrate=False).fit(X, waves(X)))


@pytest.mark.slow
def test_levels_that_differ_only_by_rounding_are_one():
    X = coarse_in_one_column()
    X[:100, 0] *= 1 + 1e-15
    model = LocalApproxGPRegressor().fit(X, waves(X))
    assert len(coarse_columns(X)[0]) > len(floors(model)[0].levels) == 4
