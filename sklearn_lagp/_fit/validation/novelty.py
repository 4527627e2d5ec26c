"""A site's distance from the rows, over the farthest at which a held-out row was predicted."""

from __future__ import annotations

from contextlib import suppress
from weakref import WeakKeyDictionary

import numpy as np

from ..._data.units import WILD, column_spread
from ..._gp.data import Sites, TrainingData
from ..._gp.spacing import nth_nearest
from ..._gp.terms import SAME
from ..._model.target import Target
from ..._parallel import thread_map
from ..._types import Floats
from ..kernel.ordering import OrderedRows, coarse_to_fine
from ..settings import Settings
from .folds import Folds, balls, folds_like
from .held_out import CALIBRATION_ROWS, LeaveOneOut
from .layout import layout_of

_ACROSS = 6.0  # 1 over the mean squared step between two rows, in a standardised column
_IDLE = 1e-3  # a column has less than this share of the strongest one's squared effect
_BLOCK = 1 << 15  # sites at a time
_indexed: WeakKeyDictionary[Target, tuple[Floats, TrainingData]] = WeakKeyDictionary()


def novelty(target: Target, X: Floats, settings: Settings) -> Floats:
    """It is infinite off the one value of a constant column, for which no scale was learned."""
    if target not in _indexed:
        own = _as_if_calibrated(target, settings) if target.reach is None else target.reach
        _indexed[target] = own, TrainingData.of_points(target.own_rows.X / own)
    (reach, rows), X = _indexed[target], target.points(X)

    def of(sites: Floats) -> Floats:
        distance = nth_nearest(rows, target.inputs.apply(sites) / reach)[1]
        return np.where(target.inputs.departures(sites).any(axis=1), np.inf, distance)

    return np.concatenate(thread_map(of, np.array_split(X, 1 + len(X) // _BLOCK)))


def reach_of(target: Target, X: Floats, alone: LeaveOneOut, folds: Folds | None) -> Floats:
    """`Target.reach`, from these held-out rows. `X` holds its rows in the user's units."""
    Z, data = target.own_rows.X, target.predictor.data
    tests = [(data, data.X[alone.rows], alone.radius)]
    if folds is not None:
        rows, pairs = data.X[folds.rows], zip(folds.hidden, folds.sites, strict=True)
        tests += [(TrainingData.of_points(rows[~hide]), rows[own], -1.0) for hide, own in pairs]
    (centre, width), metrics = column_spread(Z), _metrics(target, X)
    width = np.minimum(width, np.ptp(Z, axis=0))
    least = _IDLE * (effects := metrics[1] * width**2).max() + 1e-30
    metrics[:, (effects > 0) & (effects < least)] *= 1e-30

    def tested(metric: Floats, farthest: float) -> Floats:
        """Rescaled. A row with a wild input would make every other place seem near."""
        for seen, points, gap in tests if len(Z) > 1 else ():
            near = seen.X[seen.nearest(Sites.at(points, 1 / metric, gap=gap), 1)[:, 0]]
            tame = (np.abs([points, near] - centre) <= WILD * width).all(axis=(0, 2))
            farthest = ((near - points) ** 2 @ metric).max(initial=farthest, where=tame)
        return np.asarray(metric / farthest)

    reach = tested(np.add(*(tested(each, least / _ACROSS) for each in metrics)), 1) ** -0.5
    return np.where(width > 0, reach, _IDLE / target.inputs.lengths)  # a lone category tests none


def _metrics(target: Target, X: Floats) -> Floats:
    """The function's squared change for a squared step in each column: a short one, and a long.

    By the first alone, short lengthscales would hide a covariate that acts slowly, however much.
    """
    kernel, inputs, table = target.kernel, target.inputs, np.zeros((2, len(target.inputs.lengths)))
    for share, factor in ((term.share, each) for term in kernel.terms for each in term.factors):
        caps, own = [[_ACROSS if factor.kernel == SAME else np.inf], [_ACROSS]], factor.ratio
        table[:, : len(own)] += 2 * kernel.variance * share * np.minimum(own, caps)
    if (baseline := target.baseline) is not None:
        X = X[np.random.default_rng(0).integers(len(X), size=CALIBRATION_ROWS // 5)]
        for moved in (np.where(flags, X[::-1], X) for flags in np.eye(X.shape[1])):
            steps = (inputs.apply(moved) - inputs.apply(X)) * inputs.lengths
            own = (steps[:, : X.shape[1]] ** 2).sum(axis=0)  # a rotation spreads them
            with suppress(ValueError):  # a user's regressor may refuse a mixture of two rows
                change = (baseline.mean(moved) - baseline.mean(X)) / target.output.width
                table[:, : len(own)] += change @ change * own / (own.sum() ** 2 + 1e-300)
    table[:, len(kernel.theta) :] = largest = max(table.max(), 1e-300)  # that keeps outputs apart
    return np.asarray(np.maximum(table / largest, 1e-30) * inputs.lengths**2)


def _as_if_calibrated(target: Target, settings: Settings) -> Floats:
    """The reach of the rows that a calibration would hold out."""
    own, categorical, rng = target.predictor, settings.categorical, np.random.default_rng(0)
    rows = own.rows.at(own.rows.X * target.inputs.lengths)
    order, X = coarse_to_fine(rows.X, categorical), target.distinct_inputs(categorical)
    layout, alone = layout_of(OrderedRows(rows, order, False), settings), order[-CALIBRATION_ROWS:]
    folds = folds_like(layout, order, order[:0], rng) or balls(own.data, order, order[:0], rng)
    return reach_of(target, X, LeaveOneOut.at(own.data, alone), folds)
