"""Adds rows to a fitted model, and tells whether they contradict what it has learned."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._baselines.regressor import UserBaseline
from .._data.dataset import Dataset, merge
from .._data.factorial import MOST_LEVELS
from .._data.rows import OUTLIER, exclusion_codes
from .._gp.data import TrainingData
from .._likelihoods import Responses
from .._model.target import Target
from .._parallel import Dispatcher
from .._predictors.base import Predictor
from .._predictors.corrections import Corrections
from .._predictors.moments import VARIANCES
from .._predictors.pointwise import GlobalPredictor, LocalPredictor
from .._trends import ExactTrend, SparseTrend
from .._types import Flags, Floats, Ints
from .assemble import Candidate, add_offsets, assemble, complete, guards_of
from .kernel.ordering import OrderedRows, coarse_to_fine
from .latent.propagation import cavity_from, damped, pseudo_observations
from .noise import reweighted
from .outliers.extremes import latest_suspects
from .outliers.gross import STANDS_APART, find_outliers, is_sentinel
from .selection.candidates import TREND_ROWS, inducing_count
from .selection.choice import Choice
from .selection.effort import method_for
from .settings import Settings, check_size
from .validation.layout import layout_of

_LARGEST_EXACT = 2500  # rows; beyond this, refactoring for each update costs as much as a fit
_CHECKED_ROWS = 250  # of each kind: spread over the new rows, the least, the greatest, and novel
_SWEEPS = 4  # over the pseudo-observations of new rows, which start from a fitted model
_UNLIKELY = 3.0  # stds
_MOST_MISSES = 2  # rows in a row may be so far off by chance, if errors have heavy tails


def add_rows(target: Target, new: Dataset, settings: Settings) -> tuple[Target, bool]:
    """A copy with the rows; and whether they are so unlike the others that a new fit is due."""
    why, unlike, misses = exclusion_codes(new), False, target.misses
    target.inputs.check_ignored_columns(new.X[why == 0])
    target.observation.check(new, why == 0)
    data = target.observation.forward(new.without(why < 0))
    if target.sets_aside_outliers and target.observation.link.name == "identity" and len(data.y):
        coded, lone = _gross_errors(target, data, new.y[why == 0], settings.categorical)
        target = replace(target, suspects=latest_suspects(target.suspects, data, lone))
        gross = coded | lone
        why[why == 0], data = OUTLIER * gross, data.without(gross)
        # One slip after another may be the start of something real.
        follows = np.append(target.outliers[-1], why[:-1] == OUTLIER) & (why == OUTLIER)
        unlike = not is_sentinel(new.y[follows]).all()
    grow = partial(_with_rows, target, new.X, why, settings)
    novel = _are_novel(target, data.X, settings.categorical) & target.sets_aside_outliers
    if target.is_latent:
        return _propagated(target, data, grow, settings), unlike or bool(novel.any())
    if target.sets_aside_outliers and len(data.y):
        gross_miss, misses = _check(target, data, novel, settings.dispatcher)
        unlike |= gross_miss or misses > _MOST_MISSES
    grown = grow(reweighted(data, target.weight_unit, target.noise_model, settings.dispatcher))
    grown.misses = 0 if unlike else misses
    return grown, unlike


def _propagated(
    target: Target, data: Dataset, grow: Callable[[Dataset], Target], settings: Settings
) -> Target:
    """Adds rows by expectation propagation. The old rows' pseudo-observations stay as they are.

    A new row's cavity is the uncalibrated prediction, less its own part.
    """
    grown, values, variances = target, data.y, np.full(len(data.y), np.inf)
    for sweep in range(_SWEEPS if len(data.y) > 1 else 1):
        plain = replace(grown, corrections=Corrections(guards=grown.corrections.guards))
        out = plain.predict(data.X, VARIANCES, settings.dispatcher)
        cavity = cavity_from(out.mean, out.std(False) ** 2, values, variances)
        if len(data.y) and (family := target.observation.family) is not None:
            matched = pseudo_observations(family, Responses.of_rows(data), cavity)
            values, variances = damped((values, variances), matched) if sweep else matched
        grown = grow(Dataset(data.X, values, variances))
    return grown


def _with_rows(target: Target, X: Floats, why: Ints, settings: Settings, data: Dataset) -> Target:
    """`X` and `why` cover all the new rows, and `data` those that are kept."""
    old, grown, fitted = target.predictor.rows, copy(target), np.zeros(len(data.y))
    if target.baseline is not None and target.baseline_at_rows is not None:
        fitted = target.baseline.mean(data.X) if len(fitted) else fitted
        grown.baseline_at_rows = np.append(target.baseline_at_rows, fitted)
    new = target.output.rows(data.with_y(data.y - fitted), target.inputs.apply(data.X))
    if old.known_noise is not None and new.known_noise is None:  # `fit` fixed it
        typical = np.median(old.known_noise * old.filled("weight"))
        new = replace(new, known_noise=typical / new.filled("weight"))
    rows, merged = merge(old.followed_by(new))
    merged = np.arange(len(rows.y)) if merged is None and why.any() else merged
    grown.numbers = target.numbers.followed_by(len(old.y), merged, len(new.y)).around(why, X)
    take_over(grown, extended(target, rows), settings)
    return grown


def has_outgrown(old: Predictor, rows: float) -> bool:
    return isinstance(old.trend, ExactTrend) and rows > _LARGEST_EXACT


def extended(target: Target, rows: Dataset) -> Predictor:
    """Its GPs with the same hyperparameters, on `rows`: its own, with new ones after them."""
    old: Any = target.predictor.pointwise
    check_size(old.method, len(rows.y), target.has_patches)
    kernel, trend, kind, known = old.kernel, old.trend, type(old), len(old.rows.y)
    count = inducing_count(old.method.n, len(rows.y))
    if has_outgrown(old, len(rows.y)):  # its kernel goes to a sparse trend and to local GPs
        kernel, kind = trend.kernel.with_variance(trend.variance), LocalPredictor
        chosen = np.random.default_rng(0).permutation(len(rows.y))[: TREND_ROWS[0]]
        trend = SparseTrend.condition(kernel, rows, chosen, count, target.is_latent)
    elif isinstance(trend, ExactTrend):
        trend = ExactTrend.condition(trend.kernel, rows)
    elif kind is GlobalPredictor:  # no local GP would take up the rows
        chosen = np.append(trend.rows, np.arange(known, len(rows.y)))
        chosen = chosen[coarse_to_fine(rows.X[chosen] / np.sqrt(trend.kernel.theta), chosen[:0])]
        own = trend.kernel.with_variance(max(trend.variance, 1e-200))
        own = own.with_nugget(0.0) if trend.absolute else own
        trend = SparseTrend.condition(own, rows, chosen[: TREND_ROWS[-1]], count, trend.absolute)
    residuals = None
    if trend is not old.trend:
        residuals = trend.residuals(rows)
    elif trend.name is not None:  # it is known at the old rows, whose y may have merged with new
        new = trend.residuals(rows.take(np.arange(known, len(rows.y))))
        residuals = np.append(old.data.y + (rows.y[:known] - old.rows.y), new)
    data = TrainingData.of(rows, old.data.constant_mean, approximate=old.data.approximate)
    # As in fit: a model without guards is all fixed.
    gaps = bool(old.lines and target.corrections.guards) and kind is LocalPredictor
    data = data.with_thinned_copies(gaps or bool(old.data.thinned))
    method = method_for(old.method, len(rows.y))
    return assemble(Candidate(kernel, trend, residuals, kind), rows, data, method, old.theta)


def take_over(target: Target, predictor: Predictor, settings: Settings) -> None:
    """Gives a copy of a target its `extended` GPs, and brings what stands on them up to date."""
    outgrown = has_outgrown(target.predictor, len(predictor.rows.y))
    target.predictor = target.predictor.around(predictor)
    if outgrown and not target.is_latent and target.inputs.output is None:
        return _recalibrate(target, settings)
    if (guards := target.corrections.guards) is not None:
        # A new value of a coarse column is one more level.
        X = target.own_rows.X
        between = [replace(each, levels=np.unique(X[:, each.column])) for each in guards.between]
        between = [each for each in between if len(each.levels) <= MOST_LEVELS]
        guards = guards_of(target, guards.novelties).with_levels([*between, *guards.rotated])
        target.corrections = Corrections(target.corrections.calibration, guards)
    return add_offsets(target, settings)


def _recalibrate(target: Target, settings: Settings) -> None:
    """Completes a target whose exact GP has become local ones, as `fit` would."""
    old, rows = target.predictor.pointwise, target.predictor.rows
    ordered = OrderedRows(rows.at(rows.X * target.inputs.lengths), np.empty(0, np.int64), False)
    ordered.order = coarse_to_fine(ordered.rows.X, settings.categorical)
    layout = layout_of(ordered, settings)
    lines = old.lines or layout.line_distance(rows.X, settings.is_numeric)
    data = old.data.with_thinned_copies(lines is not None and not old.data.thinned)
    target.predictor = replace(old, data=data, lines=lines, surroundings=None)
    choice = Choice(Candidate(old.kernel), ordered, layout.data, layout)
    given = Dataset(target.distinct_inputs(settings.categorical), target.modelled_values())
    kept = given.take(target.labels[target.labels >= 0])
    complete(target, choice.validation(target, settings), kept, settings)


def _gross_errors(target: Target, data: Dataset, written: Floats, categorical: Ints) -> Flags:
    """As `find_outliers`, among new rows. Only those beyond the old range are worth the search."""
    old, y = target.modelled_values(), data.y
    if not (beyond := (y < old.min()) | (y > old.max())).any():
        return np.array([beyond, beyond])
    # Both go through the model's rounding, so that equal values are equal.
    Z = np.vstack([target.predictor.rows.X, target.inputs.apply(data.X)])
    rows = Dataset(target.inputs.restore(Z), np.append(old, y))
    rows = rows if target.extremes is None else target.extremes.followed_by(rows)
    codes = np.append(rows.y[: -len(y)], written)
    found = find_outliers(rows.X, rows.y, codes, categorical)
    return np.asarray(np.array(found)[:, -len(y) :] & beyond)


def _are_novel(target: Target, X: Floats, categorical: Ints) -> Flags:
    """Whether each row has a category that none of the GPs' rows has. Marks do not count."""
    novel, Z = np.zeros(len(X), dtype=bool), target.inputs.apply(X)
    for k in np.setdiff1d(categorical, target.imputer.marks if target.imputer else []):
        novel |= ~np.isin(Z[:, k], target.predictor.rows.X[:, k])
    return novel


def _check(target: Target, data: Dataset, novel: Flags, dispatcher: Dispatcher) -> tuple[bool, int]:
    """Whether the GPs miss a new row grossly, or a new category clearly; and `Target.misses`."""
    y, largest = data.y, target.largest_error
    if isinstance(target.baseline, UserBaseline):  # only a new fit mends its error beyond its rows
        target = replace(target, baseline=replace(target.baseline, box=None))
    even, ranked = np.arange(0, len(y), 1 + len(y) // _CHECKED_ROWS), np.argsort(y, kind="stable")
    kinds = even, ranked, ranked[::-1], np.flatnonzero(novel)
    rows = np.unique(np.concatenate([each[:_CHECKED_ROWS] for each in kinds]))
    out = target.predict(data.X[rows], VARIANCES, dispatcher, bumps=False)
    error = np.abs(y[rows] - out.mean)
    unlikely = _UNLIKELY * out.std(True) / np.sqrt(np.minimum(data.filled("weight")[rows], 1))
    bar = np.maximum(largest, unlikely)
    # The std of a new category does not show whether the GPs can learn its level.
    gross = np.any(error > STANDS_APART * bar) or np.any(novel[rows] & (error > (largest or bar)))
    missed = (error > unlikely)[np.isin(rows, even)]
    return bool(gross), target.misses + int(missed.sum()) if missed.mean() > 0.5 else 0
