"""The float32 screen must find the design of the float64 search, or give up."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sklearn_lagp import Sites

from .. import oracle
from ..helpers import problem, training


def finished(native, data, sites, n=30, count=300):
    """Checks the three ways against each other. Returns the share of sites that the screen did."""
    plain, screened, automatic = (
        native.exhaustive(data, sites, 4, n, count, way)
        for way in ("plain-alc", "screened-alc", "alc")
    )
    done = screened[:, 0] >= 0
    assert_array_equal(screened[done], plain[done])
    assert_array_equal(automatic, plain)
    return done.mean()


@pytest.mark.parametrize("kernel", oracle.KERNELS)
@pytest.mark.parametrize("count", [20, 45, 70])
def test_matches_the_oracle(native, kernel, count):
    X, y, points, _ = problem(200, 5, sites=3)
    data, theta = (
        training(X, y, kernel=kernel, weight=np.linspace(0.2, 1, 200)),
        np.arange(1, 6) / 8,
    )
    designs = native.exhaustive(data, Sites.at(points, theta, 1e-2), 5, 18, count, "screened-alc")
    assert_array_equal(
        designs, [oracle.exhaustive(data, x, theta, 1e-2, 5, 18, count) for x in points]
    )


@pytest.mark.parametrize("kernel", oracle.KERNELS)
@pytest.mark.parametrize("columns", [1, 3, 8])
@pytest.mark.parametrize("nugget", [0, 1e-5, 1e-2])
def test_safe_from_the_shortest_scales_to_the_longest(native, kernel, columns, nugget):
    X, y, points, _ = problem(600, columns, sites=60)
    theta = np.geomspace(1e-5, 1e4, 60)
    sites = Sites(points, theta, np.full(60, float(nugget)), np.full(60, -1.0), points)
    share = finished(native, training(X, y, kernel=kernel), sites)
    assert share < 1
    assert share > 0.1 or columns < 8


@pytest.mark.parametrize("kernel", ["gaussian", "matern12", "matern52"])
def test_ties_are_left_to_the_plain_search(native, kernel):
    X = np.indices((8, 8, 8)).reshape(3, -1).T / 7
    data = training(X, kernel=kernel)
    assert finished(native, data, Sites.at(X[::11] + 1 / 14, 0.1, 1e-3)) < 0.5
    assert finished(native, data, Sites.at(X[::11] + np.array([0.01, 0.03, 0.07]), 0.1, 1e-3)) > 0.5


@pytest.mark.parametrize("case", ["far sites", "outlier", "twins", "offset", "noisy rows"])
def test_safe_on_awkward_data(native, case):
    X, y, points, _ = problem(300, 6)
    model = {}
    if case == "far sites":
        points[20:] *= np.geomspace(1, 1e60, 20)[:, None]
    elif case == "outlier":
        X[0] = 20
    elif case == "twins":
        X[290:] = X[:10] + np.geomspace(1e-14, 1e-3, 10)[:, None]
    elif case == "offset":
        X, points = X + 1e9, points + 1e9
    else:
        noise = np.where(np.arange(300) % 10, 1e-9, np.geomspace(1e-9, 1e60, 300))
        model = {"known_noise": noise, "variance": 1.0}
    share = finished(native, training(X, y, **model), Sites.at(points, 1.0, 1e-6))
    assert share > (0.2 if case == "twins" else 0.5)


@pytest.mark.parametrize("nugget", [0, 1e-9])
def test_scores_that_are_only_rounding_are_left_to_the_plain_search(native, nugget):
    # On a line, Matern 1/2 learns nothing beyond the nearest row on each side.
    X, y, points, _ = problem(20, 1, sites=100)
    data = training(X, y, kernel="matern12")
    assert finished(native, data, Sites.at(points, 0.5, nugget), n=12, count=20) < 0.1
