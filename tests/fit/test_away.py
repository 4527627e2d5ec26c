"""Right, and honest about it, between lines, stations and runs."""

import functools
import pickle
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_lagp import LocalApproxGPRegressor, LocalTheta, RayLocalGPRegressor

from .. import oracle, surveys
from ..helpers import SEARCHES, covered, rmse

#: The RMSE allowed away from the rows, as a share of y's std.
ALLOWED = {"drill_holes": 0.2, "curved_lines": 0.05, "stations": 0.42}


@functools.cache
def fitted(name, estimator=LocalApproxGPRegressor, seed=0):
    """A model of nine rows in ten; the other rows; and the sites away. Tests must not change it."""
    X, y, *away = getattr(surveys, name)(np.random.default_rng(seed))
    kept = np.random.default_rng(1).random(len(y)) < 0.9
    return estimator().fit(X[kept], y[kept]), (X[~kept], y[~kept]), away


@pytest.mark.parametrize("name", ALLOWED)
def test_one_model_serves_sites_on_the_lines_and_between_them(name):
    model, (on, y_on), (off, y_off) = fitted(name)
    error = rmse(model.predict(off), y_off)
    assert error < ALLOWED[name] * y_off.std()
    assert rmse(model.predict(on), y_on) < 0.1 * y_on.std()
    assert covered(model, off, y_off) >= 0.85
    assert covered(model, on, y_on) >= 0.9
    widths = [np.mean(np.diff(model.predict_interval(sites), axis=0)) for sites in (on, off)]
    assert widths[0] < 8 * rmse(model.predict(on), y_on)
    assert widths[0] < widths[1] < 12 * error


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(s, marks=pytest.mark.slow) for s in range(1, 6))]
)
def test_tracks_with_level_errors_give_wider_intervals_off_them(seed):
    """Off the tracks, 95% intervals cover only about 80%: docs/limits.md warns of that."""
    model, (on, y_on), (off, y_off) = fitted("crossing_tracks", seed=seed)
    error_on, error_off = rmse(model.predict(on), y_on), rmse(model.predict(off), y_off)
    assert error_off < 0.2  # a new reading's own level error is 0.1
    assert error_on < 0.6 * error_off
    assert covered(model, on, y_on) >= 0.9
    assert covered(model, off, y_off) >= 0.7
    widths = [np.mean(np.diff(model.predict_interval(sites), axis=0)) for sites in (on, off)]
    assert widths[0] < 8 * error_on
    assert widths[0] < widths[1] < 12 * error_off


@pytest.mark.parametrize("name", ["curved_lines", "stations"])
@pytest.mark.slow
def test_rays_reach_the_other_lines_too(name):
    rays, _, (sites, truth) = fitted(name, RayLocalGPRegressor)
    assert rmse(rays.predict(sites), truth) < 1.15 * rmse(fitted(name)[0].predict(sites), truth)
    assert covered(rays, sites, truth) >= 0.85


@pytest.mark.slow
@pytest.mark.parametrize("patches", [False, True])
def test_sites_between_close_lines_are_accurate_and_covered(patches):
    X, y, sites, new = surveys.parallel_lines(np.random.default_rng(0), 16, 48, angle=0.5)
    model = LocalApproxGPRegressor(20, mean="constant", patches=patches).fit(X, y)
    assert rmse(model.predict(sites), new) < 0.1 * new.std()
    assert covered(model, sites, new) > 0.88


@pytest.mark.parametrize("search", ["alc", "rays"])
def test_a_design_leaves_a_line_that_holds_all_the_nearest_rows(search):
    rng = np.random.default_rng(0)
    X = surveys.series_at(np.linspace(0, 1, 4)[:, None], np.linspace(0, 1, 6000))
    y = rng.normal(np.sin(2 * X[:, 0]) + X[:, 1], 0.01)
    model = LocalApproxGPRegressor(
        20, search=search, scaling=None, kernel="matern52", mean="constant", calibrate=False
    )
    design = model.fit(X, y).predict_local([[0.4, 0.5]]).design[0]
    assert len(set(X[oracle.nearest(X, [0.4, 0.5], 1000), 0])) == 1
    assert X[design, 0].min() < 0.4 < X[design, 0].max()


def test_the_summary_tells_both_errors_and_the_second_term():
    model, (on, y_on), (off, y_off) = fitted("stations")
    text = model.summary()
    among, away = map(float, re.findall(r"RMSE ([\d.]+),", text))
    assert among == pytest.approx(rmse(model.predict(on), y_on), rel=0.3)
    assert away == pytest.approx(rmse(model.predict(off), y_off), rel=0.3)
    assert re.search(
        r"among the rows.*away from them\ny's std.*terms.*\n .*\n .*an effect of the same",
        text,
        re.S,
    )
    assert "no better" not in text


@pytest.mark.slow
def test_the_summary_says_when_there_is_no_skill_away():
    rng = np.random.default_rng(0)
    X = surveys.series_at(rng.random((30, 2)), np.linspace(0, 1, 30))
    model = LocalApproxGPRegressor(20).fit(X, rng.normal(rng.normal(size=30).repeat(30), 0.05))
    assert "away from the rows the model does little or no better" in model.summary()


@pytest.mark.slow
def test_a_forecast_and_a_climb_beyond_the_rows_are_covered():
    rng, days = np.random.default_rng(0), np.arange(1650.0)[:, None]
    y = rng.normal(0.003 * days[:, 0] + 2 * np.sin(days[:, 0] / 24), 0.2)
    assert (
        covered(LocalApproxGPRegressor().fit(days[:1500], y[:1500]), days[1500:], y[1500:]) > 0.85
    )
    X = rng.random((1600, 3)) + np.repeat([[0, 0, 0], [0, 0, 1.5]], [1200, 400], axis=0)
    y = rng.normal(surveys.random_field(rng, 0.3, 0.3)(X[:, :2]) - 6 * X[:, 2], 0.2)
    model = LocalApproxGPRegressor(mean="subset", kernel="matern12").fit(X[:1200], y[:1200])
    assert rmse(model.predict(X[1200:]), y[1200:]) > y[:1200].std()  # its mean levels off
    assert covered(model, X[1200:], y[1200:]) > 0.85


def has_second_term(model):
    return any("term 2" in name for name in model.parameters()["name"])


def small_survey():
    return surveys.stations(np.random.default_rng(2), 16, 32)


@pytest.mark.parametrize(
    "options",
    [
        *({"search": search} for search in SEARCHES),
        {"nugget": "local", "stage": 2},
        {"nugget": 0.01, "mean": "zero"},
        {"inference": LocalTheta(separable=True), "mean": "subset", "nugget": 0.01},
        {"noise_variance": 0.05**2},
    ],
    ids=str,
)
@pytest.mark.slow
def test_a_second_term_works_with_the_other_options(options):
    X, y, sites, truth = small_survey()
    options, first = {"mean": "constant", **options}, np.arange(len(y)) % 11 > 0
    noise = options.pop("noise_variance", None)
    model = LocalApproxGPRegressor(20, **options).fit(X[first], y[first], noise_variance=noise)
    model.partial_fit(X[~first], y[~first], noise_variance=noise)
    assert has_second_term(model) or options.get("search") in ("nn", "fisher")  # those use none
    mean, std = model.predict(sites, return_std=True)
    assert rmse(mean, truth) < 0.8 * truth.std()
    assert rmse(model.predict_loo()[0], np.append(y[first], y[~first])) < 0.5 * y.std()
    cov = model.predict(sites[:40], return_cov=True)[1]
    assert_allclose(cov.diagonal(), std[:40] ** 2)
    assert np.linalg.eigvalsh(cov).min() > 0
    copy = pickle.loads(pickle.dumps(model)).set_params(n_jobs=2)
    assert_array_equal(copy.predict(sites[::-1], return_std=True), [mean[::-1], std[::-1]])


@pytest.mark.slow
def test_the_gradient_has_both_terms():
    X, y, sites, _ = small_survey()
    model, sites = LocalApproxGPRegressor(20, inference="global").fit(X, y), X[::37] + 1e-4
    assert has_second_term(model)
    slope = oracle.differences(model.predict, sites, 1e-8)
    assert np.isclose(model.predict_gradient(sites), slope, rtol=1e-3, atol=1e-3).mean() > 0.9


@pytest.mark.slow
def test_a_fit_depends_on_neither_workers_nor_units():
    X, y, sites, truth = small_survey()
    for points in X, sites:  # evenly spaced days tie in a search, and then rounding picks one
        points[:, 2] **= 1.1
    mean, std = LocalApproxGPRegressor(20).fit(X, y).predict(sites, return_std=True)
    assert rmse(mean, truth) < 0.8 * truth.std()
    assert_array_equal(
        LocalApproxGPRegressor(20, n_jobs=2).fit(X, y).predict(sites, True), [mean, std]
    )
    scale = np.array([1e3, 1e-2, 24])
    moved = LocalApproxGPRegressor(20).fit(X * scale + 7, 5 * y).predict(sites * scale + 7, True)
    assert_allclose(moved, [5 * mean, 5 * std], atol=1e-4)
