"""A model's averages and totals over polygons."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._estimator.regressor import BaseLocalGP
from .._inputs.checks import check_positive
from .._inputs.geometry import degrees_in_unit, reprojected
from .._inputs.warn import warn
from .._model.averages import distribution
from .._types import Floats, Ints
from ._layers import Polygons, library, to_layer_crs
from ._sites import Mapper

_CELLS = (100, 50_000)  # the least and most in a polygon; halving gives up to 4 times as many
_CELLS_A_ROW = 2  # with fewer, the sum would miss detail that the rows show
_THINNEST = 1e-4  # of a polygon's length, which bounds the cells along a sliver
_MOST_CELLS = 50_000_000  # in a call
_STEP = 1e-3  # of a cell's side, over which the CRS's scale is measured


def predict_areas(
    model: Any, polygons: Any, *, covariates: Any = None, spacing: float | None = None
) -> Any:
    """The function's average and total over each polygon, with their stds and intervals.

    Each polygon is cut into cells, which `predict_average` weighs by their area on the Earth.

    Parameters
    ----------
    model : estimator
        A fitted local GP regressor, or a pipeline or grid search of one.
    polygons : GeoDataFrame or GeoSeries
        They may have holes and parts, and may overlap. For a model that was fitted on plain
        columns, they must be in the same coordinates.
    covariates : dict or Dataset, optional
        As in `predict_grid`. Where a raster has no data, that part of a polygon is left out of its
        mean and its area, with a warning, and its total is NaN.
    spacing : float, optional
        The longest side of a cell, in the polygons' units. By default, the cells are finer than the
        training rows and the covariates' pixels, up to 200,000 in a polygon. It has at least 100.

    Returns
    -------
    GeoDataFrame
        A copy with ``mean``, ``std`` and a 95% interval, ``low`` to ``high``; those times the area,
        as ``total``, ``total_std`` and so on; and ``true_area``, in square metres or without a CRS
        in the coordinates' units. If y had two dimensions, the rest end in each target's number.
    """
    mapper, layer = Mapper.of(model, covariates), Polygons.of(polygons, "polygons")
    if not isinstance(estimator := mapper.estimator, BaseLocalGP):
        raise TypeError(
            f"predict_areas needs a local GP regressor, not {type(estimator).__name__}. For a "
            "class's share of each area, fit one with likelihood='binomial' to y of 0 and 1."
        )
    mapper.crs_with(layer)  # which refuses a CRS that is missing or in doubt
    count, sides = len(layer.shapes), _sides(layer, mapper, spacing)
    coarse, fine = found = np.full((2, 2, count, len(estimator._outputs)), np.nan)
    for k, scale in enumerate([2, 1]):  # the change from coarser cells stands for the cells' error
        x, y, area, owner = _cells(layer, scale * sides)
        X, known = mapper.sites(x, y, layer.crs)
        if len(own := np.unique(owner[known])):
            averages = estimator.predict_average(X, owner[known], area[known], return_std=k == 1)
            found[k][: k + 1, own] = np.reshape(averages, (k + 1, len(own), -1))
    mean, std = fine[0], np.hypot(fine[1], fine[0] - coarse[0])
    low, high = distribution(estimator._targets[0], mean, std).interval()
    if (partial := np.isin(np.arange(count), owner[~known])).any():
        warn(
            f"The covariates have no data in parts of {partial.sum():,} polygons, such as row "
            f"{partial.argmax()}, so their totals are NaN. The mean and true_area are of the rest."
        )
    areas = np.bincount(owner, area * known, count)
    whole, table = np.where(partial, np.nan, areas), dict[str, Floats]()
    columns = {"mean": mean, "std": std, "low": low, "high": high}
    columns |= {f"total_{k}".removesuffix("_mean"): v * whole[:, None] for k, v in columns.items()}
    for k in range(mean.shape[1]):
        table |= {name + f"_{k}" * (not estimator._flat): v[:, k] for name, v in columns.items()}
    if not hasattr(polygons, "columns"):
        polygons = library("geopandas").GeoSeries(polygons).to_frame("geometry")
    if taken := [name for name in (*table, "true_area") if name in polygons.columns]:
        raise ValueError(f"The result would overwrite the columns {taken}. Rename or drop them.")
    return polygons.assign(**table, true_area=areas)


def _sides(layer: Polygons, mapper: Mapper, spacing: float | None) -> Floats:
    """The longest side of each polygon's cells."""
    shapely, shapes = library("shapely"), layer.shapes
    areas, lengths = shapely.area(shapes), shapely.length(shapes)
    if spacing is not None:
        side = check_positive("spacing", spacing)
        if areas.sum() / side**2 + lengths.sum() / side > _MOST_CELLS:
            raise ValueError(f"spacing makes over {_MOST_CELLS:,} cells. Give a wider one.")
        return np.asarray(np.sqrt(areas / _CELLS[0]).clip(_THINNEST * lengths).clip(max=side))
    cells = np.zeros(len(shapes))
    if mapper.rows and len(shapes):
        x, y = to_layer_crs(*mapper.places(), mapper.crs, layer)
        inside = shapely.STRtree(shapely.points(x, y)).query(shapes, "intersects")[0]
        cells += _CELLS_A_ROW * np.bincount(inside, minlength=len(shapes))
    boxes, filled = shapely.bounds(shapes), areas / shapely.area(shapely.envelope(shapes))
    for raster in mapper.rasters:
        corners = boxes[:, [0, 0, 2, 2]].ravel(), boxes[:, [1, 3, 1, 3]].ravel()
        spans = np.ptp(np.reshape(raster.pixels(*corners, layer.crs)[:2], (2, -1, 4)), axis=2) + 1
        cells = np.maximum(cells, spans.prod(axis=0) * filled)
    return np.asarray(np.maximum(np.sqrt(areas / np.clip(cells, *_CELLS)), _THINNEST * lengths))


def _cells(layer: Polygons, sides: Floats) -> tuple[Floats, Floats, Floats, Ints]:
    """The x and y of each cell's centroid, its true area, and its polygon's row."""
    shapely, cells = library("shapely"), [np.empty((0, 4))]
    pieces, owner = layer.shapes, np.arange(len(sides))
    while len(pieces):
        boxes, area = shapely.bounds(pieces), shapely.area(pieces)
        extent = boxes[:, 2:] - boxes[:, :2]
        small = extent.max(axis=1) <= sides[owner]
        centroids = shapely.get_coordinates(shapely.centroid(pieces[small]))
        cells.append(np.column_stack([centroids, area[small], owner[small]]))
        # Each of the others is halved across its longer side. A rectangle needs no clipping.
        ragged = np.tile((area < extent.prod(axis=1) * (1 - 1e-12))[~small], 2)
        first, second, axis = boxes[~small], boxes[~small], extent[~small].argmax(axis=1)
        own = np.arange(len(axis))
        first[own, axis + 2] = second[own, axis] = (first[own, axis] + first[own, axis + 2]) / 2
        halves = shapely.box(*np.vstack([first, second]).T)
        halves[ragged] = shapely.intersection(halves[ragged], np.tile(pieces[~small], 2)[ragged])
        pieces, whole = shapely.get_parts(halves, return_index=True)
        solid = shapely.area(pieces) > 0
        pieces, owner = pieces[solid], np.tile(owner[~small], 2)[whole[solid]]
    x, y, area, rows = np.vstack(cells).T
    owner = rows.astype(np.int64)
    return x, y, area * _areal_scale(x, y, _STEP * sides[owner], layer.crs), owner


def _areal_scale(x: Floats, y: Floats, step: Floats, crs: str | None) -> Floats | float:
    """Square metres on the ellipsoid, for each square unit of the CRS at these places."""
    if crs is None or not len(x):
        return 1.0
    own = library("pyproj").CRS(crs)
    if own.ellipsoid is None:  # a local grid
        return float(own.axis_info[0].unit_conversion_factor) ** 2
    angular = own.geodetic_crs.to_wkt()
    unit, inward = degrees_in_unit(angular), np.where(y > 0, -step, step)
    start, *ends = (
        unit * np.array(reprojected(*each, crs, angular))
        for each in ((x, y), (x + step, y), (x, y + inward))
    )
    (first, _, across), (second, _, along) = (own.get_geod().inv(*start, *end) for end in ends)
    scale = across * along * np.abs(np.sin(np.radians(first - second))) / step**2
    if not np.isfinite(scale).all():
        raise ValueError(
            f"Some polygons are not on the Earth in their CRS, {own.name!r}. Check that it is "
            "declared rightly."
        )
    return np.asarray(scale)
