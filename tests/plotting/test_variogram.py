import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import pdist

from sklearn_lagp import LocalApproxGPRegressor as Local
from sklearn_lagp.plotting import VariogramDisplay

from ..joint.cases import assays
from ..surveys import random_field

pyplot = pytest.importorskip("matplotlib.pyplot")
pyplot.switch_backend("agg")

RNG = np.random.default_rng(0)
X = RNG.random((300, 2)) * [1000, 700]
y = RNG.normal(50 + 7 * random_field(RNG, 40, 160)(X), 1)


@pytest.fixture(scope="module")
def model():
    return Local().fit(X, y)


def test_the_points_are_matherons_and_the_lines_are_the_kernels(model):
    shown = VariogramDisplay.from_estimator(model, directions=None, bins=5, max_distance=250)
    K, cell = model.covariance_(X), pdist(X) // 50
    expected = (K[0, 0] - K)[np.triu_indices(300, 1)]
    for found, values in (shown.semivariance, pdist(y[:, None]) ** 2 / 2), (shown.model, expected):
        assert_allclose(found[0], [values[cell == k].mean() for k in range(5)], rtol=1e-6)
    assert_array_equal(shown.pairs[0], [np.sum(cell == k) for k in range(5)])
    assert_array_equal(shown.ax_.lines[0].get_ydata(), shown.model[0])
    assert_array_equal(shown.ax_.collections[0].get_offsets()[:, 1], shown.semivariance[0])


def test_directions_run_clockwise_from_north(model):
    shown = VariogramDisplay.from_estimator(model, directions=[0, 90], bins=6)
    for north, east in shown.semivariance, shown.model:
        assert north[0] < 0.5 * east[0]
    slanted = Local().fit(X @ [[1, -1], [1, 1]], y)  # what ran north now runs north-east
    assert VariogramDisplay.from_estimator(slanted, bins=6).semivariance[:, 0].argmin() == 1


def test_degrees_give_metres_and_true_bearings(model):
    geopandas = pytest.importorskip("geopandas")
    places = geopandas.GeoSeries.from_xy(*(X + np.array([5e5, 7e6])).T, crs=32631).to_crs(4326)
    found, expected = (
        VariogramDisplay.from_estimator(each, bins=4, max_distance=300)
        for each in (Local().fit(places, y), model)
    )
    assert_allclose(found.distance, expected.distance, rtol=0.01)
    assert_allclose(found.semivariance, expected.semivariance, rtol=0.03)
    assert_allclose(found.model, expected.model, rtol=0.3)


def test_many_rows_are_sampled_for_any_distance():
    X = np.random.default_rng(1).random((100_000, 2))
    model = Local.classic().fit(X, X[:, 0])
    for reach in 0.004, 0.4:
        shown = VariogramDisplay.from_estimator(model, directions=None, max_distance=reach, bins=5)
        assert 1e5 < shown.pairs.sum() < 2e6
        assert_allclose(shown.semivariance[0, 1:], shown.distance[0, 1:] ** 2 / 4, rtol=0.1)


def test_a_cokriged_output_a_transform_and_one_feature():
    X, Y, _, _ = assays(dear=80, cheap=200)
    model = Local(outputs="joint", y_transform="log").fit(X, np.exp(Y / [1, 100]))
    for target in 0, 1:
        shown = VariogramDisplay.from_estimator(model, features=[0], bins=3, target=target)
        own = np.isfinite(Y[:, target])
        K, lags = model.covariance_[target](X[own]), pdist(X[own, :1])
        near = lags < np.ptp(X[own, 0]) / 9
        squares = pdist(Y[own, target, None] / [1, 100][target]) ** 2 / 2
        assert_allclose(shown.semivariance[0, 0], squares[near].mean())
        expected = (K[0, 0] - K)[np.triu_indices(own.sum(), 1)]
        assert_allclose(shown.model[0, 0], expected[near].mean(), rtol=1e-6)
    assert "log(y)" in shown.ax_.get_ylabel()


def test_bad_input(model):
    for options, words in (
        ({"directions": ["north"]}, "directions must be"),
        ({"max_distance": 1e-3}, "Raise max_distance"),
        ({"bins": 0}, "bins"),
    ):
        with pytest.raises(ValueError, match=words):
            VariogramDisplay.from_estimator(model, **options)
    frame = pd.DataFrame({"side": ["a", "b"] * 20, "x": X[:40, 0]})
    with pytest.raises(ValueError, match="category has no distance"):
        VariogramDisplay.from_estimator(Local().fit(frame, y[:40]))
    with pytest.raises(ValueError, match="needs a Gaussian y"):
        VariogramDisplay.from_estimator(Local(likelihood="gamma").fit(X[:40], y[:40]))
