"""Fits many outputs, such as a curve or a field, through a few principal components."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import linalg, special

from .._data.dataset import Dataset
from .._inputs.checks import check_choice, check_count
from .._model.components import Basis
from .._model.target import Target
from .._observation.base import Normal, Observation
from .._parallel import Dispatcher
from .._predictors.calibration import COVERAGE
from .._types import Flags, Floats, Ints
from .outliers.gross import find_outliers
from .pipeline import fit_target
from .settings import Settings
from .validation.held_out import LeaveOneOut

_BASIS_ROWS = 2000  # enough for the components, and their cost grows with the square of this
_JUDGED_ROWS, _FEWEST_JUDGED = 500, 19  # fewer do not show a 95% quantile
_MOST_AUTOMATIC = 50
_LEFT_OUT = 0.1  # a share of the squared error that is not worth another GP
_NO_SKILL = 0.9  # a component whose held-out error is this share of its variance is noise
_ROUNDING = 1e-20  # as a share of the outputs' variance
_FLAT_SPECTRUM = 8  # so many components left out show whether they are white noise


def check_components(value: Any, data: Dataset, settings: Settings) -> int | None:
    """The number of components, or None for "auto"."""
    count, outputs = None, data.y.shape[1]
    if isinstance(value, str):
        check_choice("n_components", value, ["auto"], "None or a count")
    elif (count := check_count("n_components", value)) > outputs:
        raise ValueError(f"n_components={count} is more than y's {outputs} outputs. Lower it.")
    if outputs > 1 and data.known_noise is not None:
        raise ValueError(
            "n_components clashes with noise_variance, which describes single outputs. Give noisy "
            "rows a lower sample_weight."
        )
    if outputs > 1 and settings.needs_latent_gp(data):
        raise ValueError(
            "n_components clashes with likelihood and censored: a sum of outputs is no count or "
            "bound. Leave n_components as None."
        )
    return count


def _modelled(data: Dataset, observation: Observation) -> Floats:
    """y on that scale. Rows of weight 0 need not suit a transform."""
    if np.isnan(data.y).any():
        raise ValueError(
            "n_components needs every output in every row, but y contains NaN. Fill those in, or "
            "use outputs='joint' without n_components."
        )
    if observation.is_linear:
        return data.y
    kept = data.filled("weight") > 0
    for k in range(data.y.shape[1]):
        observation.check(data.output(k), kept)
    return observation.forward(data.with_y(np.where(kept[:, None], data.y, 1.0))).y


def scores_of(data: Dataset, basis: Basis) -> Dataset:
    """The components' values at new rows."""
    return data.with_y((_modelled(data, basis.observation) - basis.mean) @ basis.components.T)


def add_to_basis(basis: Basis, data: Dataset, aside: Flags) -> Basis:
    """With what it leaves out of new rows counted in, but for those that are set `aside`."""
    Y = _modelled(data, basis.observation)[~aside & (data.filled("weight") > 0)] - basis.mean
    rows, left = basis.rows + len(Y), Y - Y @ basis.components.T @ basis.components
    left_out = (basis.rows * basis.left_out + (left**2).sum(axis=0)) / rows
    return replace(basis, left_out=left_out, rows=rows)


def _gross_rows(X: Floats, Y: Floats, categorical: Ints) -> Flags:
    """Flags the rows with gross errors, each by its value farthest from that output's median."""
    deviation = Y - np.median(Y[:: 1 + len(Y) // _BASIS_ROWS], axis=0)
    worst = np.arange(len(Y)), np.abs(deviation).argmax(axis=1)
    coded, lone = find_outliers(X, deviation[worst], Y[worst], categorical)
    return coded | lone


def fit_components(
    data: Dataset, count: int | None, settings: Settings
) -> tuple[list[Target], Basis]:
    """A GP for each component. Without a `count`, they are added while that lowers the error."""
    X, Y, dispatcher = data.X, _modelled(data, settings.observation), settings.dispatcher
    rng, plain = np.random.default_rng([settings.seed, 5]), replace(settings, observation=Normal())
    usable, aside = np.flatnonzero(data.filled("weight")), np.zeros(len(Y), bool)
    if settings.sets_aside_outliers:
        aside[usable] = _gross_rows(X[usable], Y[usable], settings.categorical)
        usable = usable[~aside[usable]]
    sampled = np.sort(rng.permutation(usable)[:_BASIS_ROWS])
    sample = Y[sampled]
    mean = sample.mean(axis=0)
    U, values, V = linalg.svd(sample - mean, full_matrices=False, check_finite=False)
    V *= np.sign(V[np.arange(len(V)), np.abs(V).argmax(axis=1)])[:, None]
    variances, targets, errors = values**2 / len(sample), [], []
    # Some rows must be left to show what the components miss.
    for k in range(min(count or _MOST_AUTOMATIC, len(V), max(len(sample) // 2, 1))):
        targets.append(fit_target(data.with_y(np.where(aside, np.inf, (Y - mean) @ V[k])), plain))
        aside = targets[-1].outliers  # such a row spoils the later components too
        if count is None:
            errors.append(_squared_error(targets[-1], rng, dispatcher))
            idle = k > 0 and np.all(errors[-2:] > _NO_SKILL * variances[k - 1 : k + 1])
            if idle:  # the rest are taken to be no better
                del targets[max(k - 1, 1) :]
            least = max(_LEFT_OUT * sum(errors), _ROUNDING * variances.sum())
            if idle or variances[k + 1 :].sum() <= least:
                break
    kept = len(targets)
    # A row that helped to find the components is fitted too well by them, as in a regression.
    room = np.maximum(1 - 1 / len(sample) - (U[:, :kept] ** 2).sum(axis=1), 1 / len(sample))
    left = (sample - mean - (sample - mean) @ V[:kept].T @ V[:kept]) / room[:, None]
    noise = _noise_share(variances[kept : len(sample) - 1], min(sample.shape) / max(sample.shape))
    observation: Any = settings.observation.for_rows(data.filled("weight")[usable].mean(), sample)
    widths = np.ones(len(mean))
    if settings.calibrate:
        widths *= _widths(V[:kept], targets, sampled, left, dispatcher)
    left_out = (left**2).mean(axis=0)
    return targets, Basis(mean, V[:kept].copy(), left_out, noise, len(sample), widths, observation)


def _widths(
    components: Floats, targets: list[Target], rows: Ints, left: Floats, dispatcher: Dispatcher
) -> Floats | float:
    """The factor under which each output's intervals cover its held-out errors, or else 1.

    The components' errors are correlated, so they add up at some outputs and cancel at others.
    `left` is what the components miss at these training `rows`.
    """
    labels = np.array([each.labels[rows] for each in targets])
    seen = np.flatnonzero((labels >= 0).all(axis=0))
    seen = seen[np.unique(labels[0, seen], return_index=True)[1]]
    if len(seen) < _FEWEST_JUDGED:
        return 1.0
    seen, errors, variances = seen[:: 1 + len(seen) // _JUDGED_ROWS], [], []
    for target, own in zip(targets, labels, strict=True):
        held = LeaveOneOut(own[seen]).hold_out(target.predictor, dispatcher, target.corrections)
        errors.append(target.output.width * held.error)
        variances.append(target.output.width**2 * held.variance)
    error = np.transpose(errors) @ components + left[seen]
    std = np.sqrt(np.transpose(variances) @ components**2 + (left**2).mean(axis=0))
    ratios = np.quantile(abs(error) / np.maximum(std, 1e-300), COVERAGE, 0, method="weibull")
    return np.asarray(np.maximum(ratios / special.ndtri((1 + COVERAGE) / 2), 1))


def _squared_error(target: Target, rng: np.random.Generator, dispatcher: Dispatcher) -> float:
    """The mean, at rows held out alone."""
    if len(target.predictor.rows.y) < 2:
        return 0.0
    sample = LeaveOneOut.draw(target.predictor.data, _JUDGED_ROWS, rng)
    held = sample.hold_out(target.predictor, dispatcher, target.corrections)
    return float(np.mean((target.output.width * held.error) ** 2))


def _noise_share(variances: Floats, aspect: float) -> float:
    """Of the variance of components that are left out.

    Under white noise their median is near ``1 - aspect / 3`` of their mean (Marchenko and Pastur's
    law). A function's variances fall off, so that their median is far below it.
    """
    if len(variances) < _FLAT_SPECTRUM or not variances.any():
        return 0.0
    return float(min(np.median(variances) / variances.mean() / (1 - aspect / 3), 1))
