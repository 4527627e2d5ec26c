"""Adds rows to a target, and tells whether they contradict what it has learned."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._inputs.replicates import Observations, merge
from .._inputs.transforms import TRANSFORMS
from .._learning import add_rows
from .._learning.propagation import damped, pseudo_observations
from .._learning.settings import check_size
from .._likelihoods import Responses
from .._model.calibration import Calibration
from .._parallel import Dispatcher
from .._structure.bumps import Bumps
from .._structure.outliers import GAP, find_outliers, is_sentinel
from .._types import Flags, Floats, Ints
from .columns import OutputColumn
from .rows import OUTLIER, exclusion_codes
from .target import Target, local_noise_factor, open_columns

_CHECKED_ROWS = 250  # of each kind: spread over the new rows, the least, the greatest, and novel
_SWEEPS = 4  # over the pseudo-observations of new rows, which start from a fitted model
_UNLIKELY = 3.0  # stds
_MOST_MISSES = 2  # rows in a row may be so far off by chance, if errors have heavy tails


def extended(
    target: Target, X: Floats, column: OutputColumn, categorical: Ints, dispatcher: Dispatcher
) -> tuple[Target, bool]:
    """With the rows; and whether they are so unlike the others that a new fit is due."""
    (written, noise, weight, side), response = column, target.response
    why, y, needs_refit, misses = exclusion_codes(written, weight), written, False, target.misses
    target.inputs.check_ignored_columns(X[why == 0])
    if response is not None and not response.is_gaussian:
        if side is not None:
            raise ValueError(f"likelihood={response.family.name!r} clashes with censored.")
        response.family.check(y, why == 0)
    if target.transform is not None:
        y, noise = TRANSFORMS[target.transform].apply(np.where(why, 1.0, y), noise)
    plain = response is None or response.family.link.name == "identity"
    if target.sets_aside_outliers and plain and len(kept := np.flatnonzero(why == 0)):
        why[kept[_gross_errors(target, X[kept], y[kept], written[kept], categorical)]] = OUTLIER
        # One slip after another may be the start of something real.
        follows = np.append(target.outliers[-1], why[:-1] == OUTLIER) & (why == OUTLIER)
        needs_refit = not is_sentinel(written[follows]).all()
    kept = np.flatnonzero(why == 0)
    data = Responses.of(y, weight, side).take(kept)
    if response is not None:
        if target.sets_aside_outliers:
            needs_refit |= bool(_are_novel(target, X[kept], categorical).any())
        return _with_pseudo_observations(target, X, why, data, dispatcher), needs_refit
    if target.sets_aside_outliers and len(kept):
        gross, misses = _check(target, X[kept], data.y, data.weight, categorical, dispatcher)
        needs_refit |= gross or misses > _MOST_MISSES
    noise = np.zeros(len(y)) if target.assumes_no_noise else noise
    known, weight = (None if each is None else each[kept] for each in (noise, weight))
    grown = _with_rows(target, X, why, data.y, known, weight, dispatcher)
    grown = replace(grown, misses=0 if needs_refit else misses)
    return with_bumps(grown, categorical, dispatcher), needs_refit


def _with_pseudo_observations(
    target: Target, X: Floats, why: Ints, data: Responses, dispatcher: Dispatcher
) -> Target:
    """Adds rows by expectation propagation. The old rows' pseudo-observations stay as they are.

    A new row's cavity is the prediction, less its own part.
    """
    assert target.response is not None
    grown, values, variances = target, data.y, np.full(len(data.y), np.inf)
    for sweep in range(_SWEEPS if len(data.y) > 1 else 1):
        model = replace(grown.model, calibration=Calibration())
        out = replace(grown, model=model).predict(X[why == 0], ["mean", "latent_std"], dispatcher)
        mean, variance = np.asarray(out.mean), np.asarray(out.latent_std) ** 2
        room = np.maximum(1 - variance / variances, 0.01)
        cavity = np.array([mean + (mean - values) * (1 / room - 1), variance / room])
        if len(data.y):
            found = pseudo_observations(target.response.family, data, cavity)
            values, variances = damped((values, variances), found) if sweep else found
        grown = _with_rows(target, X, why, values, variances, None, dispatcher)
    return grown


def _with_rows(
    target: Target,
    X: Floats,
    why: Ints,
    y: Floats,
    noise: Floats | None,
    weight: Floats | None,
    dispatcher: Dispatcher,
) -> Target:
    """`X` and `why` cover all the new rows, and the rest those that are kept."""
    old, model, inputs = target.model.rows, target.model, X[why == 0]
    fitted = (
        np.zeros(len(y)) if target.baseline is None or not len(y) else target.baseline.mean(inputs)
    )
    if weight is not None or target.weight_unit != 1 or target.noise_model is not None:
        weight = (np.ones(len(y)) if weight is None else weight) / target.weight_unit
        weight /= local_noise_factor(target.noise_model, inputs, dispatcher)
    known = None if noise is None else target.output.variances(noise / target.weight_unit)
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
    return replace(
        target,
        model=add_rows(model, rows, groups, dispatcher),
        numbers=target.numbers.followed_by(len(old.y), merged, len(new.y)).around(why, X),
        groups=groups,
        baseline_at_rows=None if at_rows is None else np.append(at_rows, fitted),
    )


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


def _are_novel(target: Target, X: Floats, categorical: Ints) -> Flags:
    """Whether each row has a category that none of the GPs' rows has."""
    novel, Z = np.zeros(len(X), dtype=bool), target.inputs.apply(X)
    for k in categorical:
        novel |= ~np.isin(Z[:, k], target.model.rows.X[:, k])
    return novel


def _check(
    target: Target, X: Floats, y: Floats, weight: Floats, categorical: Ints, dispatcher: Dispatcher
) -> tuple[bool, int]:
    """Whether the GPs miss a new row grossly, or a new category clearly; and `Target.misses`."""
    novel = _are_novel(target, X, categorical)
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
