import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import stats
from scipy.spatial.distance import cdist, pdist
from scipy.stats import qmc
from sklearn.linear_model import Ridge

from sklearn_lagp import LocalApproxGPRegressor
from sklearn_lagp.emulation import suggest_runs

from ..helpers import problem, rmse, wave

UNIT = [(0, 1), (0, 1)]


def bump(X):
    return np.exp(-150 * ((X - [0.25, 0.3]) ** 2).sum(axis=1)) * np.cos(12 * X[:, 0])


@pytest.fixture(scope="module")
def holed():
    X, y, _, _ = problem(80)
    kept = np.hypot(*(X - 0.5).T) > 0.3
    return LocalApproxGPRegressor(kernel="matern32").fit(X[kept], y[kept]), X[kept]


def test_runs_fill_a_hole_lie_apart_and_repeat(holed):
    model, X = holed
    runs = suggest_runs(model, 6, [(0.1, 0.9)] * 2)
    assert runs.shape == (6, 2)
    assert np.sum(np.hypot(*(runs - 0.5).T) < 0.3) >= 3
    assert min(pdist(runs).min(), cdist(runs, X).min()) > 0.03
    assert_array_equal(suggest_runs(model, 6, [(0.1, 0.9)] * 2), runs)


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "unit"), [(1, 1.0), (4, 1e6)])
def test_runs_seek_a_half_seen_peak_that_the_model_takes_for_noise(seed, unit):
    """Only the peak depends on the second column, so the model holds that column to be idle."""
    X, peak = qmc.LatinHypercube(2, seed=seed).random(40), np.array([[0.4, 0.7]])
    y = 3 * X[:, 0] ** 2 + np.exp(-300 * cdist(X, peak)[:, 0] ** 2)
    for outliers in "auto", "keep":  # the first gives the peak's row a bump, and no noise
        model = LocalApproxGPRegressor(outliers=outliers).fit(X * [1, unit], y / unit)
        runs = suggest_runs(model, 20, [(0, 1), (0, unit)]) / [1, unit]
        assert np.sum(cdist(runs, peak) < 0.2) >= 6  # 2.5 of 20 random runs would be
    assert pdist(runs).min() > 0.03


def test_bounds_hold_and_may_fix_an_input(holed):
    runs = suggest_runs(holed[0], 3, [(0.2, 0.2), (2, 3)])
    assert np.all((runs[:, 0] == 0.2) & (runs[:, 1] >= 2) & (runs[:, 1] <= 3))


@pytest.mark.slow
def test_rounds_match_a_latin_hypercube_of_twice_the_runs():
    sites, ratios = qmc.Sobol(2, seed=0).random(1024), []

    def error(X):
        return rmse(LocalApproxGPRegressor().fit(X, bump(X)).predict(sites), bump(sites))

    for seed in range(3):
        X = qmc.LatinHypercube(2, seed=seed).random(40)
        for _ in range(4):
            X = np.vstack([X, suggest_runs(LocalApproxGPRegressor().fit(X, bump(X)), 10, UNIT)])
        ratios.append(error(X) / error(qmc.LatinHypercube(2, seed=seed).random(160)))
    assert np.prod(ratios) < 1


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"n_components": 2}, {"mean": "constant", "patches": True}])
def test_several_outputs_and_named_columns(options):
    X, y, _, _ = problem(60)
    X[:, 0] /= 2
    Y = np.column_stack([y, y**2])
    model = LocalApproxGPRegressor(10, **options).fit(pd.DataFrame(X, columns=["a", "b"]), Y)
    assert suggest_runs(model, 1, UNIT)[0, 0] > 0.6
    assert list(model.feature_names_in_) == ["a", "b"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((0,), "count must be"),
        ((5000,), "Ask in rounds"),
        ((1, [(0, 1)]), "each of the 2 inputs"),
        ((1, [(1, 0), (0, 1)]), "low below its high"),
        ((1, [(0, np.inf), (0, 1)]), "finite"),
        ((1, [(0, 0), (1, 1)]), "single point"),
    ],
)
def test_bad_arguments(holed, arguments, message):
    with pytest.raises(ValueError, match=message):
        suggest_runs(holed[0], *arguments)


def test_bad_models(holed):
    X = holed[1]
    with pytest.raises(TypeError, match="not Ridge"):
        suggest_runs(Ridge().fit(X, wave(X)), 1)
    table = pd.DataFrame({"a": X[:, 0], "day": pd.to_datetime(X[:, 1], unit="D")})
    with pytest.raises(ValueError, match="no dates"):
        suggest_runs(LocalApproxGPRegressor().fit(table, wave(X)), 1)


def test_failed_runs_keep_new_ones_away():
    X = qmc.LatinHypercube(2, seed=0).random(60)
    fails = (X > 0.6).all(axis=1)
    model = LocalApproxGPRegressor().fit(X[~fails], bump(X[~fails]) + wave(X[~fails]))
    blind, told = (suggest_runs(model, 18, UNIT, failed=each) for each in (None, X[fails]))
    assert (told > 0.6).all(axis=1).sum() <= 2 < (blind > 0.6).all(axis=1).sum()


@pytest.mark.parametrize("count", [40, pytest.param(5000, marks=pytest.mark.slow)])
def test_candidates_are_rows_of_their_frame(holed, count):
    X = pd.DataFrame(holed[1], columns=["a", "b"])
    model = LocalApproxGPRegressor(kernel="matern32").fit(X, wave(holed[1]))
    places = pd.DataFrame(np.random.default_rng(0).random((count, 2)), columns=["b", "a"])
    places = pd.concat([places, places]).assign(owner="town")
    runs = suggest_runs(model, 3, candidates=places)
    assert runs.equals(places.iloc[runs.index])
    assert runs.index.is_unique
    assert np.hypot(runs["a"] - 0.5, runs["b"] - 0.5).iloc[0] < 0.25
    assert list(suggest_runs(model, 1, {"b": (0, 0), "a": (0, 1)}).iloc[0][["b"]]) == [0]


@pytest.mark.slow
def test_runs_follow_a_contour_where_the_inputs_are_likely(holed):
    model, likely = holed[0], [stats.norm(0.3, 0.1), stats.uniform()]
    level = float(wave(np.array([[0.3, 0.5]]))[0])
    plain, near = (suggest_runs(model, 6, threshold=each) for each in (None, level))
    assert np.abs(wave(near) - level).mean() < 0.5 * np.abs(wave(plain) - level).mean()
    weighted = suggest_runs(model, 6, distributions=likely)
    assert np.abs(weighted[:, 0] - 0.3).mean() < 0.7 * np.abs(plain[:, 0] - 0.3).mean()


def test_new_stations_in_degrees(holed):
    geopandas = pytest.importorskip("geopandas")
    rows, places = (
        geopandas.GeoSeries.from_xy(*X.T, crs=4326)
        for X in (holed[1], np.array([[0.1, 0.1], [0.5, 0.5]]))
    )
    model = LocalApproxGPRegressor().fit(rows, wave(holed[1]))
    assert suggest_runs(model, 1, candidates=places.to_crs(3857)).index.tolist() == [1]
    with pytest.raises(ValueError, match="needs candidates"):
        suggest_runs(model, 1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"failed": [[1, 2, 3]]}, "failed has 3 columns"),
        ({"candidates": [[0, 0], [0, 0]]}, "more than the distinct candidates"),
        ({"threshold": [1, 2]}, "threshold must be"),
        ({"threshold": np.nan}, "threshold must be"),
    ],
)
def test_bad_options(holed, options, message):
    with pytest.raises(ValueError, match=message):
        suggest_runs(holed[0], 2, **options)


def test_bounds_are_matched_by_position_or_by_a_frames_index(holed):
    model, X = holed
    runs = suggest_runs(model, 1, {1: (0.8, 0.8), 0: (0, 0.2)})
    assert np.asarray(runs)[0, 1] == 0.8
    named = LocalApproxGPRegressor().fit(pd.DataFrame(X[:12], columns=["a", "b"]), X[:12, 0] ** 2)
    bounds = pd.DataFrame({"low": [0.8, 0], "high": [0.8, 0.2]}, index=["b", "a"])
    assert suggest_runs(named, 1, bounds)[0, 1] == 0.8


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="needs a newer SciPy")
def test_a_discrete_input_does_not_hide_the_density_of_the_others(holed):
    X = holed[1] * [1, 10]
    model = LocalApproxGPRegressor().fit(X, np.sin(X).sum(axis=1))
    runs = suggest_runs(model, 3, distributions=[stats.norm(0.2, 0.03), stats.Binomial(n=9, p=0.5)])
    assert np.abs(runs[:, 0] - 0.2).max() < 0.1
