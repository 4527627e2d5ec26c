"""Errors for `summary()` that `fit` does not measure: of a few rows, and of a forecast."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import special

from .._baselines.base import Regression
from .._data.dataset import Dataset
from .._fit.pipeline import fit_target
from .._fit.settings import Settings
from .._fit.validation.folds import ends_of
from .._fit.validation.held_out import BlockedValidation
from .._fit.validation.layout import FEWEST_FOR_GAPS
from .._model.diagnostics import Diagnostics
from .._model.target import Target
from .._observation.base import Normal
from .._predictors.calibration import COVERAGE
from .._predictors.moments import INTERVALS
from .._types import Ints

_FOLDS = 5


def out_of_sample_diagnostics(target: Target, settings: Settings) -> Diagnostics | None:
    """The target's own; or, if its held-out rows also tuned it, those of a fit for each fold."""
    held, width = target.diagnostics, target.output.width
    if held is None or not held.tuned:
        return held
    # The rows of `fit`, with replicates merged, and on the modelled scale.
    first = np.arange(count := int(target.labels[: held.fitted_rows].max()) + 1)
    rows, X = target.predictor.rows.take(first), target.distinct_inputs(settings.categorical)[first]
    y, weight = target.modelled_values()[first], rows.filled("weight") * target.weight_unit
    noise = rows.filled("known_noise") * width**2 if target.was_given_noise else None
    data = Dataset(X, y, noise, weight if np.any(weight != 1) else None, groups=rows.groups)
    labels = first if rows.groups is None else np.unique(rows.groups, return_inverse=True)[1]
    fold = np.random.default_rng(0).permutation(labels.max() + 1)[labels] % _FOLDS
    settings = replace(settings, observation=Normal(), keep_outliers=True, patches=False)
    error, covered = np.zeros(count), np.zeros(count, dtype=bool)
    for own in (fold == each for each in np.unique(fold)):
        fitted = fit_target(data.take(~own), settings)
        out = fitted.predict(X[own], INTERVALS, settings.dispatcher)
        # A row that stands for several is less noisy than a new observation.
        z = np.full(own.sum(), special.ndtri((1 + COVERAGE) / 2))
        half = fitted.corrections.calibration.quantiles(out, z) * out.std(True, weight[own])
        error[own], covered[own] = y[own] - out.mean, np.abs(y[own] - out.mean) <= half
    squares = (error / width) ** 2 + rows.filled("spread") / rows.filled("weight")
    rmse = width * float(np.sqrt(squares.mean()))
    return Diagnostics(count, rmse, float(covered.mean()), held.y_std, None, held.fitted_rows)


def forecast_errors(target: Target, columns: Ints) -> dict[int, float]:
    """The RMSE when the end of each numeric column is held out, under the fitted kernel."""
    predictor, guards, errors = target.predictor, target.corrections.guards, {}
    # A flexible baseline has seen those rows, and so have any other outputs.
    plain = target.baseline is None or isinstance(target.baseline, Regression)
    if (
        guards is None
        or target.inputs.output is not None
        or not plain
        or len(predictor.rows.y) < FEWEST_FOR_GAPS
    ):
        return {}
    X, categorical = target.inputs.restore(predictor.rows.X), [n.column for n in guards.novelties]
    fitted = predictor.trend.fitted_rows
    for k in columns[columns < len(target.imputer.learned if target.imputer else X.T)].tolist():
        if k not in categorical and (fold := ends_of(X, [X[:, k]], 1 / 8, fitted)):
            error = BlockedValidation(fold, predictor).hold_out(predictor, target.corrections).error
            errors[k] = target.output.width * float(np.sqrt(np.mean(error**2)))
    return errors
