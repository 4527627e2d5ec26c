"""Reads the points of a GeoDataFrame as columns of coordinates.

GeoPandas and pyproj are imported only when such a frame, or a model that was fitted on one, is met.
"""

from __future__ import annotations

import sys
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from .._saving import saved_as
from .._types import Floats

_PLANE = "geometry.x", "geometry.y"
_GLOBE = "geometry.east", "geometry.north", "geometry.up"
HEIGHT = "geometry.z"
_FLAT = 0.5  # Earth radii from the rows' middle, within which the projection's scale varies by 7%


def geometry_of(X: Any) -> tuple[Any, Any] | None:
    """The GeoSeries in `X` and a plain frame of its other columns, or None if it has none."""
    if "geopandas" not in sys.modules or not hasattr(X, "iloc"):
        return None
    frame = X if hasattr(X, "columns") else X.to_frame()
    is_shape = np.array([str(dtype) == "geometry" for dtype in frame.dtypes])
    if not is_shape.any():
        return None
    if len(names := list(frame.columns[is_shape])) > 1:
        raise ValueError(f"X has several columns of geometry: {names}. Keep one of them.")
    import geopandas
    import pandas as pd

    others = pd.DataFrame(frame).iloc[:, ~is_shape]
    return geopandas.GeoSeries(frame.iloc[:, is_shape.argmax()].array), others


def points_of(series: Any) -> Floats:
    """(points, 3), with NaN for no height."""
    import shapely

    if series.crs is None:
        raise ValueError(
            "The geometry of X has no CRS. Declare it with X.set_crs(...), or for coordinates on "
            "a local grid, give plain columns such as X.get_coordinates()."
        )
    shapes = series.to_numpy()
    if (empty := shapely.is_missing(shapes) | shapely.is_empty(shapes)).any():
        raise ValueError(
            f"X has {empty.sum():,} empty or missing geometries, the first in row "
            f"{empty.argmax()}. Drop those rows."
        )
    if (other := shapely.get_type_id(shapes) != shapely.GeometryType.POINT).any():
        raise ValueError(
            f"X must hold points, but row {other.argmax()} is a {shapes[other.argmax()].geom_type}"
            ". Use its centroid, or explode() it. For polygons as sites, use geo.predict_areas."
        )
    return np.asarray(shapely.get_coordinates(shapes, include_z=True))


@lru_cache(maxsize=32)
def transformer_between(source: Any, destination: Any, rough: bool = True) -> Any:
    import pyproj

    try:
        return pyproj.Transformer.from_crs(
            source, destination, always_xy=True, allow_ballpark=rough
        )
    except pyproj.exceptions.ProjError:
        names = (pyproj.CRS(each).name for each in (source, destination))
        raise ValueError(
            "There is no transformation from the CRS {!r} to {!r}. Check that each is declared "
            "rightly, and that PROJ has the grids for their datums.".format(*names)
        ) from None


def reprojected(x: Floats, y: Floats, source: str | None, destination: str | None) -> Any:
    """Between two CRSs as WKT. None stands for the other. What has no image is infinite."""
    if source is None or destination is None or source == destination or not len(x):
        return x, y
    return transformer_between(source, destination).transform(x, y)


@lru_cache(maxsize=32)
def full_turn(crs: str | None) -> float | None:
    """In the units of a geographic CRS, such as 360; None for any other."""
    import pyproj

    if crs is None or not (system := pyproj.CRS(crs)).is_geographic:
        return None
    return round(2 * np.pi / float(system.axis_info[0].unit_conversion_factor), 9)


def degrees_in_unit(crs: str) -> float:
    """Of a geographic CRS, whose unit may be the grad."""
    return 360 / (full_turn(crs) or 360)


@lru_cache(maxsize=32)
def _from_degrees(crs: str, longitude: float, latitude: float, flat: bool) -> Any:
    import pyproj

    figure: Any = pyproj.CRS(crs).ellipsoid
    axes = f"+a={figure.semi_major_metre} +b={figure.semi_minor_metre}"
    steps = "+proj=stere" if flat else f"+proj=cart {axes} +step +proj=topocentric"
    return pyproj.Transformer.from_pipeline(
        f"+proj=pipeline +step {steps} {axes} +lon_0={longitude} +lat_0={latitude}"
    )


@saved_as("geometry")
@dataclass(frozen=True)
class Geometry:
    """How a model reads points. Degrees become metres east, north and up from a `centre`.

    If the rows lie near it, a stereographic projection does without the third, which would only
    give the kernel one more lengthscale to learn.
    """

    crs: str  # as WKT
    centre: tuple[float, float] | None = None  # longitude and latitude, in degrees
    flat: bool = True
    has_height: bool = False

    @classmethod
    def of(cls, series: Any) -> Geometry:
        x, y, z = points_of(series).T
        crs, varies = series.crs.to_wkt(), len(np.unique(z)) > 1
        if series.crs.is_geocentric:
            raise ValueError("The CRS of X is geocentric. Convert it first, with X.to_crs(4979).")
        if full_turn(crs) is None or not len(x):
            return cls(crs, None, True, varies)
        origin = cls(crs, (0.0, 0.0), False)
        points = origin.check(origin.columns(x, y), series)
        middle = points.mean(axis=0)
        (longitude,), (latitude,) = np.multiply(origin.places(middle[None]), degrees_in_unit(crs))
        spread = np.linalg.norm(points - middle, axis=1).max()
        flat = bool(spread < _FLAT * series.crs.ellipsoid.semi_major_metre)
        return cls(crs, (round(float(longitude), 6), round(float(latitude), 6)), flat, varies)

    @property
    def names(self) -> tuple[str, ...]:
        """Of the `columns`."""
        return _PLANE if self.centre is None else _GLOBE[: 3 - self.flat]

    def columns(self, x: Floats, y: Floats) -> Floats:
        """Of points in its own CRS. They are not finite at a point that is not on the Earth."""
        if self.centre is None or not len(x):
            return np.column_stack([x, y, x][: len(self.names)])
        unit = degrees_in_unit(self.crs)
        given = np.where(np.abs(x * unit) <= 720, x * unit, np.inf), y * unit, np.zeros(len(x))
        transformer = _from_degrees(self.crs, *self.centre, self.flat)
        return np.column_stack(transformer.transform(*given[: len(self.names)]))

    def places(self, columns: Floats) -> tuple[Floats, Floats]:
        """The reverse of `columns`, from the first of these."""
        if self.centre is None:
            return columns[:, 0], columns[:, 1]
        transformer = _from_degrees(self.crs, *self.centre, self.flat)
        unit = degrees_in_unit(self.crs)
        x, y, *_ = transformer.transform(*columns[:, : len(self.names)].T, direction="INVERSE")
        return x / unit, y / unit

    def check(self, columns: Floats, series: Any) -> Floats:
        if (lost := ~np.isfinite(columns).all(axis=1)).any():
            raise ValueError(
                f"Row {lost.argmax()} of X, {series.iloc[lost.argmax()].wkt}, is no place in its "
                f"CRS, {series.crs.name!r}, or none in the model's. Check that the CRS is declared "
                "rightly, and that x is the longitude or the easting."
            )
        return columns

    def frame(self, series: Any, others: Any) -> Any:
        """The coordinates, any height, and then the `others`."""
        import pandas as pd

        x, y, z = points_of(series).T
        place = reprojected(x, y, crs := series.crs.to_wkt(), self.crs)
        columns = self.check(self.columns(*place), series)
        table = pd.DataFrame(columns, index=others.index, columns=list(self.names))
        if self.has_height:
            if np.isnan(z).any():
                raise ValueError(
                    f"The model's points have heights, but row {np.isnan(z).argmax()} of X has "
                    "none. Give every point a z, or fit on X.force_2d()."
                )
            if crs != self.crs:  # a rough transformation would ignore the height of the geoid
                z = transformer_between(crs, self.crs, rough=False).transform(x, y, z)[2]
            table[HEIGHT] = z
        return pd.concat([table, others.rename(columns=str)], axis=1)


def with_coordinates(estimator: Any, X: Any, reset: bool) -> Any:
    """`X` with columns in place of any geometry. With `reset`, the estimator learns its CRS."""
    parts = geometry_of(X)
    if reset:
        estimator._geometry = None if parts is None else Geometry.of(parts[0])
    geometry = estimator._geometry
    if geometry is not None and parts is not None:
        return geometry.frame(*parts)
    if parts is not None:
        raise ValueError(
            "The model was fitted on plain columns, so it does not know their CRS. Give the same "
            "columns, or fit it on a GeoDataFrame."
        )
    if geometry is not None and geometry.names[0] not in getattr(X, "columns", ()):
        raise ValueError(
            "The model was fitted on a GeoDataFrame, so X must be one too, of points with a CRS. "
            "Make it with geopandas.points_from_xy."
        )
    return X
