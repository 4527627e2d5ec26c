"""Calibrates a model on fresh hold-outs, and measures how the result does."""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy import special

from ..._baselines.regressor import UserBaseline
from ..._data.dataset import Dataset
from ..._gp.spacing import nth_nearest
from ..._model.diagnostics import Checks, Diagnostics
from ..._model.target import Target
from ..._predictors.calibration import COVERAGE, Surroundings
from ..._predictors.corrections import Corrections
from ..._predictors.moments import Moments
from ..._trends import ExactTrend
from ..._types import Floats, Ints
from ..kernel.ordering import EXACT_ROWS
from ..settings import Settings
from ..validation.folds import Folds
from ..validation.held_out import HeldOut, Validation
from .bands import TAIL, Bands, error_ratios
from .between_levels import between_levels
from .extrapolation import beyond_the_bands
from .levelling_errors import level_variance

_PARTS = 4  # for cross-fitting
_STANDARD_ERRORS = 3  # the folds reuse the same lines, so their spread understates the error
_MOST_WIDENING = 8  # it holds where there are about as many parameters as rows, or more
_SUREST = 0.99  # higher quantiles of a thousand errors rest on a handful


def calibrate(target: Target, validation: Validation, data: Dataset, settings: Settings) -> None:
    """Gives the target its calibration and diagnostics. The arguments are as in `complete`."""
    predictor, folds, rows = target.predictor, validation.folds, validation.sample.rows
    held = validation.sample.hold_out(predictor, settings.dispatcher, target.corrections)
    surroundings, weight = Surroundings.of(held.truth.X, held.raw), np.ones(len(rows))
    if isinstance(predictor.trend, ExactTrend):
        # It leaves out single rows, and not the near-duplicates that would give a row away.
        weight *= nth_nearest(predictor.data, held.truth.X, 2)[1] ** 2 > validation.sample.radius
    weight = weight / weight.sum() if weight.any() else held.weight
    truth, raw, fold, levels = held.truth, held.raw, np.arange(len(rows)), 0.0
    if folds is not None:
        far = validation.blocked(predictor).hold_out(predictor, target.corrections)
        # A user's regressor may learn single lines. Groups were kept apart in fitting it already.
        if isinstance(target.baseline, UserBaseline) and data.groups is None and predictor.lines:
            far.truth = far.truth.with_y(_residuals_of_refits(target, target.baseline, data, folds))
        if folds.line_of:
            layout = validation.layout
            places, depth = layout.data.X[folds.site_rows], layout.typical_depth
            levels = level_variance(places, far.error, folds.line_labels(), depth)
        sites, share = len(far.weight), max(folds.weight, TAIL)
        weight = np.append((1 - share) * weight, np.full(sites, share / sites))
        fold = np.append(fold, folds.site_folds)
        rows, raw = np.append(rows, folds.site_rows), Moments.joined([raw, far.raw])
        truth = truth.followed_by(far.truth)
    raw.process_around, raw.noise_around = surroundings.at(truth.X)
    held = HeldOut(truth, raw, target.corrections, weight)
    away = np.arange(len(rows)) >= len(validation.sample.rows)

    # Rows that set the parameters flatter them. Akaike's ratio is for the variance, but a selected
    # kernel needs it for the std. It stops at the error of guessing another row's y.
    count, inputs = len(predictor.rows.y), target.inputs
    angles = len(target.estimates.angle_errors) if target.estimates else 0
    coefficients = target.regressors(data.X[:1]).size - 1
    learned = validation.parameters + 2 * (angles + len(inputs.warps)) + coefficients
    seen = count + predictor.rows.derivatives
    ratio = (seen + learned) / max(seen - learned, (seen + learned) / _MOST_WIDENING)
    guess = 2 * np.var(target.output.apply(data.y)) / max(np.mean(held.error[~away] ** 2), 1e-300)
    widening = float(min(ratio, max(guess, 1) ** 0.5))
    bands = partial(Bands, predictor, held, away)
    # The errors on one line are alike, so a few lines can mislead. Lines that a calibration has
    # not seen show by how much its intervals fall short.
    ratios, part = np.zeros(len(fold)), fold % _PARTS
    for own in (part == each for each in np.unique(part)):
        other = ~own if weight[~own & ~away].any() else own
        ratios[own] = error_ratios(held.under(bands(other).fit(widening)))[own]
    margin = _margin(ratios[away], fold[away]) if predictor.lines and away.any() else 1.0
    calibration = bands(part >= 0).fit(widening, margin, levels)

    guards = target.corrections.guards
    guards = guards and guards.with_levels(between_levels(target, data.X, settings))
    target.corrections = Corrections(calibration, guards)
    target.predictor = predictor.with_surroundings(surroundings)
    if inputs.output is None and predictor.rows.gradient is None:
        calibration = beyond_the_bands(target, raw.log_distance, settings.categorical)
        target.corrections = Corrections(calibration, guards)

    # The checks are of the rows that had no say in the model, unless it needed them all.
    tuned, unit = validation.tuned, target.output.width
    fresh = np.ones(len(rows), dtype=bool) if tuned is None else ~tuned[rows]
    fresh |= not fresh[~away].any()
    among, distance = fresh & ~away, predictor.in_lengthscales(held.raw.squared_distance)
    target.diagnostics = Diagnostics(
        rows=int(among.sum()),
        rmse=unit * float(np.sqrt(np.mean(held.error[among] ** 2))),
        coverage=float(np.mean(ratios[among] <= 1)),
        y_std=unit * float(np.std(target.output.apply(data.y))),
        checks=Checks(away[fresh], distance[fresh], unit * held.error[fresh], ratios[fresh] <= 1),
        fitted_rows=len(target.labels),
        tuned=tuned is not None and count <= EXACT_ROWS,
    )


def _residuals_of_refits(
    target: Target, baseline: UserBaseline, data: Dataset, folds: Folds
) -> Floats:
    """At each fold's sites, under a baseline that has seen only what the fold shows."""
    labels, fitted = target.labels[target.labels >= 0], []
    for hidden, sites in zip(folds.hidden, folds.sites, strict=True):
        refitted = baseline.refitted(data.take(np.isin(labels, folds.rows[~hidden])))
        fitted.append(refitted.mean(data.X[target.numbers.among_kept(folds.rows[sites])]))
    y = target.numbers.means(data.y, len(target.predictor.rows.y))[folds.site_rows]
    return target.output.apply(y - np.concatenate(fitted))


def _margin(ratios: Floats, fold: Ints) -> float:
    """What widens the intervals of unseen lines to cover, with some standard errors to spare.

    A few dozen lines show the coverage only roughly. The spread among the folds tells how roughly.
    Heavy tails are no doubt about the lines, so that spare is what Gaussian errors would need.
    """
    factor = np.quantile(ratios, COVERAGE)
    by_fold = np.bincount(fold, ratios <= factor) / np.bincount(fold)
    error = by_fold.std() / np.sqrt(max(len(by_fold) - 1, 1))
    level = min(COVERAGE + _STANDARD_ERRORS * error, _SUREST)
    return max(float(factor * special.erfinv(level) / special.erfinv(COVERAGE)), 1.0)
