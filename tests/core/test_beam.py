"""The approximate neighbour search, for rows with many columns."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_lagp import ExhaustiveALCSearch, LocalApproxGPRegressor, Sites, TrainingData
from sklearn_lagp._gp import data as data_module

from .. import oracle
from ..helpers import problem, rmse, training

rng = np.random.default_rng(0)
X, POINTS = rng.normal(size=(20_001, 20)), rng.normal(size=(70, 20))
BEAM = 130  # of 626 leaves
EXACT = training(X)
DATA = replace(EXACT, index=EXACT.index.with_beam(BEAM), approximate=True)


def rows_in_beam(point, theta):
    """Of the leaves with the nearest centroids. Every 13th leaf says how near that is."""
    leaves = np.split(DATA.index.order, np.arange(32, len(X), 32))
    centroids = np.array([X[rows].mean(axis=0) for rows in leaves])
    nodes = np.split(np.arange(len(leaves)), np.arange(8, len(leaves), 8))

    def nearest(candidates, places, count):
        squares = ((places - point) ** 2 / theta).sum(axis=1)
        return [
            each
            for each, square in zip(candidates, squares, strict=True)
            if square <= np.sort(squares[::13])[count // 13]
        ]

    nodes = nearest(nodes, [centroids[node].mean(axis=0) for node in nodes], BEAM // 2)
    kept = np.concatenate(nodes)
    return np.sort(np.concatenate([leaves[i] for i in nearest(kept, centroids[kept], BEAM)]))


@pytest.mark.parametrize("theta", [1.0, np.geomspace(0.3, 3, 20)])
def test_it_finds_the_nearest_rows_of_the_leaves_in_the_beam(native, theta):
    rows, _ = native.nearest(DATA, Sites.at(POINTS, theta), 40)
    for found, point in zip(rows[::9], POINTS[::9], strict=True):
        among = rows_in_beam(point, theta)
        assert len(among) < len(X) / 2
        assert_array_equal(found, among[oracle.nearest(X[among], point, 40, theta)])


def test_it_finds_most_neighbours_whatever_the_batch(native):
    rows, _ = native.nearest(DATA, Sites.at(POINTS), 40)
    true, _ = native.nearest(EXACT, Sites.at(POINTS), 40)
    assert 0.6 < np.mean([np.isin(*pair) for pair in zip(true, rows, strict=True)]) < 1
    alone = [native.nearest(DATA, Sites.at(point[None]), 40)[0][0] for point in POINTS]
    assert_array_equal(rows, alone)


def test_held_out_rows_stay_out_and_a_large_search_is_exact(native):
    assert not (np.arange(9) == native.nearest(DATA, Sites.at(X[:9], gap=0), 5)[0].T).any()
    many, true = (native.nearest(each, Sites.at(POINTS[:3]), 5000)[0] for each in (DATA, EXACT))
    assert_array_equal(many, true)


@pytest.fixture
def narrow_beam(monkeypatch):
    monkeypatch.setattr(data_module, "BEAM", 65)


@pytest.mark.usefixtures("narrow_beam")
def test_only_an_index_that_prunes_little_gets_a_beam():
    assert TrainingData.of_points(X).index.beam
    assert not TrainingData.of_points(X[:, :2].copy()).index.beam
    assert not TrainingData.of_points(X[:, :2] @ rng.normal(size=(2, 20))).index.beam


@pytest.mark.usefixtures("narrow_beam")
def test_classic_models_stay_exact_as_they_grow():
    y = X.sum(axis=1)
    model = LocalApproxGPRegressor.classic(n=20, search="nn").fit(X[:10_000], y[:10_000])
    for rows in 10_000, len(X):
        design = pickle.loads(pickle.dumps(model)).predict_local(POINTS).design
        assert_array_equal(design, [oracle.nearest(X[:rows], point, 20) for point in POINTS])
        model.partial_fit(X[10_000:], y[10_000:])


@pytest.mark.usefixtures("narrow_beam")
def test_a_default_model_loses_little_by_it():
    X, y, sites, truth = problem(6000, 14, sites=500, function=lambda X: np.hypot.reduce(X, axis=1))
    search = ExhaustiveALCSearch(n_candidates=60)  # few enough for so narrow a beam
    model = LocalApproxGPRegressor(20, search=search, mean="constant", kernel="matern52").fit(X, y)
    found = model.predict_local(sites)
    assert_array_equal(pickle.loads(pickle.dumps(model)).predict(sites), found.mean)
    assert_array_equal(model.set_params(n_jobs=2).predict(sites), found.mean)
    vars(model._targets[0].predictor.data)["approximate"] = False
    exact = model.predict_local(sites)
    assert (found.design != exact.design).any()
    assert rmse(found.mean, truth) < 0.3 * truth.std()
    assert_allclose(rmse(found.mean, truth), rmse(exact.mean, truth), rtol=0.1)
