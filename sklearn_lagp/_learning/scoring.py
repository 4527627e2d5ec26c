"""Learns theta, the nugget and a known-noise variance from held-out rows, the designs held fixed.

The loss mixes the log RMSE with a Student-t log score. The log score alone is a geometric mean: it
favours the easy sites, which the RMSE hardly notices. The RMSE alone rests on a few hard ones.
"""

from __future__ import annotations

import numpy as np

from .._core import native
from .._gp.data import Sites, TrainingData
from .._gp.kernel import Freedom, Kernel
from .._types import Floats, Ints
from .holdouts import HoldOut

_RMSE_SHARE = 0.8
_LENGTH_COST = 0.01  # for each unit of log theta
_TAILS = 8.0  # degrees of freedom of the log score
# In logs: beyond these the designs would be different ones.
_LONGEST_STEP = {"theta": 3.0, "nugget": 8.0, "variance": 8.0}
_GRID = 16  # results are rounded, so that rounding errors rarely reach them


def sites_of(kernel: Kernel, data: TrainingData, sample: HoldOut) -> Sites:
    return sample.sites(data, kernel.theta, kernel.nugget)


def evaluate(kernel: Kernel, data: TrainingData, sample: HoldOut, design: Ints) -> Floats:
    """Errors and log variances with their derivatives, (sites, 2, 1 + parameters)."""
    return native.holdout(data.under(kernel), sites_of(kernel, data, sample), design, sample.rows)


def log_scores(
    error: Floats, variance: Floats, weight: Floats, rescale: bool
) -> tuple[Floats, Floats]:
    """Each site's log score and the variances behind it, after the best common factor if asked."""
    variance = np.maximum(variance, 1e-30)
    z = error**2 / variance
    factor = max(float(weight @ z), 1e-30) if rescale else 1.0
    for _ in range(12 * rescale):
        factor = max(float(weight @ ((_TAILS + 1) * z / (_TAILS + z / factor))), 1e-30)
    scores = 0.5 * np.log(factor * variance) + (_TAILS + 1) / 2 * np.log1p(z / factor / _TAILS)
    return scores, factor * variance


def sure_gain(first: Floats, other: Floats, weight: Floats) -> float:
    """How far `other`'s average loss is below `first`'s, less a standard error."""
    change = (first - other) * weight
    return float(change.sum() - np.sqrt(change @ change))


def _loss(found: Floats, weight: Floats, rescale: bool) -> tuple[float, Floats, Floats]:
    """The loss, its gradient, and the Gauss-Newton approximation to its Hessian."""
    error, d_error, d_log = found[:, 0, 0], found[:, 0, 1:], found[:, 1, 1:]
    scores, variance = log_scores(error, np.exp(found[:, 1, 0]), weight, rescale)
    z, square = error**2 / variance, max(float(weight @ error**2), 1e-30)
    trust, rest = (_TAILS + 1) / (_TAILS + z), 1 - _RMSE_SHARE
    loss = rest * weight @ scores + _RMSE_SHARE * 0.5 * np.log(square)
    pull = weight * (rest * trust / variance + _RMSE_SHARE / square)
    gradient = (pull * error) @ d_error + (0.5 * rest * weight * (1 - trust * z)) @ d_log
    d_log = d_log - rescale * (weight @ d_log)
    information = 0.5 * _TAILS / (_TAILS + 3)  # of a Student-t about its log variance
    hessian = (d_error.T * pull) @ d_error + (d_log.T * (rest * information * weight)) @ d_log
    return float(loss), gradient, hessian


def objective(
    kernel: Kernel, data: TrainingData, sample: HoldOut, design: Ints
) -> tuple[float, Floats, Floats]:
    """The loss with its gradient and Hessian in the logs.

    On near rows, a smooth kernel scores almost alike for all long scales. A wider design does worse
    with the longest, so a slight cost on length settles the tie.
    """
    found = evaluate(kernel, data, sample, design)
    loss, gradient, hessian = _loss(found, sample.weight, data.known_noise is None)
    cost, slope = _length_cost(kernel)
    return loss + cost, gradient + slope, hessian


def _length_cost(kernel: Kernel) -> tuple[float, Floats]:
    weight, rates = _LENGTH_COST * (kernel.name != "matern12"), 1 / kernel.theta
    return -weight * float(np.log(rates.sum())), kernel.vector(theta=weight * rates / rates.sum())


def improve(
    start: Kernel, data: TrainingData, sample: HoldOut, design: Ints, freedom: Freedom
) -> tuple[Kernel, float]:
    """A few Levenberg-Marquardt steps. Returns the best point and its loss."""
    space = freedom.space(start, _LONGEST_STEP)
    directions, low, high = space.directions, np.ceil(space.low), np.floor(space.high)

    def at(point: Floats) -> tuple[float, Floats, Floats]:
        loss, gradient, hessian = objective(space.kernel_at(point), data, sample, design)
        return loss, gradient @ directions, directions.T @ hessian @ directions

    point, damping = np.zeros(len(low)), 1e-2
    loss, gradient, hessian = at(point)
    for _ in range(8):
        free = np.where(gradient > 0, point > low, point < high)
        system = hessian[np.ix_(free, free)] + damping * np.eye(free.sum())
        if not (np.isfinite(system).all() and np.isfinite(gradient).all()):
            break
        trial = point.copy()
        trial[free] -= np.linalg.lstsq(system, gradient[free], rcond=None)[0]
        trial = np.clip(np.round(trial * _GRID) / _GRID, low, high)
        if np.array_equal(trial, point):
            break
        result = at(trial)
        gain = loss - result[0]
        if not gain > 0:
            damping = max(10 * damping, 1e-2)
            continue
        point, (loss, gradient, hessian), damping = trial, result, damping / 5
        if gain < 5e-4:
            break
    best = space.kernel_at(point)
    return best, loss - _length_cost(best)[0]
