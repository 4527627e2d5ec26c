"""Adds rows to a model, keeping its kernel, scales, theta and nugget."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._gp.data import TrainingData
from .._inputs.replicates import Observations
from .._inputs.units import column_spread
from .._model.calibration import Calibration
from .._model.local import LocalModel
from .._parallel import Dispatcher
from .._trends import ExactTrend, NoTrend, SparseTrend
from .._types import Ints
from .calibrating import calibrate
from .holdouts import has_twins
from .layout import Layout

_LARGEST_EXACT = 2500  # beyond this, refactoring for each update costs as much as a fit


def add_rows(
    model: LocalModel, rows: Observations, groups: Ints | None, dispatcher: Dispatcher
) -> LocalModel:
    """`rows` are the model's own, with the new ones merged in after them."""
    if isinstance(model.trend, ExactTrend) and len(rows.y) > _LARGEST_EXACT:
        return _outgrown(model, model.trend, rows, groups, dispatcher)
    trend = model.trend.updated(rows)
    known = len(model.rows.y) if trend is model.trend else 0
    return _with_rows(replace(model, trend=trend), rows, known)


def _with_rows(model: LocalModel, rows: Observations, known: int) -> LocalModel:
    """The trend is already known at the first `known` rows."""
    old, y = model.data, rows.y
    if model.trend != NoTrend():
        y = y.copy()
        y[:known] = old.y[:known] + (y[:known] - model.rows.y[:known])
        if known < len(y):
            y[known:] -= model.trend.mean(rows.X[known:])
    data = TrainingData.of(replace(rows, y=y), old.constant_mean).under_kernel_of(old)
    if model.has_voids and model.guards is not None and not model.trend_alone:
        data = data.with_thinned_copies()  # as in fit: a model without guards is all fixed
    return replace(model, rows=rows, data=data)


def _outgrown(
    model: LocalModel,
    exact: ExactTrend,
    rows: Observations,
    groups: Ints | None,
    dispatcher: Dispatcher,
) -> LocalModel:
    """The exact GP's hyperparameters go to a sparse trend and to the local models."""
    rng = np.random.default_rng(0)
    chosen = rng.choice(len(rows.y), min(len(rows.y), 4 * _LARGEST_EXACT), replace=False)
    fixed = TrainingData.of_points(rows.X / column_spread(rows.X)[1])
    layout = Layout.of(fixed, groups, rng)
    variance = exact.variance * (rows.known_noise is not None)
    model = replace(
        model,
        trend=SparseTrend.condition(exact.kernel, rows, chosen, model.n),
        data=replace(model.data, variance=variance),
        nugget=exact.kernel.nugget,
        trend_alone=False,
        has_voids=model.has_voids or layout.has_voids,
    )
    model = _with_rows(model, rows, known=0)
    if model.calibration == Calibration():
        return model
    return replace(
        model, calibration=calibrate(model, layout, 0, has_twins(fixed), rng, dispatcher)[0]
    )
