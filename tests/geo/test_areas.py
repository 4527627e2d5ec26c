"""Averages and totals over polygons."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sklearn_lagp as lagp
from sklearn_lagp import LocalApproxGPRegressor as Local
from sklearn_lagp.geo import predict_areas

from .cases import (
    BOUNDS,
    EAST,
    NORTH,
    SOUTH,
    UTM,
    WEST,
    globe,
    gpd,
    height,
    points,
    raster,
    shapely,
    survey,
)

pytestmark = pytest.mark.slow

X, y = survey()
MIDDLE = shapely.Point(500_000, 5_003_000)
SHAPES = [
    MIDDLE.buffer(2500) - shapely.Point(500_500, 5_003_900).buffer(1200),
    shapely.box(WEST, SOUTH, WEST + 900, SOUTH + 900)
    | shapely.box(EAST - 3000, NORTH - 2000, EAST, NORTH),
    shapely.LineString([BOUNDS[:2], BOUNDS[2:]]).buffer(30),
    shapely.box(*BOUNDS),
]
POLYGONS = gpd.GeoDataFrame({"name": [*"abcd"]}, [9, 9, 2, 1], geometry=SHAPES, crs=UTM)


@pytest.fixture(scope="module")
def model():
    return Local().fit(X, y)


@pytest.mark.parametrize("crs", [UTM, 4326, 3857])
def test_holes_parts_slivers_and_overlaps(model, crs):
    given = POLYGONS.to_crs(crs)
    found = predict_areas(model, given)
    assert list(given.columns) == ["name", "geometry"]
    assert found[["name", "geometry"]].equals(given)
    assert_allclose(found["true_area"], POLYGONS.area / 0.9996**2, rtol=2e-3)
    assert_allclose(
        found[["total", "total_std"]].T, found[["mean", "std"]].T * found["true_area"].to_numpy()
    )
    rng = np.random.default_rng(0)
    fine = predict_areas(model, given, spacing=np.ptp(given.total_bounds[::2]) / 90)
    for k in range(4):
        sites = POLYGONS[k : k + 1].sample_points(3000, rng=rng).explode()
        mean, std = model.predict_average(sites, return_std=True)
        assert_allclose(found["mean"].iloc[k], mean, atol=0.06)
        assert_allclose(fine["std"].iloc[k], std, rtol=0.15)
    exact = 0.2 * (1 - np.cos(5)) + 4 / 3
    assert abs(found["mean"].iloc[3] - exact) < 3 * fine["std"].iloc[3] < 0.01


def test_true_areas_weigh_the_globe():
    caps = [shapely.box(-180, -90, 180, 90), shapely.box(-180, 30, 180, 90)]
    astride = shapely.box(170, -10, 180, 10) | shapely.box(-180, -10, -170, 10)
    found = predict_areas(model := Local().fit(*globe()), gpd.GeoSeries([*caps, astride], crs=4326))
    assert_allclose(found["mean"], [2 + 1 / 3, 2 + 7 / 12, 1.518], atol=0.01)
    assert_allclose(found["true_area"][:2], [5.1007e14, 1.2794e14], rtol=5e-3)
    polar = predict_areas(model, gpd.GeoSeries([shapely.Point(0, 0).buffer(5e5)], crs=6931))
    assert_allclose(polar[["mean", "true_area"]].iloc[0], [2.997, np.pi * 25e10], rtol=3e-3)


def test_covariates_with_no_data():
    slope = np.cos(X.geometry.x.to_numpy() / 300)
    model = Local().fit(X.assign(slope=slope), y + slope)
    layer = raster(lambda x, y: np.where(x < 500_000, np.cos(x / 300), np.nan))
    halves = gpd.GeoSeries([SHAPES[3], shapely.box(501_000, SOUTH, EAST, NORTH)], crs=UTM)
    with pytest.warns(UserWarning, match="no data in parts of 2 polygons"):
        found = predict_areas(model, halves, covariates={"slope": layer})
    assert found["mean"][0] == pytest.approx(float((raster(height) + layer).mean()), abs=0.02)
    assert_allclose(found["true_area"], [3e7, 0], rtol=0.01)
    assert found[["total", "total_std", "total_low", "total_high"]].isna().all(axis=None)


def test_the_std_holds_the_error_of_the_cells():
    """The model is all but exact, and a sum over cells misses the curvature."""
    sites = X.get_coordinates()
    model = Local().fit(X, height(sites.x, sites.y))
    for spacing in None, 1e5:
        found = predict_areas(model, POLYGONS[3:], spacing=spacing).iloc[0]
        error = abs(found["mean"] - 0.2 * (1 - np.cos(5)) - 4 / 3)
        assert error < found["std"] < 5 * error < 0.03


def test_plain_coordinates_several_outputs_and_a_transform():
    model = Local(y_transform="log").fit(X.get_coordinates(), np.exp(np.column_stack([y, -y])))
    found = predict_areas(model, gpd.GeoSeries(SHAPES[3:]), spacing=200)
    for k, sign in enumerate([1, -1]):
        assert_allclose(
            found[f"total_{k}"], 6e7 * float(np.exp(sign * raster(height)).mean()), rtol=0.01
        )
    assert not len(predict_areas(model, POLYGONS[:0])["std_1"])


def test_the_interval_of_a_skewed_total_is_that_of_its_draws():
    counts = np.random.default_rng(0).poisson(np.exp(y - 3))
    model, corner = (
        Local(likelihood="poisson").fit(X, counts),
        shapely.box(EAST - 2000, SOUTH, EAST, SOUTH + 2000),
    )
    found = predict_areas(model, polygon := gpd.GeoSeries([corner], crs=UTM)).iloc[0]
    draws = model.sample_y(polygon.sample_points(200, rng=0).explode(), 9000, include_noise=False)
    ends = np.quantile(draws.mean(axis=0), [0.025, 0.975])
    assert_allclose([found["low"], found["high"]], ends, rtol=0.12)
    assert_allclose([found["total_low"], found["total_high"]], 4e6 * ends, rtol=0.12)
    assert found["high"] - found["mean"] > 1.5 * (found["mean"] - found["low"])


@pytest.mark.parametrize(
    ("polygons", "options", "words"),
    [
        (POLYGONS.set_crs(None, allow_override=True), {}, "no CRS"),
        (POLYGONS.set_crs(4326, allow_override=True), {}, "not on the Earth"),
        (points([1], [2]), {}, "has no area"),
        (gpd.GeoSeries([SHAPES[0], None], crs=UTM), {}, "Row 1 of polygons is missing"),
        (
            gpd.GeoSeries([shapely.Polygon([(0, 0), (1, 1), (1, 0), (0, 2)])], crs=UTM),
            {},
            "make_valid",
        ),
        (SHAPES, {}, "must be a GeoDataFrame"),
        (POLYGONS[3:].assign(total=1), {}, r"overwrite the columns \['total'\]"),
        (POLYGONS, {"spacing": 0.01}, "Give a wider one"),
    ],
)
def test_bad_input(model, polygons, options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        predict_areas(model, polygons, **options)


def test_a_classifier_is_refused_with_the_cure():
    with pytest.raises(TypeError, match="likelihood='binomial'"):
        predict_areas(lagp.LocalApproxGPClassifier().fit(X, y > 1), POLYGONS)
