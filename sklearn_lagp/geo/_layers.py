"""Rasters and polygons, read at points in any CRS. A CRS is WKT, or None if it is not known."""

from __future__ import annotations

from dataclasses import dataclass
from importlib import import_module
from typing import Any

import numpy as np

from .._inputs.geometry import full_turn, reprojected
from .._types import Flags, Floats, Ints

Bounds = tuple[float, float, float, float]  # west, south, east and north
_LONGITUDE = {"lon", "long", "longitude", "degrees_east"}  # as names, or as CF's attributes
_EASTWARD = _LONGITUDE | {"x", "east", "easting", "projection_x_coordinate"}
_LATITUDE = {"lat", "latitude", "degrees_north"}
NORTHWARD = _LATITUDE | {"y", "north", "northing", "projection_y_coordinate"}


def library(name: str) -> Any:
    try:
        return import_module(name)
    except ImportError as error:
        extra = "dask" if name.startswith("dask") else "geo"
        message = f"This needs {name}. Run `pip install sklearn-lagp[{extra}]`."
        raise ImportError(message) from error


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
    """Of even pixels along an axis, in the same order."""
    return np.asarray(centres[0] + np.diff(centres).mean() * np.arange(-0.5, len(centres)))


@dataclass(frozen=True, eq=False)
class Raster:
    array: Any  # a DataArray, or for a grid alone a Dataset
    dims: list[Any]  # those of x and of y
    crs: str | None
    x: Floats  # the pixels' centres
    y: Floats

    @classmethod
    def of(cls, array: Any, name: str, grid_only: bool = False) -> Raster:
        library("rioxarray")
        if not is_raster(array) or not (grid_only or hasattr(array, "dtype")):
            raise TypeError(f"{name} must be an xarray DataArray, not {type(array).__name__}.")
        crs, array = array.rio.crs, array.squeeze(drop=True)
        said = {k: {str(v).lower() for v in (k, *array[k].attrs.values())} for k in array.indexes}
        dims = [dim for way in (_EASTWARD, NORTHWARD) for dim in said if said[dim] & way]
        if len(dims) != 2:
            raise ValueError(
                f"{name} has the dimensions {dict(array.sizes)}, but needs x and y, each with 2 or "
                "more coordinates. Rename them, or if it is rotated, use its rio.reproject."
            )
        if len(array.sizes) > 2 and not grid_only:
            raise ValueError(f"{name} has the dimensions {tuple(array.sizes)}. Select one layer.")
        packing = array.attrs.get("scale_factor", 1), array.attrs.get("add_offset", 0)
        if packing != (1, 0) and not grid_only:
            raise ValueError(
                f"{name} has a scale_factor or an add_offset. Open it with mask_and_scale=True, "
                "or if its values are already in the model's units, delete those attributes."
            )
        if not crs and said[dims[0]] & _LONGITUDE and said[dims[1]] & _LATITUDE:
            crs = library("pyproj").CRS(4326)
        x, y = (np.asarray(array[dim], dtype=np.float64) for dim in dims)
        if not all(np.ptp(k - _edges(k)[1:]) < abs(np.diff(k).mean()) / 5 for k in (x, y)):
            raise ValueError(f"{name} is not evenly spaced. Use its sortby, or its interp.")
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
    def of(cls, value: Any, name: str, crs: str | None = None) -> Polygons:
        geopandas, shapely = library("geopandas"), library("shapely")
        if isinstance(value, shapely.Geometry):  # which alone is taken to be in `crs`
            value = geopandas.GeoSeries([value], crs=crs)
        if not isinstance(value, geopandas.GeoSeries | geopandas.GeoDataFrame):
            raise TypeError(f"{name} must be a GeoDataFrame, not {type(value).__name__}.")
        shapes = value.geometry.to_numpy()
        if not (solid := shapely.area(shapes) > 0).all() and shapely.is_valid(shapes[~solid]).any():
            raise ValueError(f"Row {solid.argmin()} of {name} has no area. Drop or buffer it.")
        if not (valid := shapely.is_valid(shapes)).all():
            raise ValueError(
                f"Row {valid.argmin()} of {name} is missing or not a valid polygon. Drop it, or "
                "mend it with make_valid()."
            )
        return cls(shapes, value.crs.to_wkt() if value.crs else None)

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
