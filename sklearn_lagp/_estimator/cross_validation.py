"""Errors for `summary()`, where the rows are too few to keep any from tuning the model."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._learning.settings import Settings
from .._model.calibration import COVERAGE
from .._parallel import Dispatcher
from . import moments
from .diagnostics import Diagnostics
from .fitting import fit_target
from .target import Target

_FOLDS = 5


def out_of_sample_diagnostics(
    target: Target, settings: Settings, dispatcher: Dispatcher
) -> Diagnostics | None:
    """The target's own; or, if its held-out rows also tuned it, those of a fit for each fold."""
    held, rows = target.diagnostics, target.model.rows
    if held is None or not held.tuned:
        return held
    # The rows of `fit`, with copies merged, and on the modelled scale.
    count = int(target.numbers.labels(len(rows.y))[: held.fitted_rows].max()) + 1
    X, y = target.distinct_inputs(settings.categorical)[:count], target.modelled_values()[:count]
    weight = rows.filled("mass")[:count] * target.weight_unit
    noise = rows.filled("known_noise")[:count] * weight * target.output.width**2
    groups = None if target.groups is None else target.groups[:count]
    labels = np.arange(count) if groups is None else np.unique(groups, return_inverse=True)[1]
    fold = np.random.default_rng(0).permutation(labels.max() + 1)[labels] % _FOLDS
    settings = replace(settings, transform=None, keep_outliers=True, patches=False)
    error, covered = np.zeros(count), np.zeros(count, dtype=bool)
    for own in (fold == each for each in np.unique(fold)):
        known = noise[~own] if target.was_given_noise else None
        weights = weight[~own] if np.any(weight != 1) else None
        others = None if groups is None else groups[~own]
        column = y[~own], known, weights, None
        fitted = fit_target(X[~own], column, others, settings, dispatcher, lambda _: None)
        out = fitted.predict(X[own], moments.INTERVAL_FIELDS, dispatcher)
        assert out.std is not None
        assert out.latent_std is not None
        # A row that stands for several is less noisy than a new observation.
        share = (out.latent_std / np.maximum(out.std, 1e-300)) ** 2
        std = out.std * np.sqrt(share + (1 - share) / weight[own])
        low, high = moments.interval(fitted, replace(out, std=std), COVERAGE, noisy=True)
        error[own], covered[own] = y[own] - out.mean, (low <= y[own]) & (y[own] <= high)
    width = target.output.width
    squares = (error / width) ** 2 + rows.filled("spread")[:count] / rows.filled("mass")[:count]
    rmse = width * float(np.sqrt(squares.mean()))
    return replace(held, rows=count, rmse=rmse, coverage=float(covered.mean()), checks=None)
