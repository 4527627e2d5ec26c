"""Turns places on a map, and the covariates there, into a model's sites."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .._estimator.fitted import FittedTargets
from .._estimator.views import for_maps, training_inputs
from .._inputs.geometry import Geometry, reprojected
from .._types import Flags, Floats
from ._layers import Raster, east_then_north, is_raster, library


@dataclass(frozen=True, eq=False)
class Mapper:
    """A fitted model, with a source for each of its columns."""

    steps: list[Any]  # a pipeline's transformers
    estimator: Any
    names: list[Any]  # of the columns that the first step takes; positions if it took an array
    coordinates: list[Any]  # those among the names that come from the place
    geometry: Geometry | None
    covariates: dict[Any, Any]  # a `Raster` or a fixed value, for each of the other names

    @classmethod
    def of(cls, model: Any, covariates: Any) -> Mapper:
        check_is_fitted(model)
        model = getattr(model, "best_estimator_", model)
        chain = [step for _, step in model.steps] if isinstance(model, Pipeline) else [model]
        *steps, estimator = chain = [each for each in chain if each not in (None, "passthrough")]
        geometry = getattr(chain[0], "_geometry", None)
        if geometry is None and getattr(estimator, "_geometry", None):
            raise ValueError(
                "This pipeline passes geometry through other steps, which a map cannot. Fit the "
                "last step alone, and give its other columns as covariates."
            )
        names = list(getattr(chain[0], "feature_names_in_", range(chain[0].n_features_in_)))
        if not (covariates is None or hasattr(covariates, "items")):
            raise TypeError("covariates must be a dictionary or a Dataset, keyed by column name.")
        given = {} if covariates is None else dict(covariates.items())
        own = list(geometry.names) if geometry else []
        for name in (name for name in given if name not in names or name in own):
            others = [each for each in names if each not in own]
            raise ValueError(f"covariates names {name!r}, which is none of the columns {others}.")
        left = [name for name in names if name not in given]
        if left != own if geometry else len(left) != 2:
            raise ValueError(
                f"Nothing gives the columns {left[len(own) :]}. Give a raster or a value for each "
                "in covariates" + ("." if geometry else ", but for the two that are x and y.")
            )
        sources = {name: _source(name, value) for name, value in given.items()}
        estimator = for_maps(estimator) if isinstance(estimator, FittedTargets) else estimator
        return cls(steps, estimator, names, own or east_then_north(left), geometry, sources)

    @property
    def crs(self) -> str | None:
        return None if self.geometry is None else self.geometry.crs

    @property
    def rasters(self) -> list[Raster]:
        return [each for each in self.covariates.values() if isinstance(each, Raster)]

    def rows(self) -> tuple[Floats, Floats] | None:
        """The x and y of the training rows, if the model keeps them."""
        if self.steps or not isinstance(self.estimator, FittedTargets):
            return None
        X = training_inputs(self.estimator)[:, [self.names.index(k) for k in self.coordinates]]
        return (X[:, 0], X[:, 1]) if self.geometry is None else self.geometry.places(X)

    def sites(self, x: Floats, y: Floats, crs: str | None) -> tuple[Any, Flags]:
        """What the estimator takes, for the places that have all its columns; and which do."""
        columns: Any = x, y
        if self.geometry is not None:
            columns = self.geometry.columns(*reprojected(x, y, crs, self.crs)).T
        table = dict(zip(self.coordinates, columns, strict=True))
        known = np.logical_and.reduce([np.isfinite(each) for each in columns])
        for name, source in self.covariates.items():
            if isinstance(source, Raster):
                table[name], has_value = source.at(x, y, crs)
                known &= has_value
        if not known.any():
            return None, known
        table = self.covariates | {name: values[known] for name, values in table.items()}
        if isinstance(self.names[0], str):
            X = library("pandas").DataFrame({name: table[name] for name in self.names}, copy=False)
        else:
            X = np.column_stack(np.broadcast_arrays(*(table[name] for name in self.names)))
        for step in self.steps:
            X = step.transform(X)
        return X, known


def _source(name: Any, value: Any) -> Any:
    if is_raster(value) and value.size > 1:
        return Raster.of(value, f"The covariate {name!r}")
    if np.ndim(value):
        raise ValueError(
            f"The covariate {name!r} must be one value, or an xarray DataArray with coordinates."
        )
    return value.to_numpy()[()] if is_raster(value) else value
