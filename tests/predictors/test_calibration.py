"""Intervals hold at every level, and a std neither collapses nor runs away."""

import numpy as np
import pytest

from sklearn_lagp import LocalApproxGPRegressor, datasets

from ..helpers import covered, problem, rmse


@pytest.mark.parametrize(
    "draw", [lambda rng, n: rng.standard_t(2, n), lambda rng, n: rng.uniform(-2, 2, n)]
)
@pytest.mark.slow
def test_every_level_holds_whatever_the_shape_of_the_noise(draw):
    X, y, sites, truth = problem(2500, sites=3000)
    rng = np.random.default_rng(1)
    model = LocalApproxGPRegressor(30).fit(X, y + 0.05 * draw(rng, 2500))
    new, levels = truth + 0.05 * draw(rng, 3000), [0.02, 0.2, 0.5, 0.8, 0.95, 0.99]
    assert rmse(model.predict(sites), truth) < 0.1 * y.std()
    assert [covered(model, sites, new, coverage=p) for p in levels] == pytest.approx(
        levels, abs=0.04
    )
    uppers = [model.predict_interval(sites[:50], p)[1] for p in (1e-9, *levels, 0.9999)]
    assert np.all(np.diff(uppers, axis=0) > 0)


@pytest.mark.slow
def test_a_few_heavy_tailed_rows_do_not_widen_the_inner_intervals():
    coverages = []
    for rng in map(np.random.default_rng, range(12)):
        X = rng.random((2100, 1))
        y = rng.normal(np.sin(5 * X[:, 0]), 0.05 * rng.lognormal(0, 1.2, 2100))
        model = LocalApproxGPRegressor(outliers="keep").fit(X[:100], y[:100])
        coverages.append(covered(model, X[100:], y[100:], coverage=0.5))
    assert np.mean(coverages) == pytest.approx(0.5, abs=0.08)


def test_a_flat_design_beside_a_cliff_is_not_sure_of_itself():
    def cliff(X):
        return (X[:, :3].sum(axis=1) > 1.5) * 1.0

    X, y, sites, truth = problem(2000, 4, sites=4000, function=cliff)
    mean, std = LocalApproxGPRegressor(10, mean="constant").fit(X, y).predict(sites, True)
    assert rmse(mean, truth) < 0.5 * y.std()
    assert np.max(np.abs(mean - truth) / std) < 100


@pytest.mark.parametrize(
    "function",
    [
        lambda X: 8 * np.abs(X[:, 0] - 0.5) * np.abs(X[:, 1] - 0.4) + X[:, 2],
        lambda X: 1 / (0.3 + X[:, 0] * X[:, 1]) + np.abs(X[:, 2] - 0.5),
    ],
)
@pytest.mark.slow
def test_the_functions_own_intervals_hold_under_noise(function):
    X, y, sites, truth = problem(4000, 3, noise=0.25, sites=1000, function=function)
    model = LocalApproxGPRegressor().fit(X, y)
    mean, std = model.predict(sites, return_std=True, include_noise=False)
    assert covered(model, sites, truth, include_noise=False) >= 0.88
    assert std.mean() < 2.5 * rmse(mean, truth) < 0.5 * truth.std()


def over_designs(function, rows, columns, designs):
    """The mean coverage, and the mean std over the RMSE."""
    found = []
    for seed in range(designs):
        X, y, sites, truth = problem(rows, columns, sites=200, seed=seed, function=function)
        model = LocalApproxGPRegressor(random_state=0).fit(X, y)
        mean, std = model.predict(sites, return_std=True)
        found.append([covered(model, sites, truth), std.mean() / rmse(mean, truth)])
    return np.mean(found, axis=0)


def test_intervals_hold_on_the_few_runs_that_tuned_the_kernel():
    coverage, width = over_designs(datasets.borehole, 30, 8, designs=10)
    assert coverage > 0.88
    assert width < 3


@pytest.mark.slow
def test_intervals_hold_where_the_same_runs_chose_a_rotation():
    runs = (datasets.make_borehole(560, random_state=seed) for seed in range(20))
    shares = [
        covered(LocalApproxGPRegressor().fit(X[:60], y[:60]), X[60:], y[60:]) for X, y in runs
    ]
    assert 0.92 < np.mean(shares) < 0.99
    assert min(shares) > 0.75


@pytest.mark.parametrize(("rows", "columns"), [(30, 30), (120, 100)])
@pytest.mark.slow
def test_slopes_cannot_explain_away_about_as_many_rows_as_columns(rows, columns):
    def weak(X):
        return np.sin(2 * X + np.arange(columns)).sum(axis=1)

    coverage, width = over_designs(weak, rows, columns, designs=3)
    assert coverage > 0.85
    assert width < 3


@pytest.mark.slow
def test_what_an_additive_trend_misses_is_not_taken_for_noise():
    def steps(X):
        return (np.floor(6 * X) % 2 + 0.5 * (np.floor(50 * X) % 2)).sum(axis=1)

    X, y, sites, truth = problem(3000, 6, noise=0.3, sites=500, function=steps)
    model = LocalApproxGPRegressor().fit(X, y)
    mean, std = model.predict(sites, return_std=True, include_noise=False)
    assert model.mean_ == "additive"
    assert covered(model, sites, truth, include_noise=False) >= 0.88
    assert std.mean() < 1.5 * rmse(mean, truth)
