"""Real extremes are kept, and do harm only where they lie."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

from sklearn_lagp import LocalApproxGPRegressor as Local
from sklearn_lagp import OutlierWarning

from ..helpers import SEARCHES, covered, problem, rmse, wave

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_lagp.OutlierWarning")
X, ROUTINE, SITES, BACKGROUND = problem(200, noise=0.1, sites=2000)
X[:2] = [0.47, 0.5], [0.53, 0.5]
ROUTINE[:2] = wave(X[:2])
FAR = cdist(SITES, X[:2]).min(axis=1) > 0.2


def plume(X):
    return 100 * np.exp(-((((X - 0.5) / [0.06, 0.02]) ** 2).sum(axis=1) ** 2))


y = ROUTINE + plume(X)


@cache
def fitted():
    return Local().fit(X, y)


@pytest.mark.parametrize("degrees", [0, 30, 75])
def test_a_plume_is_kept_and_spoils_nothing_else(degrees):
    c, s = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    turn = np.array([[c, s], [-s, c]])
    with pytest.warns(OutlierWarning, match=r"rows 0, 1.* may be real"):
        model = Local().fit(X @ turn, y)
    assert not model.outliers_.any()
    found, routine = model.predict(SITES @ turn), Local().fit(X @ turn, ROUTINE)
    assert rmse(found, BACKGROUND + plume(SITES)) < 0.9 * rmse(plume(SITES), 0)
    assert rmse(found[FAR], BACKGROUND[FAR]) < 1.2 * rmse(routine.predict(SITES @ turn), BACKGROUND)
    inside = SITES[plume(SITES) > 10]
    assert covered(model, inside @ turn, wave(inside) + plume(inside)) > 0.6
    assert model.predict(SITES[FAR] @ turn, True)[1].max() < 0.2


@pytest.mark.parametrize(("rows", "columns"), [(600, 5), (2000, 2)])
@pytest.mark.slow
def test_spikes_on_a_precise_simulator_cost_nothing_away_from_them(rows, columns):
    X, clean, sites, truth = problem(rows, columns, sites=1000)
    dirty = clean + np.append(np.resize([3, -2.5, 2], 9), np.zeros(rows - 9))
    models = [Local(random_state=seed).fit(X, dirty) for seed in (0, 1)]
    assert_array_equal(*(model.predict(sites) for model in models))
    assert_allclose(models[0].predict(X[:9]), dirty[:9], atol=1e-6)
    errors = [np.abs(each.predict(sites) - truth) for each in (models[0], Local().fit(X, clean))]
    assert np.quantile(errors[0], 0.8) < 3 * np.quantile(errors[1], 0.8)
    assert rmse(errors[0], 0) < 0.06


@pytest.mark.parametrize(
    "options",
    [{"search": each} for each in SEARCHES]
    + [{"patches": True}, {"mean": "linear"}, {"y_transform": "sqrt"}, {"n_jobs": 2}],
    ids=str,
)
def test_bumps_work_with_other_options(options):
    model = Local(20, **{"mean": "constant", **options}).fit(X, y + 5)
    assert_allclose(model.predict(X[:2]), y[:2] + 5, rtol=0.01)
    assert rmse(model.predict(SITES[FAR][:300]), BACKGROUND[FAR][:300] + 5) < 0.07


def test_every_method_sees_the_bumps():
    model, sites = pickle.loads(pickle.dumps(fitted())), 0.46 + 0.08 * SITES[:30]
    mean, std = model.predict(sites, True)
    assert np.median(mean) > 10
    assert_array_equal([model.predict(site[None])[0] for site in sites], mean)
    slopes = [
        model.predict(sites + step) - model.predict(sites - step) for step in 1e-6 * np.eye(2)
    ]
    assert_allclose(model.predict_gradient(sites), np.transpose(slopes) / 2e-6, rtol=1e-3, atol=0.1)
    joint = model.predict(sites, return_cov=True)
    assert_allclose([joint[0], joint[1].diagonal()], [mean, std**2])
    for more in sites[:0], np.tile(SITES, (3, 1)):  # the second are drawn one after another
        draws = model.sample_y(np.vstack([sites, more]), 300)[:30]
        assert_allclose(draws.std(axis=1), std, rtol=0.2)
    assert_allclose(model.predict_loo()[0][:2], ROUTINE[:2], atol=0.1)
    assert "extreme rows" in model.summary()


def test_an_added_row_narrows_a_bump():
    model, site = pickle.loads(pickle.dumps(fitted())), np.array([[0.47, 0.53]])
    assert model.predict(site) > wave(site) + 5
    model.partial_fit(site, wave(site))
    assert_allclose(model.predict(site), wave(site), atol=0.1)
    assert_allclose(model.predict(X[:2]), y[:2])
    assert_array_equal(model.scales_, fitted().scales_)


def shops(rows, labels, level, seed):
    X, y, _, _ = problem(rows, noise=0.05, seed=seed)
    shop = np.resize(list(labels), rows)
    return pd.DataFrame(X, columns=["a", "b"]).assign(shop=shop), y + level * (shop == "d")


@pytest.mark.parametrize("level", [2, 500])
@pytest.mark.parametrize("rows", [300, pytest.param(3000, marks=pytest.mark.slow)])
def test_a_category_of_three_rows_keeps_its_level(rows, level):
    old, new = shops(rows, "abc", level, 0), shops(3, "d", level, 1)
    whole = Local().fit(pd.concat([old[0], new[0]]), np.append(old[1], new[1]))
    for model in whole, Local().fit(*old).partial_fit(*new):
        assert not model.outliers_.any()
        for labels in "abc", "d":
            sites, truth = shops(200, labels, level, 2)
            assert rmse(model.predict(sites), truth) < 0.12
