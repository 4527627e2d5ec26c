"""A model's predictions as a raster."""

from __future__ import annotations

import uuid
from dataclasses import dataclass
from itertools import product
from math import prod
from typing import Any

import numpy as np
from sklearn.base import is_classifier
from sklearn.pipeline import Pipeline
from sklearn.utils import gen_batches

from .._estimator.fitted import FittedTargets
from .._estimator.regressor import BaseLocalGP
from .._inputs.checks import check_flag, check_positive, floats_or_nan, is_number
from .._inputs.warn import warn
from .._types import Floats
from ._layers import Polygons, Raster, is_raster, library
from ._pixels import Grid
from ._sites import Mapper

_TILE = 1024  # pixels along the side of what is predicted at once
#: Where meta-estimators keep the models that take their own X.
_PARTS = "calibrated_classifiers_", "estimators_", "estimator_", "best_estimator_", "estimator"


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
    quantiles: Any = None,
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
    quantiles : float or list of float, optional
        Adds the variable ``quantile``, with these probabilities along a first dimension ``q``.
    include_noise : bool, default=True
        As in `predict`, for ``std``, ``exceedance`` and ``quantile``.
    sample_weight : float, optional
        With `limit` or `quantiles`, the exposure or trials of the y that those describe.

    Returns
    -------
    xarray.Dataset
        With its CRS and transform, and the dimensions ``y`` and ``x``. A regressor gives ``mean``
        and ``std``, with a first dimension ``target`` if y had two. A classifier gives
        ``probability``, with a first dimension ``class``. Every map ends with ``novelty``.
    """
    xarray, _ = library("xarray"), library("rioxarray")
    mapper = Mapper.of(model, covariates)
    estimator, noisy = mapper.estimator, check_flag("include_noise", include_noise)
    asked = limit is not None or quantiles is not None
    if (asked or not noisy) and not isinstance(estimator, BaseLocalGP):
        raise ValueError("limit, quantiles and include_noise need a local GP regressor. Omit them.")
    weight = None if sample_weight is None else check_positive("sample_weight", sample_weight)
    if (limit is not None or (weight and not asked)) and not is_number(limit):
        raise ValueError(f"limit must be one number, not {limit!r}.")
    q = np.atleast_1d(floats_or_nan(() if quantiles is None else quantiles))
    if quantiles is not None and not (q.ndim == 1 and len(q) and np.all((q > 0) & (q < 1))):
        raise ValueError(f"quantiles must lie between 0 and 1, as in [0.05, 0.95]: {quantiles!r}.")
    is_rate = asked and estimator._targets[0].observation.link.name != "identity"
    if is_rate and noisy and not weight and (limit is not None or estimator._weighted):
        raise ValueError("A rate needs sample_weight (exposure or trials) or include_noise=False.")
    if is_raster(mask):
        mask = Raster.of(mask, "mask")
    elif mask is not None:
        mask = Polygons.of(mask, "mask", mapper.crs).united()
    grid = Grid.of(mapper, spacing, bounds, like, mask)
    job = _Job(mapper, grid, mask, limit, q, noisy, weight)
    values = _at_once(job) if chunks is None or chunks is False else _lazily(job, chunks)
    raster = xarray.Dataset()
    for name, axes in job.layers.items():
        shape = tuple(map(len, axes.values()))
        own, values = values[: prod(shape)], values[prod(shape) :]
        coords = {**axes, "y": grid.y, "x": grid.x}
        raster[name] = xarray.DataArray(own.reshape(shape + own.shape[1:]), coords, list(coords))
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
    q: Floats
    noisy: bool
    weight: float | None

    @property
    def layers(self) -> dict[str, dict[str, Any]]:
        """For each variable, the coordinates of any dimensions before y and x."""
        estimator = self.mapper.estimator
        several = isinstance(estimator, BaseLocalGP) and not estimator._flat
        own = {"target": np.arange(len(estimator._outputs))} if several else {}
        layers = dict.fromkeys(["mean", "std", "exceedance"][: 2 + (self.limit is not None)], own)
        if is_classifier(estimator):
            layers = {"probability": {"class": np.array(estimator.classes_.tolist())}}
        return layers | ({"quantile": {"q": self.q} | own} if len(self.q) else {}) | {"novelty": {}}

    @property
    def shape(self) -> tuple[int, int, int]:
        bands = sum(prod(map(len, axes.values())) for axes in self.layers.values())
        return bands, len(self.grid.y), len(self.grid.x)

    def part(self, rows: slice, columns: slice) -> Floats:
        """(bands, rows, columns)."""
        x, y = self.grid.x[columns], self.grid.y[rows]
        values = np.full((self.shape[0], len(y), len(x)), np.nan)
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
            layers = *self._predict(X), _novelty(self.mapper.estimator, X)
            tile[:, wanted] = np.vstack([each.T for each in layers])

    def _predict(self, X: Any) -> Any:
        estimator = self.mapper.estimator
        if is_classifier(estimator):
            return [estimator.predict_proba(X)]
        if self.limit is not None or len(self.q):
            law = estimator.predict_distribution(X, self.noisy, sample_weight=self.weight)
            above = [] if self.limit is None else [law.sf(self.limit)]
            return law.mean(), law.std(), *above, *map(law.ppf, self.q)
        options = {} if self.noisy else {"include_noise": False}
        return estimator.predict(X, return_std=True, **options)


def _novelty(model: Any, X: Any) -> Any:
    """The greatest of any local GPs within the model, unless it gives them other columns."""
    if isinstance(model, FittedTargets):
        return model.novelty(X)
    if isinstance(model, Pipeline):
        return _novelty(model[-1], model[:-1].transform(X) if len(model) > 1 else X)
    names = () if hasattr(model, "estimators_features_") else _PARTS
    own: Any = next((getattr(model, name) for name in names if hasattr(model, name)), [])
    found = [_novelty(each, X) for each in (own if isinstance(own, list) else [own])]
    return np.fmax.reduce([np.full(len(X), np.nan), *found])


def _at_once(job: _Job) -> Floats:
    try:
        values = job.part(slice(None), slice(None))
    except MemoryError:
        raise MemoryError(
            "A map of {:,} by {:,} pixels does not fit in memory. Give a wider spacing, or "
            "chunks.".format(*job.shape[1:])
        ) from None
    if np.isnan(values[0]).all():
        warn("The mask and the covariates leave the map all NaN. Check their CRS and the bounds.")
    return values


def _chunk(job: _Job, block_info: Any = None) -> Floats:
    return job.part(*(slice(*ends) for ends in block_info[None]["array-location"][1:]))


def _lazily(job: _Job, chunks: Any) -> Any:
    """The job is one task, so it travels to each worker once."""
    dask, array = library("dask"), library("dask.array")
    chunks = {} if chunks is True else chunks
    if isinstance(chunks, dict):
        chunks = tuple(chunks.get(dim, "auto") for dim in "yx")
    try:
        sizes = array.core.normalize_chunks(chunks, job.shape[1:], dtype=np.float64)
    except (TypeError, ValueError, ArithmeticError) as error:
        raise ValueError("chunks must be a number of pixels, or one for y and x.") from error
    if isinstance(estimator := job.mapper.estimator, FittedTargets):  # the map's own copy
        estimator.n_jobs, estimator.verbose = 1, 0
    name = f"predict-grid-{uuid.uuid4().hex}"
    return array.map_blocks(
        _chunk,
        dask.delayed(job, name=f"model-{name}", traverse=False),
        chunks=(job.shape[:1], *sizes),
        meta=np.empty((0, 0, 0)),
        name=name,
    )
