"""A made-up survey of 10 by 6 km in UTM zone 31N, and one of the globe."""

import numpy as np
import pytest

gpd, xr = pytest.importorskip("geopandas"), pytest.importorskip("xarray")
shapely, _ = pytest.importorskip("shapely"), pytest.importorskip("rioxarray")

UTM = 32631
BOUNDS = WEST, SOUTH, EAST, NORTH = 495_000, 5_000_000, 505_000, 5_006_000


def height(x, y):
    return np.sin((x - WEST) / 2000) + ((y - SOUTH) / 3000) ** 2


def points(x, y, crs=UTM, **columns):
    return gpd.GeoDataFrame(columns, geometry=gpd.points_from_xy(x, y, crs=crs))


def survey(rows=120, seed=0):
    rng = np.random.default_rng(seed)
    x, y = rng.uniform(WEST, EAST, rows), rng.uniform(SOUTH, NORTH, rows)
    return points(x, y), rng.normal(height(x, y), 0.01)


def on_globe(longitude, latitude):
    a, b = np.radians(longitude), np.radians(latitude)
    return 2 + np.sin(b) ** 2 + np.cos(b) * np.sin(a) + np.cos(b) * np.cos(a) / 2


def globe(rows=200):
    rng = np.random.default_rng(0)
    x, y = rng.uniform(-180, 180, rows), np.degrees(np.arcsin(rng.uniform(-1, 1, rows)))
    return points(x, y, 4326), on_globe(x, y)


def raster(function, step=100.0, crs=UTM):
    x, y = np.arange(WEST + step / 2, EAST, step), np.arange(NORTH - step / 2, SOUTH, -step)
    values = function(*np.meshgrid(x, y))
    return xr.DataArray(values, {"y": y, "x": x}, ("y", "x")).rio.write_crs(crs)
