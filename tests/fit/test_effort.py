"""`n`, `search` and `inference` as "auto": little work where that will do, and full elsewhere."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sklearn_lagp import (
    ExhaustiveALCSearch,
    LocalApproxGPClassifier,
    LocalApproxGPRegressor,
    RayLocalGPRegressor,
    RaySearch,
)

from ..helpers import covered, problem, quick_only_for, rmse

FULL = {"n": 50, "search": "exhaustive-alc", "inference": "local"}


def rough(seed, rows=2500, sites=1500):
    """An exponential field, whose nearest rows screen off the rest."""
    rng = np.random.default_rng(seed)
    X, frequencies = rng.random((rows + sites, 2)), rng.normal(size=(2, 2000))
    waves = np.cos(X @ (5 * frequencies / rng.normal(size=2000)) + rng.uniform(0, 7, 2000))
    y = waves.sum(axis=1) / 1000**0.5
    return X[:rows], y[:rows], X[rows:], y[rows:]


@pytest.mark.parametrize("seed", quick_only_for(0, range(4)))
def test_a_rough_field_needs_only_a_few_neighbours(seed):
    X, y, sites, truth = rough(seed)
    model, full = LocalApproxGPRegressor().fit(X, y), LocalApproxGPRegressor(**FULL).fit(X, y)
    assert (model.n_, model.search_, model.inference_) == (24, "nn", "global")
    assert model.predict_local(sites[:2]).design.shape == (2, 24)
    assert "designs of 24 rows (search='nn', inference='global')" in model.summary()
    assert rmse(model.predict(sites), truth) < 1.02 * rmse(full.predict(sites), truth)
    assert 0.92 < covered(model, sites, truth) < 0.98


@pytest.mark.parametrize("seed", quick_only_for(0, range(4)))
def test_a_smooth_simulator_gets_the_full_effort(seed):
    X, y, sites, _ = problem(1200, 4, seed=seed)
    model = LocalApproxGPRegressor(mean="constant").fit(X, y)
    full = LocalApproxGPRegressor(mean="constant", **FULL).fit(X, y)
    assert (model.n_, model.inference_) == (50, "local")
    assert_array_equal(model.predict(sites, return_std=True), full.predict(sites, return_std=True))


@pytest.mark.parametrize("seed", quick_only_for(0, range(3)))
def test_sites_between_lines_count_though_the_rows_would_not_show_it(seed):
    X, y, sites, truth = rough(seed, 12_000)
    on_lines = X[:, 1] * 8 % 1 < 0.15
    fits = (LocalApproxGPRegressor(**own).fit(X[on_lines], y[on_lines]) for own in ({}, FULL))
    own, full = (rmse(each.predict(sites), truth) for each in fits)
    assert own < 1.05 * full


@pytest.mark.parametrize(
    "given",
    quick_only_for(
        {"n": 13},
        [{"n": 13}, {"search": "mspe"}, {"inference": "local"}, {"n": 60, "search": "alc"}],
    ),
)
def test_what_is_given_is_obeyed(given):
    X, y, sites, truth = problem(1200, 2, 0.03, 500, function=lambda X: np.sin(20 * X.prod(axis=1)))
    model = LocalApproxGPRegressor(mean="constant", **given).fit(X, y)
    assert {name: getattr(model, name + "_") for name in given} == given
    local = model.predict_local(sites)
    assert local.design.shape[1] == model.n_
    assert (np.ptp(local.theta) > 0) == (model.inference_ == "local")
    again = LocalApproxGPRegressor(
        model.n_, search=model.search_, inference=model.inference_, mean="constant"
    )
    assert rmse(again.fit(X, y).predict(sites), truth) < 1.05 * rmse(local.mean, truth)


@pytest.mark.slow
def test_rays_and_stages_keep_their_meaning():
    X, y, *_ = rough(0, 1200, 0)
    rays = RayLocalGPRegressor(mean="constant").fit(X, y)
    assert type(rays._targets[0].predictor.method.search) is type(rays.search_) is RaySearch
    staged = LocalApproxGPRegressor(mean="constant", stage=2).fit(X, y)
    assert (type(staged.search_), staged.inference_) == (ExhaustiveALCSearch, "local")


@pytest.mark.slow
def test_the_choice_depends_on_no_seed_thread_or_calibration():
    X, y, sites, _ = rough(1, 1500, 50)
    options = {}, {"random_state": 5, "n_jobs": 2}, {"calibrate": False}
    first, *others = (LocalApproxGPRegressor(**own).fit(X, y).predict(sites) for own in options)
    assert_array_equal(others, [first] * 2)


@pytest.mark.slow
def test_each_output_and_the_classifier_choose_for_themselves():
    X, y, sites, truth = rough(2)
    both = LocalApproxGPRegressor(mean="constant").fit(X, np.c_[y, np.sin(9 * X.prod(axis=1))])
    assert both.n_.tolist() == [24, 50]
    assert both.inference_.tolist() == ["global", "local"]
    labels, new = (values > np.median(y) for values in (y, truth))
    fits = (LocalApproxGPClassifier(**own) for own in ({}, {"n": 50, "search": "alc"}))
    own, full = (np.log(m.fit(X, labels).predict_proba(sites)[range(1500), 1 * new]) for m in fits)
    assert -own.mean() < -1.03 * full.mean()


def test_a_model_whose_settings_are_all_fixed_is_the_papers():
    X, y, sites, _ = rough(0, 600, 20)
    fixed = {"kernel": "gaussian", "nugget": 1e-4, "scaling": None, "mean": "zero"}
    model, classic = (
        LocalApproxGPRegressor(**fixed, calibrate=False),
        LocalApproxGPRegressor.classic(),
    )
    assert_array_equal(model.fit(X, y).predict(sites), classic.fit(X, y).predict(sites))
    assert (model.n_, model.inference_, classic.n) == (50, "local", 50)


@pytest.mark.parametrize("name", ["n", "search", "inference"])
def test_another_word_is_refused_with_the_right_one(name):
    with pytest.raises(ValueError, match=f"{name} must be one of 'auto'"):
        LocalApproxGPRegressor(**{name: "Auto"}).fit(*problem(20)[:2])


@pytest.mark.slow
def test_a_model_that_has_doubled_returns_to_the_full_effort():
    X, y, *_ = rough(0, 3200, 0)
    model = LocalApproxGPRegressor(mean="constant").fit(X[:1500], y[:1500])
    assert model.partial_fit(X[1500:2000], y[1500:2000]).n_ == 24
    assert (model.partial_fit(X[2000:], y[2000:]).n_, model.inference_) == (50, "local")
