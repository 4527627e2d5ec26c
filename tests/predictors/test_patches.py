"""What users are promised of patches."""

import copy
import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

from sklearn_lagp import (
    LocalApproxGPRegressor,
    LocalTheta,
    NearestNeighborSearch,
    RayLocalGPRegressor,
)
from sklearn_lagp._core import native
from sklearn_lagp._predictors.patches import cache

from .. import surveys
from ..helpers import SEARCHES, covered, problem, rmse


def rough(X):
    return np.sin(25 * X[:, 0] * X[:, 1]) + np.abs(X[:, 0] - 0.4)


@pytest.fixture(scope="module")
def fitted():
    X, y, sites, truth = problem(2000, noise=0.05, sites=4000, function=rough)
    return LocalApproxGPRegressor(20, mean="constant", patches=True).fit(X, y), X, y, sites, truth


@pytest.fixture(scope="module")
def on_lines():
    X, y, *test = surveys.crossing_tracks(np.random.default_rng(0), 12, 80)
    return LocalApproxGPRegressor(20, patches=True).fit(X, y), X, y, *test


def test_they_are_as_accurate_and_honest_as_single_sites(fitted):
    model, X, y, sites, truth = fitted
    single = clone(model).set_params(patches=False).fit(X, y)
    assert rmse(model.predict(sites), truth) < 1.03 * rmse(single.predict(sites), truth) < 0.05
    assert 0.93 < covered(model, sites, np.random.default_rng(1).normal(truth, 0.05)) < 0.97
    assert (
        model._targets[0].corrections.calibration.factor
        != single._targets[0].corrections.calibration.factor
    )


@pytest.mark.slow
@pytest.mark.parametrize("survey", [surveys.drill_holes, surveys.curved_lines, surveys.stations])
def test_they_are_as_accurate_between_lines(survey):
    X, y, sites, new = survey(np.random.default_rng(0))
    single, model = (LocalApproxGPRegressor(patches=flag).fit(X, y) for flag in (False, True))
    assert rmse(model.predict(sites), new) < 1.05 * rmse(single.predict(sites), new) < new.std()
    assert abs(covered(model, sites, new) - covered(single, sites, new)) < 0.05


@pytest.mark.slow
@pytest.mark.parametrize("which", ["fitted", "on_lines"])
def test_steps_in_the_mean_and_std_shrink_with_the_step_in_x(which, request):
    model = request.getfixturevalue(which)[0]

    def largest_steps(count):
        found = model.predict(np.linspace([-1.5, -0.7], [2.5, 1.9], count), return_std=True)
        return np.abs(np.diff(found)).max(axis=1)

    assert np.all(largest_steps(300_000) < 0.13 * largest_steps(30_000))


@pytest.mark.slow
@pytest.mark.parametrize("which", ["fitted", "on_lines"])
def test_the_gradient_is_that_of_the_mean(which, request):
    model, _, _, sites, _ = request.getfixturevalue(which)
    sites = 1.4 * sites[:200] - 0.2
    slopes = [model.predict(sites + h) - model.predict(sites - h) for h in 1e-6 * np.eye(2)]
    assert_allclose(model.predict_gradient(sites), np.transpose(slopes) / 2e-6, 1e-3, 1e-3)


def test_exact_rows_are_interpolated_however_they_cluster():
    X = np.random.default_rng(0).standard_t(1, (800, 2))
    y = np.sin(X).sum(axis=1)
    model = LocalApproxGPRegressor.classic(n=8, kernel="matern12", nugget=1e-12, patches=True)
    assert_allclose(model.fit(X, y).predict(X), y, atol=1e-4)


@pytest.mark.parametrize("which", ["fitted", "on_lines"])
def test_results_depend_on_no_order_subset_cache_or_worker(which, request, monkeypatch):
    model, _, _, sites, _ = request.getfixturevalue(which)
    sites = 1.2 * sites[:300] - 0.1

    def results(model, sites):
        return np.column_stack([*model.predict(sites, True), model.predict_gradient(sites)])

    expected, fresh = results(model, sites), pickle.loads(pickle.dumps(model))
    assert_array_equal([results(fresh, site[None])[0] for site in sites[:40]], expected[:40])
    assert_array_equal(results(fresh, sites[::-3]), expected[::-3])
    local = model.predict_local(sites)
    assert_array_equal([local.mean, local.std], expected.T[:2])
    monkeypatch.setenv(cache.VARIABLE, "0")
    assert_array_equal(results(copy.deepcopy(model).set_params(n_jobs=2), sites), expected)
    with joblib.parallel_config(backend="loky", n_jobs=2):
        assert_array_equal(model.predict(sites), expected[:, 0])


def test_more_pairs_than_the_core_holds_at_once():
    X, y, _, _ = problem(3000, 9)
    model = LocalApproxGPRegressor.classic(n=3, search="nn", patches=True).fit(X, y)
    inner = model._targets[0].predictor
    corner = [axis.origin + axis.unit / 2 for axis in sorted(inner.patchwork.tiling.axes)]
    sites = np.random.default_rng(0).normal(corner, 1e-3, (600, 9))
    assert native.Blend(inner.patchwork.core, sites, True, False, False).count < 600
    mean, std = model.predict(sites, return_std=True)
    assert_array_equal(np.ravel(model.predict(sites[-1:], True)), [mean[-1], std[-1]])
    assert_array_equal(model.predict_local(sites).std, std)


class Counting(NearestNeighborSearch):
    sites = 0

    def select(self, data, sites, n):
        Counting.sites += len(sites.X)
        return super().select(data, sites, n)


def test_the_search_runs_once_for_each_patch_and_the_cache_is_bounded(monkeypatch):
    X, y, sites, _ = problem(6000, sites=50_000)
    model = LocalApproxGPRegressor.classic(search=Counting(), patches=True).fit(X, y)
    model.predict(sites)
    work = model._targets[0].predictor.patchwork
    assert Counting.sites == len(work.plans.items) < 500
    assert len(pickle.dumps(model)) == len(pickle.dumps(clone(model).fit(X, y)))
    monkeypatch.setenv(cache.VARIABLE, "2")
    other = copy.deepcopy(model)
    other.predict(sites)
    assert not work.solved.items
    assert 10 < len(other._targets[0].predictor.patchwork.solved.items) < 1e6 / 40_000
    monkeypatch.setenv(cache.VARIABLE, "lots")
    with pytest.raises(ValueError, match="whole megabytes"):
        model.predict(sites)


def test_leaving_a_row_out_hides_it_from_every_patch():
    X, y, _, _ = problem(200, noise=0.01)
    model, moved = LocalApproxGPRegressor.classic(n=10, patches=True), y + 5 * (np.arange(200) == 7)
    before, after = (model.fit(X, each).predict_loo()[0] for each in (y, moved))
    assert_allclose(before[7], after[7], rtol=1e-9)
    assert rmse(before, y) < 0.05 < rmse(after, y)


OPTIONS = [
    *({"search": search} for search in SEARCHES),
    {"inference": LocalTheta(separable=True), "stage": 2, "nugget": "local"},
    {"mean": "subset", "nugget": 1e-3},
    {"mean": "auto"},
    {"mean": "linear", "y_transform": "log"},
]


@pytest.mark.slow
@pytest.mark.parametrize("options", OPTIONS, ids=str)
@pytest.mark.parametrize("known", [None, 1e-4])
def test_they_work_with_every_option(options, known):
    X, y, sites, truth = problem(120, noise=0.01, sites=12)
    Y, truth = np.column_stack([y + 3, 5 - y]), np.column_stack([truth + 3, 5 - truth])
    model = LocalApproxGPRegressor(8, patches=True, **{"mean": "constant", **options})
    model.fit(X[:90], Y[:90], noise_variance=known).predict(sites)
    model.partial_fit(X[90:], Y[90:], noise_variance=known, sample_weight=np.arange(30) % 3)
    (mean, std), (same, cov) = model.predict(sites, True), model.predict(sites, return_cov=True)
    assert rmse(mean, truth) < 0.1 * y.std()
    assert_allclose([same, np.sqrt(cov.diagonal().T)], [mean, std], rtol=1e-7)
    assert rmse(model.predict_loo()[0], Y) < 0.15 * y.std()
    assert model.predict_local(sites).design.shape == (12, 16, 2)
    assert np.isfinite(model.predict_gradient(sites)).all()
    assert "patches of 16" in model.summary()


@pytest.mark.slow
def test_they_take_categories_and_rays():
    X, y, sites, truth = problem(600, noise=0.02, sites=200)

    def table(X):
        return pd.DataFrame({"a": X[:, 0], "b": X[:, 1], "kind": np.resize(list("pqr"), len(X))})

    model = RayLocalGPRegressor(15, patches=True).fit(table(X), y + np.arange(600) % 3)
    assert rmse(model.predict(table(sites)), truth + np.arange(200) % 3) < 0.05


@pytest.mark.parametrize("rows", [1, 2, 7])
def test_tiny_data_constant_columns_and_far_sites(rows):
    X, y, _, _ = problem(rows, 3)
    X[:, 1] = 4
    model = LocalApproxGPRegressor(patches=True).fit(X, y)
    assert_allclose(model.predict(X), y, atol=0.5 * y.std() + 1e-6)
    assert np.isfinite(model.predict([[1e300, -1e300, 0]], return_std=True)).all()


def test_bad_input_is_refused_for_one_site_too(fitted):
    with pytest.raises(ValueError, match="X contains infinity"):
        fitted[0].predict(np.array([[np.inf, 0.5]]))
    with pytest.raises(ValueError, match="patches must be True or False"):
        LocalApproxGPRegressor(patches="auto").fit(*fitted[1:3])
