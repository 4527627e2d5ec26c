"""Rasters of predictions."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.calibration import CalibratedClassifierCV
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import FixedThresholdClassifier, GridSearchCV
from sklearn.multiclass import OneVsRestClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import sklearn_lagp as lagp
from sklearn_lagp import LocalApproxGPRegressor as Local
from sklearn_lagp.geo import predict_grid

from ..joint.cases import assays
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
    on_globe,
    points,
    raster,
    shapely,
    survey,
    xr,
)

X, y = survey()
RING = shapely.Point(500_000, 5_003_000).buffer(2500) - shapely.Point(500_000, 5_003_000).buffer(
    900
)


@pytest.fixture(scope="module")
def model():
    return Local().fit(X, y)


def pixels(found):
    return points(*(each.ravel() for each in np.meshgrid(found.x, found.y)))


def assert_true(found, expected, atol=0.1):
    assert_allclose(found, expected.transpose(*found.dims), atol=atol)


def test_a_pixel_of_a_geotiff_is_where_it_should_be(model, tmp_path):
    rasterio = pytest.importorskip("rasterio")
    found = predict_grid(model, (200, 100), bounds=BOUNDS, mask=RING)
    found.rio.to_raster(tmp_path / "map.tif")
    with rasterio.open(tmp_path / "map.tif") as file:
        assert (file.crs.to_epsg(), file.bounds, file.shape) == (UTM, BOUNDS, (60, 50))
        assert np.isnan(file.nodata)
        inside, hole = file.sample([(501_510, 5_003_710), (500_010, 5_003_010)])
    site = points([501_500], [5_003_750])
    assert_allclose(inside, np.ravel([*model.predict(site, True), model.novelty(site)]), rtol=1e-3)
    assert np.isnan(hole).all()
    assert float(found["mean"].count()) * 200 * 100 == pytest.approx(RING.area, rel=0.02)


@pytest.mark.filterwarnings("ignore:numpy.ndarray size changed")
@pytest.mark.parametrize("package", ["netCDF4", "zarr"])
def test_netcdf_and_zarr_keep_the_crs(model, tmp_path, package):
    pytest.importorskip(package)
    found, engine = predict_grid(model, 500), package.lower()
    (found.to_zarr if package == "zarr" else found.to_netcdf)(tmp_path / "map")
    with xr.open_dataset(tmp_path / "map", engine=engine, decode_coords="all") as back:
        assert back.rio.crs.to_epsg() == back["std"].rio.crs.to_epsg() == UTM
        assert back.rio.transform().almost_equals(found.rio.transform())
        assert_array_equal(back["std"], found["std"])
    assert (2 * found["mean"]).rio.crs.to_epsg() == UTM


@pytest.mark.filterwarnings("ignore:numpy.ndarray size changed")
def test_a_maps_attributes_do_not_clash_with_another_rasters_encoding(model, tmp_path):
    pytest.importorskip("netCDF4")
    found = predict_grid(model, like=(other := raster(height, 500)))
    other.assign_attrs(found["mean"].attrs).to_netcdf(tmp_path / "other.nc")


def test_the_default_grid_covers_the_rows_or_the_mask(model):
    found = predict_grid(model)
    assert found.sizes["x"] == 500
    assert_allclose(found.rio.bounds(), X.total_bounds, atol=20)
    assert_true(found["mean"], height(found.x, found.y))
    found = predict_grid(model, 50, mask=gpd.GeoSeries([RING], crs=UTM).to_crs(4326))
    assert_allclose(found.rio.bounds(), RING.bounds, atol=50)
    assert float(found["mean"].count()) * 50**2 == pytest.approx(RING.area, rel=0.01)


def test_like_gives_the_pixels_and_the_crs(model):
    like = raster(height, 400).rio.reproject(4326)
    found = predict_grid(model, like=like.rename(x="lon", y="lat").expand_dims(band=[1]))
    assert found.rio.crs == like.rio.crs
    assert found.rio.transform().almost_equals(like.rio.transform())
    sites = points(*(each.ravel() for each in np.meshgrid(like.x, like.y)), 4326)
    assert_allclose(found["mean"].to_numpy().ravel(), model.predict(sites), atol=1e-6)


def test_a_map_is_smooth_and_leaves_the_model_alone():
    model = Local(8, mean="constant", kernel="matern32", search="nn").fit(X, y)
    before, line = pickle.dumps(model), (WEST + 2000, SOUTH + 3000, WEST + 6000, SOUTH + 3001)
    found = predict_grid(model, 1, bounds=line)
    single = model.predict(points(found.x, found.y.to_numpy().repeat(4000)))
    assert np.abs(np.diff(found["mean"][0], 2)).max() < 0.01 * np.abs(np.diff(single, 2)).max()
    assert_allclose(found["mean"][0], single, atol=0.1)
    assert pickle.dumps(model) == before


@pytest.fixture(scope="module")
def seasonal():
    days, slope = np.arange(120) % 5, np.cos(X.geometry.x.to_numpy() / 300)
    frame = X.assign(slope=slope, day=np.datetime64("2024-01-01") + days, rock=["a", "b"] * 60)
    return Local().fit(frame, y + 2 * slope + 0.5 * days + np.arange(120) % 2)


def test_covariates_are_rasters_on_any_grid_or_fixed_values(seasonal):
    slope = raster(lambda x, y: np.where(y > SOUTH + 1000, np.cos(x / 300), -99)).rio.write_nodata(
        -99
    )
    slope[0, 0] = np.nan
    given = {"slope": slope, "day": pd.Timestamp("2024-01-03"), "rock": "b"}
    found = predict_grid(seasonal, covariates=given)
    expected = (height(found.x, found.y) + 2 * slope + 2).where(slope > -2)
    assert_true(found["mean"], expected, 0.15)
    assert_array_equal(found["std"].isnull(), found["mean"].isnull())
    given |= {"slope": slope.sortby("y").T.chunk(20), "day": "2024-01-03"}
    wider = predict_grid(seasonal, 100, bounds=(WEST - 500, *BOUNDS[1:]), covariates=given)
    assert_array_equal(wider["mean"][:, 5:], found["mean"])
    assert wider["mean"][:, :5].isnull().all()
    given["slope"] = (
        slope.where(slope > -2).rio.write_nodata(np.nan).rio.reproject(4326, resolution=1e-4)
    )
    moved = predict_grid(seasonal, like=found, covariates=given)
    assert_true(moved["mean"], found["mean"], 1e-9)


def test_a_raster_as_the_mask(model):
    found = predict_grid(model, mask=raster(lambda x, y: x > 500_000, 500))
    assert_array_equal(found["mean"].notnull().any("y"), found.x > 500_000)
    with pytest.warns(UserWarning, match="all NaN"):
        predict_grid(model, 500, bounds=BOUNDS, mask=shapely.box(0, 0, 1, 1))


def test_plain_coordinates_pipelines_and_searches():
    table, third = X.get_coordinates(), np.arange(120) % 3
    for model, covariates in (
        (Local().fit(np.column_stack([third, table]), y + third), {0: 0}),
        (Local().fit(table[["y", "x"]], y), None),
        (make_pipeline(StandardScaler(), Local()).fit(table, y), None),
        (GridSearchCV(lagp.SubsetGPRegressor(), {"n": [100]}, cv=2).fit(table, y), None),
    ):
        found = predict_grid(model, 500, bounds=BOUNDS, covariates=covariates)
        assert_true(found["mean"], height(found.x, found.y))
        assert found.rio.crs is None
        assert found.rio.bounds() == BOUNDS
    assert predict_grid(model, like=raster(height, 500)).rio.crs.to_epsg() == UTM
    with pytest.raises(ValueError, match="Give bounds"):
        predict_grid(model)
    with pytest.raises(ValueError, match="which CRS"):
        predict_grid(
            Local().fit(table.assign(z=third), y),
            mask=gpd.GeoSeries([RING], crs=3857),
            covariates={"z": raster(height)},
        )


def test_across_the_date_line():
    X, y = globe(600)
    near = (X.geometry.x.abs() > 140).to_numpy()
    model = Local().fit(X[near], y[near])
    found = predict_grid(model, 5)
    assert 139 < found.x.min() < 180 < found.x.max() < 225
    assert_true(found["mean"], on_globe(found.x, found.y), 0.02)
    halves = gpd.GeoSeries([shapely.box(170, 0, 180, 9), shapely.box(-180, 0, -175, 9)], crs=4326)
    assert predict_grid(model, 1, mask=halves).rio.bounds() == (170, 0, 185, 9)
    assert predict_grid(model, 1, bounds=(160, 0, -160, 9), mask=halves)["mean"].count() == 15 * 9


def test_classes_several_outputs_and_exceedance(model, tmp_path):
    classes = lagp.LocalApproxGPClassifier().fit(X, np.where(y > 1.5, "high", "low"))
    found = predict_grid(classes, 500)
    high = height(found.x, found.y).T > 1.5
    assert ((found["probability"].sel({"class": "high"}) > 0.5) == high).mean() > 0.93
    found["probability"].rio.to_raster(tmp_path / "classes.tif")
    assert_allclose(found["novelty"].to_numpy().ravel(), classes.novelty(pixels(found)))
    found = predict_grid(model, 500, limit=1.5, include_noise=False)
    assert ((found["exceedance"] > 0.5) == high).mean() > 0.98
    assert (found["std"] < predict_grid(model, 500)["std"]).all()
    joint = Local(outputs="joint", mean="constant").fit(*assays(dear=30, cheap=150)[:2])
    found = predict_grid(joint, 0.1, bounds=(0, 0, 1, 1))
    mean, std = joint.predict(np.stack(np.meshgrid(found.x, found.y), -1).reshape(-1, 2), True)
    assert np.abs((found["mean"].to_numpy().reshape(2, -1).T - mean) / std).mean() < 0.15


def test_chunks_are_lazy_and_change_no_bit(model, monkeypatch):
    pytest.importorskip("dask.array")
    expected = predict_grid(model, 100, mask=RING, limit=1, quantiles=[0.1, 0.9])
    with monkeypatch.context() as patch:
        patch.setattr(Local, "predict_distribution", None)
        found = predict_grid(
            model, 100, mask=RING, limit=1, quantiles=[0.1, 0.9], chunks={"x": 7, "y": 20}
        )
    assert found["std"].chunks == ((20, 20, 10), (7,) * 7 + (1,))
    xr.testing.assert_identical(found.compute(), expected)


@pytest.mark.slow
def test_the_workers_of_a_cluster_write_their_own_chunks(model, tmp_path):
    distributed, _ = pytest.importorskip("distributed"), pytest.importorskip("zarr")
    with distributed.Client(n_workers=2, threads_per_worker=1, dashboard_address=None):
        predict_grid(model, 50, mask=RING, chunks=32).to_zarr(tmp_path / "map")
    assert_array_equal(
        xr.open_zarr(tmp_path / "map")["std"], predict_grid(model, 50, mask=RING)["std"]
    )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"spacing": 0}, "spacing must be"),
        ({"spacing": "fine"}, "spacing must be"),
        ({"spacing": 1e-5}, "does not suit bounds"),
        ({"spacing": 1e5}, "does not suit bounds"),
        ({"spacing": 0.002}, "does not fit in memory"),
        ({"bounds": (WEST, EAST, SOUTH, NORTH)[::-1]}, "bounds must be"),
        ({"spacing": 1, "like": raster(height)}, "like sets the whole grid"),
        ({"like": np.ones((3, 3))}, "like must be an xarray"),
        ({"mask": np.ones((3, 3))}, "mask must be a GeoDataFrame"),
        ({"mask": X}, "Row 0 of mask has no area"),
        ({"mask": X[:0]}, "no polygons"),
        ({"mask": raster(height).expand_dims(time=2)}, "Select one layer"),
        ({"covariates": {"slope": 1}}, "none of the columns"),
        ({"covariates": [1]}, "must be a dictionary"),
        ({"limit": np.nan}, "limit must be"),
        ({"sample_weight": 2}, "limit must be"),
        ({"limit": 1, "sample_weight": [1, 2]}, "sample_weight must be"),
        ({"quantiles": [5, 95]}, "quantiles must"),
        ({"quantiles": []}, "quantiles must"),
        ({"quantiles": "median"}, "quantiles must"),
        ({"chunks": (1, 2, 3)}, "chunks must be"),
    ],
)
def test_bad_input(model, options, words):
    with pytest.raises((ValueError, TypeError, MemoryError), match=words):
        predict_grid(model, **options)


def test_columns_that_nothing_gives(seasonal):
    with pytest.raises(ValueError, match=r"Nothing gives the columns \['slope', 'rock'\]"):
        predict_grid(seasonal, covariates={"day": "2024-01-01"})
    with pytest.raises(ValueError, match="'slope' must be one value, or an xarray"):
        predict_grid(seasonal, covariates={"day": "2024-01-01", "rock": "a", "slope": [1, 2]})
    with pytest.raises(NotFittedError):
        predict_grid(Local())


@pytest.mark.parametrize(
    "wrap",
    [
        lambda each: CalibratedClassifierCV(make_pipeline(each), cv=2),
        FixedThresholdClassifier,
        OneVsRestClassifier,
    ],
    ids=["calibrated", "threshold", "one-vs-rest"],
)
def test_a_classifier_in_a_meta_estimator_keeps_its_geometry(wrap):
    """Each fold projects degrees about its own centre."""
    model = wrap(lagp.LocalApproxGPClassifier()).fit(X[:40].to_crs(4326), y[:40] > 1.5)
    found = predict_grid(model, like=raster(height, 1000))["probability"][1]
    sites = points(*(each.ravel() for each in np.meshgrid(found.x, found.y)))
    assert_allclose(found.to_numpy().ravel(), model.predict_proba(sites)[:, 1], atol=1e-6)
    assert ((found > 0.5) == (raster(height, 1000) > 1.5)).mean() > 0.85
    assert predict_grid(model, 0.02).rio.crs.to_epsg() == 4326
    novelty = predict_grid(model, 0.2, bounds=(2.9, 45.1, 3.5, 45.3))["novelty"][0]
    assert novelty[0] < novelty[2] > 1


def test_the_exceedance_of_a_rate_needs_its_exposure():
    cases = np.random.default_rng(0).poisson(20, 40)
    model = Local(likelihood="poisson").fit(X[:40], cases / 2000, sample_weight=2000)
    with pytest.raises(ValueError, match="rate needs sample_weight"):
        predict_grid(model, 2000, limit=0.0125)
    found = predict_grid(model, 2000, limit=0.0125, sample_weight=1000)
    assert_allclose(found["exceedance"], stats.poisson(10).sf(12.5), atol=0.08)
    assert predict_grid(model, 2000, limit=0.02, include_noise=False)["exceedance"].max() < 0.01
    with pytest.raises(ValueError, match="rate needs sample_weight"):
        predict_grid(model, 2000, quantiles=0.9)
    found = predict_grid(model, 2000, quantiles=0.9, sample_weight=1000)
    assert_allclose(found["quantile"], stats.poisson(10).ppf(0.9) / 1000, atol=1.1e-3)


def test_quantiles_of_skewed_outputs():
    model = Local(y_transform="log", patches=True).fit(X, np.exp(np.column_stack([y, -y])))
    found = predict_grid(model, 2000, bounds=BOUNDS, quantiles=[0.05, 0.5, 0.9])
    assert found["quantile"].dims == ("q", "target", "y", "x")
    law = model.predict_distribution(pixels(found))
    for q in found.q.to_numpy():
        assert_allclose(found["quantile"].sel(q=q).to_numpy().reshape(2, -1).T, law.ppf(q))


def test_novelty_marks_the_land_beyond_the_survey(model):
    bounds = WEST, SOUTH, EAST + 10_000, NORTH
    piped = make_pipeline(StandardScaler(), Local()).fit(X.get_coordinates(), y)
    for each in model, piped:
        novelty = predict_grid(each, 500, bounds=bounds)["novelty"]
        assert novelty[:, :20].max() < 1 < novelty[:, 30:].min()
    exact = lagp.SubsetGPRegressor().fit(X.get_coordinates(), y)
    assert predict_grid(exact, 5000, bounds=bounds)["novelty"].isnull().all()
