"""Rasters and polygons, read at points in any CRS. A CRS is WKT, or None if it is not known."""

from __future__ import annotations

from dataclasses import dataclass
from importlib import import_module
from typing import Any

import numpy as np

from .._inputs.geometry import full_turn, reprojected
from .._types import Flags, Floats, Ints

Bounds = tuple[float, float, float, float]  # west, south, east and north
_NORTHWARD = "y", "lat", "latitude", "north", "northing"


def library(name: str) -> Any:
    try:
        return import_module(name)
    except ImportError as error:
        extra = "dask" if name.startswith("dask") else "geo"
        message = f"This needs {name}. Run `pip install sklearn-lagp[{extra}]`."
        raise ImportError(message) from error


def east_then_north(pair: Any) -> Any:
    """Two names of coordinates, swapped if the first says that it runs north."""
    return pair[::-1] if str(pair[0]).lower() in _NORTHWARD else pair


def is_raster(value: Any) -> bool:
    return hasattr(value, "dims") and hasattr(value, "coords")


def to_layer_crs(x: Floats, y: Floats, crs: str | None, layer: Raster | Polygons) -> Any:
    """To the layer's CRS, and to its own range of longitudes."""
    x, y = reprojected(x, y, crs, layer.crs)
    if (turn := full_turn(layer.crs or crs)) is None:
        return x, y
    with np.errstate(invalid="ignore"):
        return x - turn * np.floor((x - layer.bounds[0]) / turn), y


def _edges(centres: Floats) -> Floats:
    """Of the pixels along an axis, in the same order."""
    middles = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([2 * centres[:1] - middles[:1], middles, 2 * centres[-1:] - middles[-1:]])


@dataclass(frozen=True, eq=False)
class Raster:
    array: Any  # a DataArray, or for a grid alone a Dataset
    dims: tuple[Any, Any]  # those of x and of y
    crs: str | None
    x: Floats  # the pixels' centres
    y: Floats

    @classmethod
    def of(cls, array: Any, name: str, grid_only: bool = False) -> Raster:
        rioxarray = library("rioxarray")
        if not is_raster(array) or not (grid_only or hasattr(array, "dtype")):
            raise TypeError(f"{name} must be an xarray DataArray, not {type(array).__name__}.")
        crs, array = array.rio.crs, array.squeeze(drop=True)
        try:
            dims = array.rio.x_dim, array.rio.y_dim
        except rioxarray.exceptions.MissingSpatialDimensionError:
            dims = east_then_north(tuple(array.sizes)[:-3:-1])
        if len(dims) < 2 or not set(dims) <= set(array.indexes):
            raise ValueError(
                f"{name} needs at least 2 pixels along both x and y, with their coordinates. If it "
                "is rotated, use its rio.reproject first."
            )
        if len(array.sizes) > 2 and not grid_only:
            raise ValueError(f"{name} has the dimensions {tuple(array.sizes)}. Select one layer.")
        x, y = (np.asarray(array[dim], dtype=np.float64) for dim in dims)
        if not all(abs(np.sign(np.diff(each)).sum()) == len(each) - 1 for each in (x, y)):
            raise ValueError(f"The coordinates of {name} are out of order. Use its sortby first.")
        return cls(array, dims, crs.to_wkt() if crs else None, x, y)

    @property
    def bounds(self) -> Bounds:
        x, y = _edges(self.x), _edges(self.y)
        return x.min(), y.min(), x.max(), y.max()

    def pixels(self, x: Floats, y: Floats, crs: str | None) -> tuple[Ints, Ints, Flags]:
        """Each point's column and row, and whether it lies on the raster."""
        points = zip(to_layer_crs(x, y, crs, self), (self.x, self.y), strict=True)
        column, row = (np.digitize(values, _edges(centres)) - 1 for values, centres in points)
        inside = (column >= 0) & (column < len(self.x)) & (row >= 0) & (row < len(self.y))
        return column, row, inside

    def at(self, x: Floats, y: Floats, crs: str | None) -> tuple[Any, Flags]:
        """The value of each point's pixel, and whether it has one. It reads only what it needs."""
        *pixels, known = self.pixels(x, y, crs)
        values = np.zeros(len(x), dtype=self.array.dtype)
        if known.any():
            column, row = (each[known] for each in pixels)
            parts = slice(column.min(), column.max() + 1), slice(row.min(), row.max() + 1)
            window = self.array.isel(dict(zip(self.dims, parts, strict=True)))
            window = window.compute(scheduler="synchronous").transpose(*self.dims).to_numpy()
            values[known] = window[column - column.min(), row - row.min()]
        known &= ~library("pandas").isna(values)
        nodata = self.array.rio.nodata if values.dtype.kind in "iuf" else None
        return values, known if nodata is None else known & (values != nodata)

    def holds(self, x: Floats, y: Floats, crs: str | None) -> Flags:
        values, known = self.at(x, y, crs)
        return np.asarray(known & (values != 0))


@dataclass(frozen=True, eq=False)
class Polygons:
    shapes: Any  # an array of Shapely's
    crs: str | None

    @classmethod
    def of(cls, value: Any, name: str) -> Polygons:
        geopandas, shapely = library("geopandas"), library("shapely")
        series = geopandas.GeoSeries([value]) if isinstance(value, shapely.Geometry) else value
        if not isinstance(series, geopandas.GeoSeries | geopandas.GeoDataFrame):
            raise TypeError(
                f"{name} must be a GeoDataFrame of polygons, not {type(value).__name__}."
            )
        shapes = series.geometry.to_numpy()
        if not (solid := shapely.area(shapes) > 0).all() and shapely.is_valid(shapes[~solid]).any():
            raise ValueError(
                f"Row {solid.argmin()} of {name} has no area. Drop it, or buffer it if it is a "
                "point or a line."
            )
        if not (valid := shapely.is_valid(shapes)).all():
            raise ValueError(
                f"Row {valid.argmin()} of {name} is missing or not a valid polygon. Drop it, or "
                "mend it with make_valid()."
            )
        return cls(shapes, series.crs.to_wkt() if series.crs else None)

    def united(self) -> Polygons:
        """As one shape, which `holds` needs."""
        if not len(self.shapes):
            raise ValueError("mask has no polygons. Give at least one, or leave it out.")
        return Polygons(np.array([library("shapely").union_all(self.shapes)]), self.crs)

    @property
    def bounds(self) -> Bounds:
        return tuple(library("shapely").total_bounds(self.shapes))

    def holds(self, x: Floats, y: Floats, crs: str | None) -> Flags:
        shapely, (shape,) = library("shapely"), self.shapes
        own = shapely.from_wkb(shape.wkb)  # threads cannot share a prepared shape
        shapely.prepare(own)
        return np.asarray(shapely.intersects_xy(own, *to_layer_crs(x, y, crs, self)))
