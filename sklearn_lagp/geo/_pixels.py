"""Lays out a map's pixels."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._inputs.checks import floats_or_nan
from .._inputs.geometry import full_turn, transformer_between
from .._types import Floats
from ._layers import Bounds, Polygons, Raster, library
from ._sites import Mapper

_PIXELS = 500  # along the longer side, if nothing sets the spacing
_LONGEST = 10_000_000  # pixels along a side


@dataclass(frozen=True, eq=False)
class Grid:
    x: Floats  # the pixels' centres
    y: Floats
    crs: str | None
    transform: Any  # the affine one, as rasterio has it

    @classmethod
    def of(
        cls, mapper: Mapper, spacing: Any, bounds: Any, like: Any, mask: Raster | Polygons | None
    ) -> Grid:
        if like is not None and not (spacing is None and bounds is None):
            raise ValueError("like sets the whole grid. Leave out spacing and bounds, or like.")
        copied = None if like is None else Raster.of(like, "like", grid_only=True)
        if like is None and spacing is None and bounds is None:
            copied = next(
                (each for each in (*mapper.rasters, mask) if isinstance(each, Raster)), None
            )
        crs = mapper.crs_with(copied, mask)
        if copied is not None:
            rio = copied.array.rio.set_spatial_dims(*copied.dims).rio
            return cls(copied.x, copied.y, copied.crs or crs, rio.transform(recalc=True))
        if bounds is None and mask is not None:
            bounds = _of_layer(mask, crs)
        elif bounds is None:
            if not mapper.rows:
                raise ValueError("This model does not keep its rows. Give bounds, like or mask.")
            x, y = mapper.places()
            bounds = _narrowest(x, x, y, crs)
        return cls._regular(_check_bounds(bounds, full_turn(crs)), spacing, crs)

    @classmethod
    def _regular(cls, bounds: Bounds, spacing: Any, crs: str | None) -> Grid:
        """North is up, and the last row and column may reach beyond the bounds."""
        west, south, east, north = bounds
        sides = np.array([east - west, north - south])
        steps = floats_or_nan(sides.max() / _PIXELS if spacing is None else spacing)
        if steps.shape not in ((), (2,)) or not np.all((steps > 0) & np.isfinite(steps)):
            raise ValueError(f"spacing must be a positive number, or one for x and y: {spacing!r}.")
        (dx, dy), counts = np.broadcast_to(steps, 2), np.ceil(sides / steps * (1 - 1e-9))
        if counts.max() > _LONGEST or (counts.max() == 1 and np.any(steps > 2 * sides)):
            raise ValueError(
                f"spacing={spacing!r} does not suit bounds of {sides[0]:g} by {sides[1]:g}. Both "
                "are in the units of the model's coordinates, which may be degrees."
            )
        x, y = west + dx * np.arange(0.5, counts[0]), north - dy * np.arange(0.5, counts[1])
        return cls(x, y, crs, library("affine").Affine(dx, 0, west, 0, -dy, north))


def _check_bounds(bounds: Any, turn: float | None) -> Bounds:
    values = floats_or_nan(bounds)
    if values.shape == (4,) and np.isfinite(values).all():
        west, south, east, north = values.tolist()
        east += turn if turn and east < west else 0  # across the date line
        if turn and max(-south, north) > turn / 4 * (1 + 1e-9):
            raise ValueError(f"bounds={bounds!r} pass a pole. Give them in the model's CRS.")
        if west < east and south < north:
            return west, south, east, north
    raise ValueError(f"bounds must be (west, south, east, north) around an area, not {bounds!r}.")


def _narrowest(west: Floats, east: Floats, y: Floats, crs: str | None) -> Bounds:
    """Around some spans of x. The map crosses the date line if that makes it much narrower."""
    if turn := full_turn(crs):
        shift = turn * (east < 0)
        if (east + shift).max() - (west + shift).min() < east.max() - west.min() - turn / 36:
            west, east = west + shift, east + shift
    return west.min(), y.min(), east.max(), y.max()


def _of_layer(layer: Raster | Polygons, crs: str | None) -> Bounds:
    bounds = layer.bounds
    if isinstance(layer, Polygons):
        shapely = library("shapely")
        parts = shapely.bounds(shapely.get_parts(layer.shapes))
        bounds = _narrowest(parts[:, 0], parts[:, 2], parts[:, 1::2], layer.crs or crs)
    if layer.crs in (None, crs):
        return bounds
    return tuple(transformer_between(layer.crs, crs).transform_bounds(*bounds, densify_pts=100))
