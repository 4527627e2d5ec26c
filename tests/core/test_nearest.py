import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_lagp import Sites

from .. import oracle
from ..helpers import training

rng = np.random.default_rng(0)
LAYOUTS = {
    "one row": rng.random((1, 2)),
    "one leaf and a row": rng.random((33, 1)),
    "three levels": rng.random((2500, 3)),
    "many columns": rng.random((2500, 16)),  # sites share a pass
    "tied grid": rng.permutation(np.indices((14, 14, 14)).reshape(3, -1).T.astype(float)),
    "one point": np.ones((300, 2)),
    "clusters and an outlier": np.vstack(
        [rng.normal(rng.integers(3, size=(900, 2)), 1e-9), [[1e12, 0]]]
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("k", [1, 7, 200, 300])
def test_matches_brute_force(native, layout, k):
    X = LAYOUTS[layout]
    points, k = np.vstack([X[:15], X[-15:] + 0.5, X[:3] - 1024]), min(k, len(X))
    rows, distances = native.nearest(training(X), Sites.at(points), k)
    all_distances = oracle.squared_distances(points, X)
    assert_allclose(distances, np.sort(all_distances, axis=1)[:, :k], rtol=1e-13)
    assert_allclose(distances, np.take_along_axis(all_distances, rows, axis=1), rtol=1e-13)
    if layout != "clusters and an outlier":  # there, rounding decides the order
        assert_array_equal(rows, [oracle.nearest(X, point, k) for point in points])


@pytest.mark.parametrize("layout", ["three levels", "many columns"])
def test_a_theta_per_column_weights_the_distance_but_not_the_gap(native, layout):
    X = LAYOUTS[layout]
    theta, gap = np.geomspace(0.1, 3, X.shape[1]), 0.04 * X.shape[1]
    rows, _ = native.nearest(training(X), Sites.at(X[:20], theta, gap=gap, gap_centre=X[1:21]), 30)
    for i in range(20):
        kept = np.flatnonzero(oracle.squared_distances(X[i + 1], X)[0] > gap)
        assert_array_equal(rows[i], kept[oracle.nearest(X[kept], X[i], 30, theta)])


def test_held_out_rows_come_last(native):
    X = np.arange(5.0)[:, None]
    assert_array_equal(native.nearest(training(X), Sites.at(X[:1], gap=1), 5)[0], [[2, 3, 4, 0, 1]])


def test_locate_finds_the_leaf_of_a_row(native):
    data = training(LAYOUTS["three levels"])
    leaf_size = data.index.leaves.shape[2]
    assert_array_equal(native.locate(data, data.X), np.argsort(data.index.order) // leaf_size)


def test_every_level_builds_a_full_index(native):
    X = LAYOUTS["three levels"]
    order, leaves, boxes = native.build_index(X)
    assert_array_equal(np.sort(order), np.arange(len(X)))
    assert_array_equal(leaves.transpose(0, 2, 1).reshape(-1, 3)[: len(X)], X[order])
    assert_array_equal(boxes[-1, :, 0].min(axis=1), X.min(axis=0))
