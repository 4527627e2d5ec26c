"""Turns places on a map, and the covariates there, into a model's sites."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .._estimator.fitted import FittedTargets
from .._estimator.views import for_maps, training_inputs
from .._fit.outliers.gross import is_sentinel
from .._inputs.cells import NUMBER
from .._inputs.geometry import HEIGHT, Geometry, full_turn, reprojected
from .._inputs.warn import warn
from .._types import Flags, Floats
from ..sphere import LonLatToSphere
from ._layers import NORTHWARD, Polygons, Raster, is_raster, library


@dataclass(frozen=True, eq=False)
class Mapper:
    """A fitted model, with a source for each of its columns."""

    steps: list[Any]  # a pipeline's transformers
    estimator: Any
    names: list[Any]  # of the columns that the first step takes; positions if it took an array
    coordinates: list[Any]  # those among the names that come from the place
    geometry: Geometry | None
    crs: str | None  # of the coordinates, if the model knows it
    rows: dict[Any, Floats]  # the training rows' columns of numbers, if it keeps them
    covariates: dict[Any, Any]  # a `Raster` or a fixed value, for each of the other names

    @classmethod
    def of(cls, model: Any, covariates: Any) -> Mapper:
        check_is_fitted(model)
        model = getattr(model, "best_estimator_", model)
        chain = [step for _, step in model.steps] if isinstance(model, Pipeline) else [model]
        *steps, estimator = chain = [each for each in chain if each not in (None, "passthrough")]
        names = list(getattr(chain[0], "feature_names_in_", range(chain[0].n_features_in_)))
        geometry = getattr(reader := _geometry_reader(chain) or chain[0], "_geometry", None)
        own, crs = (list(geometry.names), geometry.crs) if geometry else ([], None)
        if names[: len(own)] != own:
            raise ValueError("A map cannot pass geometry through steps. Fit the last one alone.")
        if isinstance(reader, LonLatToSphere):
            own, crs = [names[k] for k in reader.columns_], library("pyproj").CRS(4326).to_wkt()
        if not (covariates is None or hasattr(covariates, "items")):
            raise TypeError("covariates must be a dictionary or a Dataset, keyed by column name.")
        given = {} if covariates is None else dict(covariates.items())
        others = [name for name in names if name not in own]
        for name in set(given) - set(others):
            raise ValueError(f"covariates names {name!r}, which is none of the columns {others}.")
        if len(left := [name for name in others if name not in given]) != (0 if own else 2):
            raise ValueError(
                f"Nothing gives the columns {left}. Give a raster or a value for each in "
                "covariates" + ("." if own else ", but for the two that are x and y.")
            )
        own = own or (left[::-1] if str(left[0]).lower() in NORTHWARD else left)
        sources, rows = {name: _source(name, value) for name, value in given.items()}, {}
        if isinstance(reader, FittedTargets):
            columns = zip(names, reader._columns, training_inputs(reader).T, strict=True)
            rows = {name: values for name, column, values in columns if column.kind == NUMBER}
        estimator = for_maps(estimator) if isinstance(estimator, FittedTargets) else estimator
        return cls(steps, estimator, names, own, geometry, crs, rows, sources)

    @property
    def rasters(self) -> list[Raster]:
        return [each for each in self.covariates.values() if isinstance(each, Raster)]

    def places(self) -> tuple[Floats, Floats]:
        """The x and y of the training rows."""
        X = np.column_stack([self.rows[name] for name in self.coordinates])
        return (X[:, 0], X[:, 1]) if self.geometry is None else self.geometry.places(X)

    def crs_with(self, *layers: Raster | Polygons | None) -> str | None:
        """The model's CRS. For plain columns, it is that of these layers and of the covariates."""
        own = [each.crs for each in (*layers, *self.rasters) if each]
        if self.crs and None in own:
            raise ValueError(
                "A raster or the polygons have no CRS. Declare it with rio.write_crs or set_crs, "
                "or open the raster's file with decode_coords='all'."
            )
        if not self.crs and len({library("pyproj").CRS(each).name for each in own if each}) > 1:
            raise ValueError(
                "The model was fitted on plain columns, so it does not know which CRS they are in. "
                "Give all rasters and polygons in that one, or fit on a GeoDataFrame."
            )
        return next(filter(None, [self.crs, *own]), None)

    def sites(self, x: Floats, y: Floats, crs: str | None) -> tuple[Any, Flags]:
        """What the estimator takes, for the places that have all its columns; and which do."""
        if not self.crs and (turn := full_turn(crs)):  # plain longitudes, as in the rows
            if (rows := self.rows.get(self.coordinates[0])) is not None:
                x = x - turn * np.round((x - (rows.min() + rows.max()) / 2) / turn)
            elif np.any(x > turn / 2):
                raise ValueError("For longitudes above 180, start a pipeline with LonLatToSphere.")
        place = reprojected(x, y, crs, self.crs)
        columns = place if self.geometry is None else self.geometry.columns(*place).T
        table = dict(zip(self.coordinates, columns, strict=True))
        known = np.logical_and.reduce([np.isfinite(each) for each in columns])
        for name, source in self.covariates.items():
            if isinstance(source, Raster):
                table[name], has_value = source.at(x, y, crs)
                known &= has_value
                numeric = table[name].dtype.kind in "iuf"
                if numeric and not self.rows and source.array.rio.nodata is None:
                    _refuse_codes(name, table[name][known])
        for name, values in table.items():  # coordinates are in doubt only if their CRS is assumed
            if name in self.rows and (name in self.covariates or (crs and not self.crs)):
                known[known.copy()] = ~_is_wild(name, values[known], self.rows[name])
        if not known.any():
            return None, known
        table = self.covariates | {name: values[known] for name, values in table.items()}
        if isinstance(self.names[0], str):
            X = library("pandas").DataFrame({name: table[name] for name in self.names}, copy=False)
        else:
            X = np.column_stack(np.broadcast_arrays(*(table[name] for name in self.names)))
        if self.geometry and not hasattr(self.estimator, "_geometry"):  # each part projects its own
            points = library("shapely").points(*np.array(place)[:, known], X.get(HEIGHT))
            X = X.drop(columns=[*self.coordinates, HEIGHT], errors="ignore")
            X = library("geopandas").GeoDataFrame(X, geometry=points, crs=self.crs)
        for step in self.steps:
            X = step.transform(X)
        return X, known


def _is_wild(name: Any, values: Any, rows: Floats) -> Flags:
    """Beyond the rows by three times their range, a value is taken not to be the same quantity."""
    reach = 3 * np.ptp(rows) or np.inf
    if (wild := (values < rows.min() - reach) | (values > rows.max() + reach)).any():
        warn(
            f"Column {name!r} would be {values[wild][0]:g}, far beyond its values in fit, so such "
            "places have no data. Check its nodata value, units and CRS, or clip the raster."
        )
    return np.asarray(wild)


def _refuse_codes(name: Any, values: Floats) -> None:
    """Without the model's rows, nothing shows whether a usual code for no data is one."""
    ends = np.array([values.min(initial=0), values.max(initial=0)], dtype=np.float64)
    for code in ends[is_sentinel(ends) & (np.abs(ends) > 100)]:
        raise ValueError(
            f"The covariate {name!r} holds {code:g}, but has no nodata value. Declare that one "
            "with rio.write_nodata, or another if it is real."
        )


def _geometry_reader(model: Any) -> Any:
    """An estimator within the model that was fitted on geometry. Fitted parts are tried first."""
    if getattr(model, "_geometry", None):
        return model
    parts = model if isinstance(model, list | tuple) else []
    if hasattr(model, "predict") or hasattr(model, "predict_proba"):
        parts = list(vars(model).values())[::-1]
    return next(filter(None, map(_geometry_reader, parts)), None)


def _source(name: Any, value: Any) -> Any:
    if is_raster(value) and value.size > 1:
        return Raster.of(value, f"The covariate {name!r}")
    if np.ndim(value):
        raise ValueError(f"The covariate {name!r} must be one value, or an xarray DataArray.")
    return value.to_numpy()[()] if is_raster(value) else value
