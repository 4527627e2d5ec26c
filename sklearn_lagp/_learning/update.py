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
from .categories import novelties
from .finalists import TREND_ROWS, Finalist, centre_count
from .layout import Layout
from .learner import Learned
from .ordering import OrderedRows, coarse_to_fine
from .selection import Choice

_LARGEST_EXACT = 2500  # beyond this, refactoring for each update costs as much as a fit


def add_rows(
    model: LocalModel, rows: Observations, groups: Ints | None, dispatcher: Dispatcher
) -> LocalModel:
    """`rows` are the model's own, with the new ones merged in after them."""
    if isinstance(model.trend, ExactTrend) and len(rows.y) > _LARGEST_EXACT:
        return _outgrown(model, model.trend, rows, groups, dispatcher)
    trend = model.trend.updated(rows)
    if isinstance(trend, SparseTrend) and model.trend_alone:  # no local GP would take up the rows
        chosen = np.append(trend.rows, np.arange(len(model.rows.y), len(rows.y)))
        order = coarse_to_fine(rows.X[chosen] / np.sqrt(trend.kernel.theta), chosen[:0])
        centres = centre_count(model.n, len(rows.y))
        kernel = replace(trend.kernel, variance=max(trend.variance, 1e-200))
        kernel, chosen = replace(kernel, nugget=0.0) if trend.absolute else kernel, chosen[order]
        trend = trend.condition(kernel, rows, chosen[: TREND_ROWS[-1]], centres, trend.absolute)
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
    data = replace(data, approximate=old.approximate)
    if old.thinned or (model.has_voids and model.guards is not None and not model.trend_alone):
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
    order = rng.permutation(len(rows.y))
    fixed = TrainingData.of_points(rows.X / column_spread(rows.X)[1])
    layout, centres = Layout.of(fixed, groups, order, rng), centre_count(model.n, len(order))
    kernel = replace(exact.kernel, variance=exact.variance)
    model = replace(
        model,
        trend=SparseTrend.condition(kernel, rows, order[: 4 * _LARGEST_EXACT], centres),
        data=model.data.under(kernel),
        nugget=kernel.nugget,
        trend_alone=False,
        is_exact_gp=False,
        has_voids=model.has_voids or (layout.has_voids and kernel.outputs == 1),
    )
    if model.guards is not None:
        columns = {each.column: each.value for each in model.guards.novelties}
        guards = replace(model.guards, novelties=novelties(model, kernel, columns))
        model = replace(model, guards=guards if kernel.terms[1:] else model.guards)
    model = _with_rows(model, rows, known=0)
    if model.calibration == Calibration():
        return model
    ordered, nobody = OrderedRows(rows, order, groups, False), np.zeros(len(order), dtype=bool)
    learned = Learned(ordered, fixed, layout, Choice(Finalist(kernel)), nobody)
    return replace(model, calibration=learned.calibrate(model, None, 0, dispatcher)[0])
