"""GeoDataFrames of points as X."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

import sklearn_lagp as lagp
from sklearn_lagp import LocalApproxGPRegressor as Local

from .cases import UTM, globe, gpd, height, on_globe, points, shapely, survey

(X, y), (SITES, TRUTH) = survey(), survey(30, 1)


@pytest.fixture(scope="module")
def model():
    return Local().fit(X, y)


@pytest.mark.slow
def test_the_core_imports_no_geographic_package():
    code = "import sys, sklearn_lagp; assert not {'geopandas', 'xarray', 'pyproj'} & {*sys.modules}"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_projected_points_are_their_coordinates(model):
    plain = Local().fit(X.get_coordinates(), y)
    assert_array_equal(model.predict(SITES, True), plain.predict(SITES.get_coordinates(), True))
    for other in SITES.geometry, pd.DataFrame(SITES), SITES.rename_geometry("place"):
        assert_array_equal(model.predict(other), model.predict(SITES))
    assert list(model.feature_names_in_) == ["geometry.x", "geometry.y"]
    assert model.predict(SITES[:0]).shape == (0,)


@pytest.mark.parametrize("crs", [4326, 3857, 4807])
def test_sites_in_another_crs_are_reprojected_even_after_saving(model, crs):
    moved = SITES.to_crs(crs)
    before = moved.copy()
    assert_allclose(
        pickle.loads(pickle.dumps(model)).predict(moved), model.predict(SITES), atol=1e-5
    )
    assert moved.equals(before)


@pytest.mark.parametrize(
    "estimator",
    [
        lagp.RayLocalGPRegressor(),
        lagp.SubsetGPRegressor(),
        make_pipeline(lagp.LengthscaleScaler(), Local()),
        lagp.LocalApproxGPClassifier(),
    ],
    ids=["rays", "subset", "scaler", "classifier"],
)
@pytest.mark.parametrize("crs", [UTM, 4326, 4807])
def test_every_estimator(estimator, crs):
    labels = (lambda y: y > 1.5) if hasattr(estimator, "predict_proba") else np.asarray
    assert estimator.fit(X.to_crs(crs), labels(y)).score(SITES, labels(TRUTH)) > 0.93


@pytest.mark.slow
def test_covariates_cross_validation_and_added_rows():
    frame = X.assign(rock=["a", "b"] * 60, x=np.arange(120) % 7).set_axis(np.arange(120)[::-1] // 2)
    values = y + 2 * (frame["rock"] == "b").to_numpy() + 0.3 * frame["x"].to_numpy()
    assert cross_val_score(Local(), frame, values, cv=2, error_score="raise").min() > 0.98
    model = Local().fit(frame[:80], values[:80]).partial_fit(frame[80:].to_crs(4326), values[80:])
    assert_allclose(model.predict(frame[80:]), values[80:], atol=0.04)
    assert "geometry.x" in model.summary()


def test_degrees_have_no_seam_at_the_date_line_or_the_poles():
    model = Local().fit(*globe())
    x, latitude = np.array([[180, -180, 0, 77, -20, 200], [10, 10, 90, 90, -90, 0]])
    found = model.predict(points(x, latitude, 4326))
    assert_allclose(found, on_globe(x, latitude), atol=0.01)
    assert_allclose(found[[0, 2]], found[[1, 3]], atol=1e-7)


@pytest.mark.parametrize("crs", ["EPSG:6931", "+proj=laea +lon_0=180 +lat_0=-17"])
def test_a_small_survey_around_a_pole_or_the_date_line_is_as_good_in_degrees(model, crs):
    moved, sites = (
        each.translate(-500_000, -5_003_000).set_crs(crs, allow_override=True).to_crs(4326)
        for each in (X, SITES)
    )
    assert np.ptp(moved.x) > 340
    assert_allclose(Local().fit(moved, y).predict(sites), model.predict(SITES), atol=0.003)


def test_heights_count_if_they_vary():
    z, (x, north) = np.arange(120) % 11, X.get_coordinates().to_numpy().T
    solid, flat = (gpd.GeoSeries.from_xy(x, north, each, crs=UTM) for each in (z, 0 * z))
    model = Local().fit(solid, y + z)
    assert_allclose(model.predict(flat), height(x, north), atol=0.1)
    with pytest.raises(ValueError, match="have heights, but row 0"):
        model.predict(SITES)
    assert Local().fit(flat, y).score(SITES, TRUTH) > 0.99


def spoiled(shape):
    return X.set_geometry([*X.geometry[:3], shape, *X.geometry[4:]], crs=UTM)


@pytest.mark.parametrize(
    ("frame", "words"),
    [
        (X.set_crs(None, allow_override=True), "no CRS.*set_crs"),
        (X.set_crs(4326, allow_override=True), "Row 0.*is no place in its CRS"),
        (X.assign(other=X.geometry.to_crs(4326)), "several columns of geometry"),
        (spoiled(None), "missing geometries, the first in row 3"),
        (spoiled(shapely.Point()), "empty or missing"),
        (spoiled(shapely.box(0, 0, 1, 1)), "row 3 is a Polygon"),
        (spoiled(shapely.Point(np.inf, 0)), "Row 3.*is no place"),
    ],
)
def test_bad_geometry_is_refused_and_loses_nothing(model, frame, words):
    before = model.predict(SITES)
    for call in model.fit, model.partial_fit, model.score:
        with pytest.raises(ValueError, match=words):
            call(frame, y)
    assert_array_equal(model.predict(SITES), before)


def test_plain_columns_and_geometry_do_not_mix(model):
    for plain in SITES.get_coordinates(), SITES.get_coordinates().to_numpy():
        with pytest.raises(ValueError, match="fitted on a GeoDataFrame"):
            model.predict(plain)
    with pytest.raises(ValueError, match="fitted on plain columns"):
        Local.classic().fit(X, y).fit(X.get_coordinates(), y).predict(SITES)
    with pytest.raises(ValueError, match="shapes with no CRS"):
        Local().fit(pd.DataFrame({"place": list(X.geometry)}), y)
    with pytest.raises(ValueError, match="kernel takes no geometry"):
        model.covariance_(SITES)
    with pytest.raises(ValueError, match="Drop this step"):
        lagp.LonLatToSphere().fit(X)
    with pytest.raises(ValueError, match="no transformation"):
        model.predict(points([1], [2], "IAU_2015:49900"))


def test_heights_are_reprojected():
    z, (x, north) = np.arange(60) % 11, X[:60].get_coordinates().to_numpy().T
    metres = gpd.GeoSeries.from_xy(x, north, z, crs="EPSG:26918+5703")
    feet = gpd.GeoSeries.from_xy(x, north, z * 3937 / 1200, crs="EPSG:26918+6360")
    model = Local().fit(metres, y[:60] + z)
    assert_allclose(model.predict(feet), y[:60] + z, atol=0.05)
    with pytest.raises(ValueError, match="grids for their datums"):  # Australia's heights
        model.predict(feet.set_crs("EPSG:26918+5711", allow_override=True))
