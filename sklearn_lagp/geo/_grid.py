"""A model's predictions as a raster."""

from __future__ import annotations

import uuid
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from sklearn.base import is_classifier
from sklearn.utils import gen_batches

from .._estimator.fitted import FittedTargets
from .._estimator.regressor import BaseLocalGP
from .._inputs.checks import check_flag, check_positive, is_number
from .._inputs.warn import warn
from .._types import Floats
from ._layers import Polygons, Raster, is_raster, library
from ._pixels import Grid
from ._sites import Mapper

_TILE = 1024  # pixels along the side of what is predicted at once


def predict_grid(
    model: Any,
    spacing: Any = None,
    *,
    bounds: Any = None,
    like: Any = None,
    mask: Any = None,
    covariates: Any = None,
    chunks: Any = None,
    limit: float | None = None,
    include_noise: bool = True,
    sample_weight: float | None = None,
) -> Any:
    """Predict at the centre of each pixel of a map.

    A model of up to 4 columns predicts through patches, whether or not it was fitted with them.

    Parameters
    ----------
    model : estimator
        A fitted regressor or classifier, or a pipeline or meta-estimator of one. If it was fitted
        on plain columns, x and y are the two that `covariates` does not name.
    spacing : float or (float, float), optional
        A pixel's width and height, in the units of the model's CRS. Without `spacing`, `bounds`
        and `like`, the grid is that of the first raster among the covariates and the mask.
        Otherwise the default is 500 pixels along the longer side.
    bounds : (west, south, east, north), optional
        The map's edges, in that CRS. The default is the mask's, or else the training rows'.
    like : DataArray or Dataset, optional
        A raster whose pixels and CRS the map takes.
    mask : GeoDataFrame, GeoSeries, polygon or DataArray, optional
        Only pixels with their centre in a polygon, or on a raster's value other than 0 and
        no-data, are predicted. The rest are NaN.
    covariates : dict or Dataset, optional
        For each other column, by name or for an array by position: one value, such as a date, or
        a raster on any grid. A pixel takes the value under its centre, and is NaN if there is none.
    chunks : int, (int, int) or dict, optional
        Makes the result a lazy Dask array, with this many pixels along y and x in each chunk.
    limit : float, optional
        Adds the variable ``exceedance``, the chance that y is above this.
    include_noise : bool, default=True
        As in `predict`, for ``std`` and ``exceedance``.
    sample_weight : float, optional
        With `limit`, the exposure or trials of the y that those describe. A rate needs it.

    Returns
    -------
    xarray.Dataset
        With its CRS and transform, and the dimensions ``y`` and ``x``. A regressor gives ``mean``
        and ``std``, with a first dimension ``target`` if y had two. A classifier gives
        ``probability``, with a first dimension ``class``.
    """
    xarray, _ = library("xarray"), library("rioxarray")
    mapper = Mapper.of(model, covariates)
    estimator, noisy = mapper.estimator, check_flag("include_noise", include_noise)
    if (limit is not None or not noisy) and not isinstance(estimator, BaseLocalGP):
        raise ValueError("limit and include_noise need a local GP regressor. Leave them out.")
    weight = None if sample_weight is None else check_positive("sample_weight", sample_weight)
    if (limit is not None or weight) and not is_number(limit):
        raise ValueError(f"limit must be one number, not {limit!r}.")
    is_rate = limit is not None and estimator._targets[0].observation.link.name != "identity"
    if is_rate and noisy and not weight:
        raise ValueError("A limit on a rate needs sample_weight: its exposure or trials, or 1.")
    if is_raster(mask):
        mask = Raster.of(mask, "mask")
    elif mask is not None:
        mask = Polygons.of(mask, "mask", mapper.crs).united()
    grid = Grid.of(mapper, spacing, bounds, like, mask)
    job = _Job(mapper, grid, mask, limit, noisy, weight)
    values = _at_once(job) if chunks is None or chunks is False else _lazily(job, chunks)
    dims, values = (*job.layers, "y", "x"), values if job.layers else values[:, 0]
    variables = {name: (dims, each) for name, each in zip(job.names, values, strict=True)}
    raster = xarray.Dataset(variables, {**job.layers, "y": grid.y, "x": grid.x})
    if grid.crs is not None:
        raster.rio.write_crs(grid.crs, inplace=True).rio.write_coordinate_system(inplace=True)
    raster.rio.write_transform(grid.transform, inplace=True)
    for variable in raster.values():
        variable.rio.write_nodata(np.nan, inplace=True)
    return raster


@dataclass(frozen=True, eq=False)
class _Job:
    """All that a worker needs to fill any part of the map."""

    mapper: Mapper
    grid: Grid
    mask: Raster | Polygons | None
    limit: float | None
    noisy: bool
    weight: float | None

    @property
    def names(self) -> list[str]:
        if is_classifier(self.mapper.estimator):
            return ["probability"]
        return ["mean", "std", "exceedance"][: 2 + (self.limit is not None)]

    @property
    def layers(self) -> dict[str, Any]:
        """The coordinates of the first dimension, if there is one."""
        estimator = self.mapper.estimator
        if is_classifier(estimator):
            return {"class": np.array(estimator.classes_.tolist())}
        several = isinstance(estimator, BaseLocalGP) and not estimator._flat
        return {"target": np.arange(len(estimator._outputs))} if several else {}

    @property
    def shape(self) -> tuple[int, int, int, int]:
        count = max(map(len, self.layers.values()), default=1)
        return len(self.names), count, len(self.grid.y), len(self.grid.x)

    def part(self, rows: slice, columns: slice) -> Floats:
        """(names, layers, rows, columns)."""
        x, y = self.grid.x[columns], self.grid.y[rows]
        values = np.full((*self.shape[:2], len(y), len(x)), np.nan)
        for down, across in product(gen_batches(len(y), _TILE), gen_batches(len(x), _TILE)):
            self._fill(values[..., down, across], *np.meshgrid(x[across], y[down]))
        return values

    def _fill(self, tile: Floats, x: Floats, y: Floats) -> None:
        wanted = np.ones(x.shape, dtype=bool)
        if self.mask is not None:
            wanted = self.mask.holds(x.ravel(), y.ravel(), self.grid.crs).reshape(x.shape)
        X, known = self.mapper.sites(x[wanted], y[wanted], self.grid.crs)
        wanted[wanted.copy()] = known
        if known.any():
            values = np.reshape(self._predict(X), (len(tile), known.sum(), -1))
            tile[..., wanted] = values.swapaxes(1, 2)

    def _predict(self, X: Any) -> Any:
        estimator = self.mapper.estimator
        if is_classifier(estimator):
            return [estimator.predict_proba(X)]
        if self.limit is not None:
            law = estimator.predict_distribution(X, self.noisy, sample_weight=self.weight)
            return law.mean(), law.std(), law.sf(self.limit)
        options = {} if self.noisy else {"include_noise": False}
        return estimator.predict(X, return_std=True, **options)


def _at_once(job: _Job) -> Floats:
    try:
        values = job.part(slice(None), slice(None))
    except MemoryError:
        raise MemoryError(
            "A map of {:,} by {:,} pixels does not fit in memory. Give a wider spacing, or "
            "chunks.".format(*job.shape[2:])
        ) from None
    if np.isnan(values[0, 0]).all():
        warn("The mask and the covariates leave the map all NaN. Check their CRS and the bounds.")
    return values


def _chunk(job: _Job, block_info: Any = None) -> Floats:
    return job.part(*(slice(*ends) for ends in block_info[None]["array-location"][2:]))


def _lazily(job: _Job, chunks: Any) -> Any:
    """The job is one task, so it travels to each worker once."""
    dask, array = library("dask"), library("dask.array")
    chunks = {} if chunks is True else chunks
    if isinstance(chunks, dict):
        chunks = tuple(chunks.get(dim, "auto") for dim in "yx")
    try:
        sizes = array.core.normalize_chunks(chunks, job.shape[2:], dtype=np.float64)
    except (TypeError, ValueError, ArithmeticError) as error:
        raise ValueError("chunks must be a number of pixels, or one for y and x.") from error
    if isinstance(estimator := job.mapper.estimator, FittedTargets):  # the map's own copy
        estimator.n_jobs, estimator.verbose = 1, 0
    name = f"predict-grid-{uuid.uuid4().hex}"
    return array.map_blocks(
        _chunk,
        dask.delayed(job, name=f"model-{name}", traverse=False),
        chunks=(*((size,) for size in job.shape[:2]), *sizes),
        meta=np.empty((0, 0, 0, 0)),
        name=name,
    )
