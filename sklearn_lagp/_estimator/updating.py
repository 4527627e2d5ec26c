"""Adds rows to a target, and tells whether they contradict what it has learned."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._inputs.replicates import Observations, merge
from .._inputs.transforms import TRANSFORMS
from .._learning import add_rows
from .._learning.settings import check_size
from .._parallel import Dispatcher
from .._structure.bumps import Bumps
from .._structure.outliers import GAP, find_outliers, is_code
from .._types import Flags, Floats, Ints
from .columns import Column
from .rows import OUTLIER, reasons_of
from .target import Target, open_columns, relative_noise

_CHECKED_ROWS = 250  # of each kind: spread over the new rows, the least, the greatest, and novel
_UNLIKELY = 3.0  # stds
_MOST_MISSES = 2  # rows in a row may be so far off by chance, if errors have heavy tails


def extended(
    target: Target, X: Floats, column: Column, categorical: Ints, dispatcher: Dispatcher
) -> tuple[Target, bool]:
    """With the rows; and whether they are so unlike the others that a new fit is due."""
    (written, noise, weight), old, model = column, target.model.rows, target.model
    why, y, doubt = reasons_of(written, weight), written, False
    target.inputs.check_ignored_columns(X[why == 0])
    if target.transform is not None:
        y, noise = TRANSFORMS[target.transform].apply(np.where(why, 1.0, y), noise)
    if target.sets_aside_outliers and len(kept := np.flatnonzero(why == 0)):
        why[kept[_gross_errors(target, X[kept], y[kept], written[kept], categorical)]] = OUTLIER
        # One slip after another may be the start of something real.
        follows = np.append(target.outliers[-1], why[:-1] == OUTLIER) & (why == OUTLIER)
        doubt = not is_code(written[follows]).all()
    noise, kept = np.zeros(len(y)) if target.assumes_no_noise else noise, np.flatnonzero(why == 0)
    inputs, y = X[kept], y[kept]
    misses = target.misses
    if target.sets_aside_outliers and len(kept):
        typical = np.ones(len(y)) if weight is None else weight[kept]
        gross, misses = _check(target, inputs, y, typical, categorical, dispatcher)
        doubt |= gross or misses > _MOST_MISSES

    fitted = (
        np.zeros(len(y)) if target.baseline is None or not len(y) else target.baseline.mean(inputs)
    )
    if weight is not None or target.weight_unit != 1 or target.noise_model is not None:
        weight = (np.ones(len(y)) if weight is None else weight[kept]) / target.weight_unit
        weight /= relative_noise(target.noise_model, inputs, dispatcher)
    known = None if noise is None else target.output.variances(noise[kept] / target.weight_unit)
    left = target.output.apply(y - fitted)
    new = Observations.weighted(target.inputs.apply(inputs), left, known, weight)
    rows, merged = merge(old.followed_by(new))
    check_size(model.n, model.search, len(rows.y), target.has_patches)
    if merged is None and why.any():
        merged = np.arange(len(rows.y))
    if model.guards is not None:
        columns = open_columns(target.baseline, [each.column for each in model.guards.novelties])
        model = replace(model, guards=model.guards.after_adding(rows, columns))
    groups, at_rows = target.groups, target.baseline_at_rows
    if groups is not None:
        groups = np.append(groups, np.full(len(rows.y) - len(groups), -1))
    grown = replace(
        target,
        model=add_rows(model, rows, groups, dispatcher),
        numbers=target.numbers.followed_by(len(old.y), merged, len(new.y)).around(why, X),
        groups=groups,
        misses=0 if doubt else misses,
        baseline_at_rows=None if at_rows is None else np.append(at_rows, fitted),
    )
    return with_bumps(grown, categorical, dispatcher), doubt


def with_bumps(target: Target, categorical: Ints, dispatcher: Dispatcher) -> Target:
    """From what its GPs predict at its extreme rows."""
    if (rows := target.extremes) is None:
        return target
    out = replace(target, bumps=None).predict(rows.X, ["mean"], dispatcher)
    excess = rows.y - np.asarray(out.mean)
    bumps = Bumps.of(target.distinct_inputs(categorical), rows.X, excess, categorical)
    return replace(target, bumps=bumps.on(target.baseline))


def _gross_errors(
    target: Target, X: Floats, y: Floats, written: Floats, categorical: Ints
) -> Flags:
    """Among new rows. Only those beyond the old rows' range are worth the search."""
    old = target.modelled_values()
    beyond = (y < old.min()) | (y > old.max())
    if not beyond.any():
        return np.zeros(len(y), dtype=bool)
    # Both go through the model's rounding, so that equal values are equal.
    Z = np.vstack([target.model.rows.X, target.inputs.apply(X)])
    rows = Observations(target.inputs.restore(Z), np.append(old, y))
    rows = rows if target.extremes is None else target.extremes.followed_by(rows)
    codes = np.append(rows.y[: -len(y)], written)
    return np.asarray(find_outliers(rows.X, rows.y, codes, categorical)[-len(y) :] & beyond)


def _check(
    target: Target, X: Floats, y: Floats, weight: Floats, categorical: Ints, dispatcher: Dispatcher
) -> tuple[bool, int]:
    """Whether the GPs miss a new row grossly, or a new category clearly; and `Target.misses`."""
    seen, Z = target.model.rows.X, target.inputs.apply(X)
    novel = np.zeros(len(y), dtype=bool)
    for k in categorical:
        novel |= ~np.isin(Z[:, k], seen[:, k])
    even, ranked = np.arange(0, len(y), 1 + len(y) // _CHECKED_ROWS), np.argsort(y, kind="stable")
    kinds = even, ranked, ranked[::-1], np.flatnonzero(novel)
    rows = np.unique(np.concatenate([each[:_CHECKED_ROWS] for each in kinds]))
    out = replace(target, bumps=None).predict(X[rows], ["mean", "std", "latent_std"], dispatcher)
    assert out.std is not None
    error = np.abs(y[rows] - out.mean)
    unlikely = _UNLIKELY * out.std / np.sqrt(np.minimum(weight[rows], 1))
    largest = target.largest_error
    bar = np.maximum(largest, unlikely)
    # The std of a new category does not show whether the GPs can learn its level.
    gross = np.any(error > GAP * bar) or np.any(novel[rows] & (error > (largest or bar)))
    missed = (error > unlikely)[np.isin(rows, even)]
    return bool(gross), target.misses + int(missed.sum()) if missed.mean() > 0.5 else 0
