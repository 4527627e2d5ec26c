"""Rasters are read as their metadata say, or refused."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_lagp import LocalApproxGPRegressor as Local
from sklearn_lagp import LonLatToSphere
from sklearn_lagp.geo import predict_areas, predict_grid

from .cases import BOUNDS, UTM, globe, gpd, height, on_globe, points, raster, shapely, survey, xr

X, y = survey(60)
LAYER = raster(lambda x, y: np.cos(x / 300), 500)
WORLD = xr.DataArray(
    np.ones((5, 12)), {"lat": np.arange(-60, 61, 30), "lon": np.arange(15, 360, 30)}
)


@pytest.fixture(scope="module")
def model():
    slope = np.cos(X.geometry.x.to_numpy() / 300)
    return Local().fit(X.assign(slope=slope), y + slope)


def mapped(model, layer, **options):
    return predict_grid(model, covariates={"slope": layer}, **options)["mean"]


@pytest.mark.parametrize(
    ("names", "units"),
    [(("lon", "lat"), ("", "")), (("i", "j"), ("degrees_east", "degrees_north"))],
)
def test_longitudes_and_latitudes_need_no_grid_mapping(model, names, units):
    x, y = np.linspace(2.95, 3.05, 6), np.linspace(45.16, 45.2, 5)
    coords = [(k, v, {"units": u}) for k, v, u in zip(names, (x, y), units, strict=True)]
    found = mapped(model, xr.DataArray(np.full((6, 5), 0.5), coords))
    sites = points(*(each.ravel() for each in np.meshgrid(x, y)), 4326).to_crs(UTM).geometry
    assert found.rio.crs.to_epsg() == 4326
    assert_allclose(found.to_numpy().ravel(), height(sites.x, sites.y) + 0.5, atol=0.1)


@pytest.mark.parametrize("role", ["like", "mask", "covariate"])
@pytest.mark.parametrize(
    ("layer", "words"),
    [
        (LAYER.drop_vars("spatial_ref"), "no CRS.*write_crs"),
        (LAYER.rename(x="i", y="j"), "needs x and y.*Rename"),
        (LAYER.drop_vars("x"), "needs x and y"),
        (LAYER.isel(x=[0, 1, 2, 8, 9]), "not evenly spaced"),
        (LAYER.roll(x=3, roll_coords=True), "sortby"),
    ],
)
def test_a_raster_that_cannot_be_placed(model, role, layer, words):
    arguments = {"layer": layer} if role == "covariate" else {"layer": 0, role: layer}
    with pytest.raises(ValueError, match=words):
        mapped(model, **arguments)


def test_a_mask_needs_a_crs(model):
    with pytest.raises(ValueError, match="no CRS"):
        mapped(model, 0, mask=gpd.GeoSeries([shapely.box(2.9, 45.1, 3.1, 45.2)]))


def test_a_packed_file_is_refused_until_it_is_unpacked(model, tmp_path):
    rioxarray, path = pytest.importorskip("rioxarray"), tmp_path / "packed.tif"
    packed = ((LAYER + 1) * 1000).round().astype("int16")
    packed.assign_attrs(scale_factor=0.001, add_offset=-1).rio.to_raster(path)
    with rioxarray.open_rasterio(path) as layer:
        with pytest.raises(ValueError, match=r"'slope' has a scale_factor.*mask_and_scale"):
            mapped(model, layer)
        assert mapped(model, 0, like=layer).shape == LAYER.shape
    with rioxarray.open_rasterio(path, mask_and_scale=True) as layer:
        assert_allclose(mapped(model, layer), mapped(model, LAYER), atol=0.002)


def test_values_far_beyond_those_in_fit_are_no_data(model):
    layer = LAYER.copy()
    layer[0, :3] = [-9999, 255, 3]
    with pytest.warns(UserWarning, match="'slope' would be -9999"):
        found = mapped(model, layer)
    assert_array_equal(found.isnull(), abs(layer) > 3)
    assert_array_equal(found[1:], mapped(model, LAYER)[1:])


def test_plain_columns_are_in_one_crs():
    plain = Local().fit(X.get_coordinates().assign(slope=np.arange(60) % 3), y)
    degrees = LAYER.rio.reproject(4326)
    with pytest.raises(ValueError, match="which CRS"):
        mapped(plain, LAYER, like=degrees)
    with pytest.raises(ValueError, match="which CRS"):
        predict_areas(
            plain, gpd.GeoSeries([shapely.box(*BOUNDS)], crs=3857), covariates={"slope": LAYER}
        )
    with pytest.warns(UserWarning, match="'y' would be 45|all NaN"):
        assert mapped(plain, 0, like=degrees).isnull().all()


@pytest.mark.parametrize("west", [-180, 0])
def test_plain_longitudes_follow_the_rows(west):
    places, values = globe(80)
    table = places.get_coordinates().assign(x=lambda t: (t.x - west) % 360 + west)
    like = WORLD.assign_coords(lon=WORLD.lon - 180 - west)
    found = predict_grid(Local().fit(table, values), like=like)["mean"]
    assert_allclose(found, on_globe(found.x, found.y), atol=0.1)


def test_a_pipeline_does_not_say_how_its_longitudes_run():
    model = make_pipeline(StandardScaler(), Local.classic()).fit(X.get_coordinates(), y)
    with pytest.raises(ValueError, match=r"above 180.*LonLatToSphere"):
        predict_grid(model, like=WORLD)


def test_the_columns_of_a_sphere_step_are_those_that_it_names():
    places, values = globe(80)
    table = pd.DataFrame({"a": places.geometry.y, "b": places.geometry.x})
    model = make_pipeline(LonLatToSphere("b", "a"), Local()).fit(table, values)
    found = predict_grid(model, like=WORLD)["mean"]
    assert_allclose(found, on_globe(found.x, found.y), atol=0.02)
    like = raster(height, 2000)  # near 3 degrees east, 45.2 north
    assert_allclose(predict_grid(model, like=like)["mean"], on_globe(3, 45.2), atol=0.02)


def test_a_code_for_no_data_must_be_declared_if_the_model_hides_its_rows():
    table = X.get_coordinates().assign(slope=np.arange(60) % 3)
    pipeline, layer = make_pipeline(StandardScaler(), Local()).fit(table, y), LAYER.copy()
    layer[0, 0] = -9999
    with pytest.raises(ValueError, match="'slope' holds -9999, but has no nodata"):
        mapped(pipeline, layer)
    assert_array_equal(mapped(pipeline, layer.rio.write_nodata(-9999)).isnull(), layer == -9999)
