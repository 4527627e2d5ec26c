"""Linear trends, cycles, additive trends, and a user's regressor."""

import pickle
import re
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.compose import ColumnTransformer
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.tree import DecisionTreeRegressor

from sklearn_lagp import LocalApproxGPRegressor as Local
from sklearn_lagp._data.units import InputUnits
from sklearn_lagp._fit.structure.cycles import find_cycles
from sklearn_lagp._fit.structure.search import _region

from .. import oracle, surveys
from ..helpers import covered, problem, rmse, wave


def two_seasons():
    """Readings at random times, with a drift. The sites lie in the next 60 days."""
    rng = np.random.default_rng(0)
    days = np.sort(rng.uniform(0, 360, 600))[:, None]
    turn = 2 * np.pi * days[:, 0]
    y = rng.normal(0.02 * days[:, 0] + np.exp(np.sin(turn / 29.5)) + np.cos(turn / 7) / 2, 0.1)
    past = days[:, 0] < 300
    return days[past], y[past], days[~past], y[~past]


def climb():
    """The sites lie up to three ranges beyond the rows in the last column."""
    X, y, sites, _ = problem(300, 3, 0.05, 200, function=lambda X: wave(X[:, :2]) - 6 * X[:, 2])
    sites[:, 2] = 1 + 3 * sites[:, 2]
    return X, y, sites, np.random.default_rng(1).normal(wave(sites[:, :2]) - 6 * sites[:, 2], 0.05)


def many_columns():
    def function(X):
        return np.sin(5 * X + np.arange(20)).sum(axis=1)

    X, y, sites, truth = problem(400, 20, 0.1, 200, function=function)
    return X, y, sites, np.random.default_rng(1).normal(truth, 0.1)


@cache
def fitted(case):
    X, y, sites, truth = case()
    return Local(20).fit(X, y), sites, truth


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "error", "name"),
    [(two_seasons, 0.13, "linear"), (climb, 0.08, "linear"), (many_columns, 0.3, "additive")],
)
def test_the_baseline_is_found_and_its_intervals_hold(case, error, name):
    model, sites, truth = fitted(case)
    assert model.mean_ == name
    assert rmse(model.predict(sites), truth) < error < truth.std() / 5
    assert covered(model, sites, truth) > 0.88
    assert model.predict(sites, True)[1].mean() < 2 * error


@pytest.mark.parametrize("seed", range(6))
def test_a_slanted_grid_does_not_alias_a_smooth_field_into_a_cycle(seed):
    rng = np.random.default_rng(seed)
    X, y, *_ = surveys.parallel_lines(rng, 10, 150, rng.uniform(0.2, 1.3), noise=0.2)
    Z = (X - X.mean(axis=0)) / X.std(axis=0)
    step = np.abs(Z[1] - Z[0])
    for cycle in find_cycles(Z, (y - y.mean()) / y.std()):
        turns = step[cycle.column] * cycle.harmonics / cycle.period
        assert np.all(turns <= 0.5)


def test_nor_does_one_of_which_the_screen_sees_only_a_sample():
    rng = np.random.default_rng(0)
    X = surveys.parallel_lines(rng, 150, 450, 0.5)[0]
    sample, period = rng.permutation(X)[:10_000], 0.6 * abs(X[1, 0] - X[0, 0])
    y = rng.normal(np.sin(2 * np.pi * sample[:, 0] / period), 0.5)
    units = InputUnits.standard(sample)

    def has_it(*region):
        cycles = find_cycles(units.apply(sample), y, *region)
        return any(c.period * units.width[0] == pytest.approx(period, rel=1e-3) for c in cycles)

    assert has_it()
    assert not has_it(_region(units.apply(X), 30_000))


def test_a_cycle_faster_than_scattered_rows_or_near_a_grids_limit_is_no_alias():
    rng = np.random.default_rng(0)
    for Z, period in (rng.random((1500, 3)), 0.004), (np.linspace(0, 1, 1001)[:, None], 0.0022):
        y = rng.normal(np.sin(2 * np.pi * Z[:, 0] / period), 0.3)
        assert [each.period for each in find_cycles(Z, y)] == pytest.approx([period], rel=1e-3)


def test_the_summary_gives_the_periods_and_the_slope():
    text = fitted(two_seasons)[0].summary()
    periods = sorted(map(float, re.findall(r"cycle in x0 with period ([\d.]+)", text)))
    assert periods == pytest.approx([7, 29.5], rel=0.005)
    assert float(re.search(r"([\d.]+) per unit of x0", text)[1]) == pytest.approx(0.02, rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("case", [two_seasons, climb, many_columns])
def test_a_baseline_works_with_the_other_methods(case):
    (model, sites, _), (X, y, _, _) = fitted(case), case()
    mean, std = model.predict(sites[:40], True)
    for noisy in True, False:
        joint = model.predict(sites[:40], return_cov=True, include_noise=noisy)
        assert_allclose(joint[0], mean)
        assert_allclose(
            joint[1].diagonal() ** 0.5, model.predict(sites[:40], True, include_noise=noisy)[1]
        )
    slope = oracle.differences(lambda x: model.predict([x])[0], sites[0])
    assert_allclose(model.predict_gradient(sites[:1])[0], slope, atol=2e-3)
    left_out, spread = model.predict_loo()
    assert np.std((left_out - y) / spread) == pytest.approx(1, abs=0.2)
    loaded = pickle.loads(pickle.dumps(model)).set_params(n_jobs=2)
    assert_array_equal(loaded.predict(sites[39::-1], True), [mean[::-1], std[::-1]])
    loaded.partial_fit(sites[:5], mean[:5])
    assert rmse(loaded.predict_loo()[0][len(X) :], mean[:5]) < std.mean()


def test_a_wild_input_in_one_row_does_not_spoil_the_line():
    X, y, sites, truth = climb()
    X[0, 2] = -9999
    assert rmse(Local(20).fit(X, y).predict(sites), truth) < 0.08


def test_an_additive_trend_has_no_kink_at_the_last_row():
    model, X = fitted(many_columns)[0], many_columns()[0]
    sites = np.full((2, 20), 0.5)
    sites[:, 1] = X[:, 1].max() + np.array([-1e-4, 1e-4])
    inside, outside = model.predict_gradient(sites)[:, 1]
    assert outside == pytest.approx(inside, rel=0.02)
    assert inside > 2


def test_the_units_of_time_do_not_matter():
    (model, sites, _), (X, y, _, _) = fitted(two_seasons), two_seasons()
    in_seconds = Local(20).fit(1.7e9 + 86400 * X, y).predict(1.7e9 + 86400 * sites, True)
    assert_allclose(in_seconds, model.predict(sites, True), atol=1e-5)


def test_doubt_about_a_slope_grows_with_distance_and_is_shared():
    model = fitted(climb)[0]
    sites = np.array([[0.2, 0.2, 100], [0.8, 0.8, 100], [0.2, 0.2, 1000]])
    mean, covariance = model.predict(sites, return_cov=True)
    std = covariance.diagonal() ** 0.5
    assert_allclose(mean, [-600, -600, -6000], rtol=0.02)
    assert std[2] > 3 * std[0] > 0.5
    assert covariance[0, 1] > 0.5 * std[0] * std[1]


@pytest.mark.parametrize("rows", [3, 12, 200])
def test_a_linear_mean_has_a_slope_in_every_column(rows):
    X = np.random.default_rng(0).random((rows, 2))
    model = Local.classic(mean="linear").fit(np.column_stack([X, 0 * X[:, 0]]), 3 + X @ [2, -1e-2])
    assert model.mean_ == "linear"
    assert model.predict([[50, 100, 0]])[0] == pytest.approx(102, rel=1e-6)


@pytest.mark.slow
def test_stationary_fields_seldom_get_any_structure():
    claims = 0
    for seed in range(20):
        rng = np.random.default_rng(seed)
        X = rng.random((200, 1 + seed % 3))
        K = oracle.correlation(oracle.KERNELS[seed % 5], X, X, rng.uniform(0.01, 0.1))
        y = np.linalg.cholesky(K + 0.01 * np.eye(200)) @ rng.normal(size=200)
        model = Local(calibrate=False).fit(X, y)
        claims += bool(re.search("warp|rotation|trend|cycle|gross", model.summary()))
    assert claims <= 1


def steps(X):
    return 3.0 * (X[:, 0] > 0.5) * (X[:, 1] > 0.3) + np.sin(5 * X[:, 2]) / 2


@pytest.mark.slow
def test_a_regressor_and_the_gps_beat_either_alone():
    X, y, sites, truth = problem(800, 3, 0.02, 500, function=steps)
    tree = DecisionTreeRegressor(max_leaf_nodes=3)
    errors = [rmse(m.fit(X, y).predict(sites), truth) for m in (Local(20, mean=tree), Local(20))]
    assert not hasattr(tree, "tree_")
    assert errors[0] < 0.9 * min(errors[1], rmse(tree.fit(X, y).predict(sites), truth))


def test_a_regressor_that_memorises_its_rows_leaves_the_std_honest():
    X, y, sites, truth = problem(400, 2, 0.3, 1000)
    models = [Local(20, mean=ExtraTreesRegressor(10)).fit(X, y) for _ in range(2)]
    assert 0.92 < covered(models[0], sites, np.random.default_rng(1).normal(truth, 0.3)) < 0.985
    assert covered(models[0], sites, truth, include_noise=False) > 0.8
    assert rmse(models[0].predict_loo()[0], y) > 0.28
    assert_array_equal(*(each.predict(sites) for each in models))


@pytest.mark.slow
def test_a_regressor_leaves_the_std_honest_between_lines():
    X, y, sites, truth = surveys.crossing_tracks(np.random.default_rng(0), 16, 60)[:4]
    model = Local(20, mean=DecisionTreeRegressor(), kernel="matern32").fit(X, y)
    assert covered(model, sites, truth) > 0.85


def test_a_regressor_sees_the_frames_names_and_has_a_gradient():
    X, y, _, _ = problem(60, 2, function=lambda X: 3 * X[:, 1])
    frame = pd.DataFrame(X, columns=["a", "b"])
    line = make_pipeline(ColumnTransformer([("b", "passthrough", ["b"])]), LinearRegression())
    model = Local(10, mean=line).fit(frame, y)
    assert model.mean_ == "regressor"
    assert_allclose(model.predict_gradient(frame + 5), [[0, 3]] * 60, atol=1e-6)


class Broken(DummyRegressor):
    def predict(self, X):
        return np.full(len(X), np.nan)


@pytest.mark.parametrize("mean", [LogisticRegression(), LinearRegression, np.mean, Broken()])
def test_a_mean_that_is_no_working_regressor_is_refused(mean):
    with pytest.raises(ValueError, match=r"mean.* (regressor|finite number)"):
        Local(mean=mean).fit(*problem(30)[:2])


@pytest.mark.slow
def test_a_season_is_found_under_a_trend_that_bends():
    years = np.arange(1500)[:, None] / 50
    y = np.ravel(0.8 * years + 0.03 * years**2 + 3 * np.sin(2 * np.pi * years))
    model = Local().fit(years[:1400], np.random.default_rng(0).normal(y, 0.3)[:1400])
    assert "a cycle in x0 with period" in model.summary()
    assert np.std(model.predict(years[1400:]) - y[1400:]) < 1


@pytest.mark.parametrize("seed", range(3))
def test_the_slope_under_a_random_walk_is_its_drift(seed):
    days = np.arange(2000.0)[:, None]
    y = np.random.default_rng(seed).normal(0.05, 0.2, 2000).cumsum()
    table = Local(mean="linear", kernel="matern12").fit(days, y).parameters()
    assert table["estimate"][-1] == pytest.approx((y[-1] - y[0]) / 2000, rel=0.12)


def test_the_summary_names_a_global_gp_that_lies_over_a_baseline():
    X = np.random.default_rng(0).random((1200, 2))
    y = np.random.default_rng(1).normal(5 * X[:, 0] + np.sin(6 * X[:, 1]), 0.3)
    assert re.search(
        r"by a global GP.*a linear trend", Local(10, mean="linear").fit(X, y).summary(), re.S
    )
