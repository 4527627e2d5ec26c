"""Calibrates a model on fresh hold-outs, and measures how the result does."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._core import native
from .._gp.data import Sites
from .._model.calibration import COVERAGE, Calibration, Surroundings
from .._model.local import LocalModel
from .._parallel import Dispatcher
from .._saving import saved_as
from .._trends import ExactTrend
from .._types import Flags, Floats, Ints
from .distance_bands import TAIL, Bands, ValidationData
from .folds import folds_for
from .gaps import Gaps
from .holdouts import HeldOutErrors, HoldOut, hold_out, hold_out_folds, joined_fits
from .layout import Layout
from .levelling_errors import level_variance

CALIBRATION_ROWS = 1000  # held out alone, which gives the coverage to under a percent
_BANDS = 3  # at most, beyond the first
_PARTS = 4  # for cross-fitting
_STANDARD_ERRORS = 3  # the folds reuse the same lines, so their spread understates the error
_SUREST = 0.99  # higher quantiles of a thousand errors rest on a handful

#: Gives y at the second list of rows, less a baseline that has seen only the first.
Refit = Callable[[Ints, Ints], Floats]


@saved_as("checks")
@dataclass(frozen=True, eq=False)
class Checks:
    """How held-out sites fared, each under a calibration that was fitted to other sites."""

    away: Flags  # whether it was hidden in a gap, and not held out alone
    distance: Floats  # to the nearest row that it could use, in lengthscales
    error: Floats
    covered: Flags  # by its 95% interval


def calibrate(
    model: LocalModel,
    layout: Layout,
    sample: HoldOut,
    gaps: Gaps | None,
    tuned: Flags,
    parameters: int,
    dispatcher: Dispatcher,
    refit: Refit | None = None,
) -> tuple[Calibration, Checks]:
    """`parameters` counts the numbers that were learned, and `tuned` flags the rows that had a say.

    `refit` is needed under a baseline that is flexible enough to learn single lines.
    """
    validation, fold = _gather(
        replace(model, calibration=Calibration()), sample, layout, gaps, dispatcher, refit
    )
    held, away, part = validation.held, validation.away, fold % _PARTS

    def fitted_to(chosen: Flags, margin: float = 1.0) -> Calibration:
        return Bands(validation, chosen, _BANDS).fit(margin).widened(len(model.rows.y), parameters)

    # The errors on one line are alike, so a few lines can mislead. Lines that a calibration has
    # not seen show by how much its intervals fall short.
    variance = np.zeros(len(part))
    for each in np.unique(part):
        own = part == each
        other = ~own if held.weight[~own & ~away].any() else own
        variance[own] = validation.variance(fitted_to(other))[own]
    ratios = validation.ratios(variance)
    margin = _margin(ratios[away], fold[away]) if model.has_voids and away.any() else 1.0
    distance = model.in_lengthscales(held.predictions.fits.log_distance)
    found = replace(fitted_to(part >= 0, margin), level_variance=validation.level_variance)
    hidden = [] if gaps is None else [gaps.rows[sites] for sites in gaps.sites]
    fresh = ~tuned[np.concatenate([sample.rows, *hidden])]
    fresh |= not fresh[~away].any()
    return found, Checks(away[fresh], distance[fresh], held.error[fresh], ratios[fresh] <= 1)


def _gather(
    model: LocalModel,
    sample: HoldOut,
    layout: Layout,
    gaps: Gaps | None,
    dispatcher: Dispatcher,
    refit: Refit | None,
) -> tuple[ValidationData, Ints]:
    """Predicts rows held out alone, and rows in gaps. Also their folds, of one row or many."""
    among = hold_out(model, sample, dispatcher)
    fits, truth, fold = among.predictions.fits, among.truth, np.arange(len(sample.rows))
    surroundings, weight = Surroundings.of(truth.X, fits), np.ones(len(fold))
    if isinstance(model.trend, ExactTrend):
        # It leaves out single rows, and not the near-copies that would give a row away.
        weight *= native.nearest(model.data, Sites.at(truth.X), 2)[1][:, 1] > sample.gap
    weight = weight / weight.sum() if weight.any() else sample.weight

    levels = 0.0
    if gaps is not None:
        folds = folds_for(model, gaps)
        far = hold_out_folds(model, folds)
        if refit is not None and layout.has_voids:
            y = [refit(gaps.rows[each.seen], gaps.rows[each.sites]) for each in folds]
            far = replace(far, truth=replace(far.truth, y=np.concatenate(y)))
        if gaps.line_of:
            places = layout.data.X[gaps.rows[np.concatenate(gaps.sites)]]
            levels = level_variance(places, far.error, gaps.line_labels(), layout.typical_depth)
        fits, truth = joined_fits([fits, far.predictions.fits]), truth.followed_by(far.truth)
        sizes, share = [len(each) for each in gaps.sites], max(gaps.weight, TAIL)
        weight = np.append((1 - share) * weight, np.full(sum(sizes), share / sum(sizes)))
        fold = np.append(fold, np.repeat(np.arange(len(sizes)), sizes))
    held = HeldOutErrors.of(model, surroundings.added_to(fits, truth.X), truth, weight)
    away = np.arange(len(fold)) >= len(sample.rows)
    return ValidationData(model, held, away, surroundings, levels), fold


def _margin(ratios: Floats, fold: Ints) -> float:
    """What widens the intervals of unseen lines to cover, with some standard errors to spare.

    A few dozen lines show the coverage only roughly. The spread among the folds tells how roughly.
    """
    by_fold = np.bincount(fold, ratios <= np.quantile(ratios, COVERAGE)) / np.bincount(fold)
    error = by_fold.std() / np.sqrt(max(len(by_fold) - 1, 1))
    return max(float(np.quantile(ratios, min(COVERAGE + _STANDARD_ERRORS * error, _SUREST))), 1.0)
