"""The one score by which `fit` learns hyperparameters and chooses among models. Lower is better.

It is a weighted mean over two kinds of held-out sites: among the rows, and away from them. For each
kind it mixes the log RMSE with a Student-t log score. The log score alone is a geometric mean: it
favours the easy sites, which the RMSE hardly notices. The RMSE alone rests on a few hard ones.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._types import Floats
from .holdouts import HeldOutErrors

_RMSE_SHARE = 0.8
_TAILS = 8.0  # degrees of freedom of the log score

#: Held-out predictions of each kind, with that kind's weight in the score.
Kinds = Sequence[tuple[float, HeldOutErrors]]


def log_scores(
    error: Floats, variance: Floats, weight: Floats, rescale: bool = True
) -> tuple[Floats, Floats]:
    """Each site's log score and the variances behind it, after the best common factor if asked."""
    variance = np.maximum(variance, 1e-30)
    z = error**2 / variance
    factor = max(float(weight @ z), 1e-30) if rescale else 1.0
    for _ in range(12 * rescale):
        factor = max(float(weight @ ((_TAILS + 1) * z / (_TAILS + z / factor))), 1e-30)
    scores = 0.5 * np.log(factor * variance) + (_TAILS + 1) / 2 * np.log1p(z / factor / _TAILS)
    return scores, factor * variance


def _squares(errors: Sequence[Floats], weights: Sequence[Floats]) -> Floats:
    """For each site, the mean squared error of its kind."""
    pairs = zip(errors, weights, strict=True)
    means = [max(float(weight @ error**2 / weight.sum()), 1e-30) for error, weight in pairs]
    return np.repeat(means, [len(error) for error in errors])


def site_scores(kinds: Kinds) -> Floats:
    """Each site's part of the score. They sum to it, and their spread shows how sure it is."""
    errors, weights = [held.error for _, held in kinds], [s * held.weight for s, held in kinds]
    return scores_of(errors, np.concatenate([held.variance for _, held in kinds]), weights)


def scores_of(errors: Sequence[Floats], variance: Floats, weights: Sequence[Floats]) -> Floats:
    """As `site_scores`, from each kind's errors and weights, and the variances of all the sites."""
    error, weight = np.concatenate(errors), np.concatenate(weights)
    square = _squares(errors, weights)
    of_rmse = 0.5 * (np.log(square) + error**2 / square - 1)
    of_density = log_scores(error, variance, weight)[0]
    return np.asarray(weight * (_RMSE_SHARE * of_rmse + (1 - _RMSE_SHARE) * of_density))


def sure_gain(first: Floats, other: Floats) -> float:
    """How far `other`'s score is below `first`'s, less a standard error. Both are by site."""
    change = first - other
    return float(change.sum() - np.sqrt(change @ change))


def with_derivatives(
    kinds: Sequence[Floats], weights: Sequence[Floats], rescale: bool
) -> tuple[float, Floats, Floats]:
    """The score, its gradient, and the Gauss-Newton approximation to its Hessian.

    `kinds` holds what `native.holdout` returns for each kind. All the weights together sum to 1.
    """
    found, weight = np.concatenate(kinds), np.concatenate(weights)
    error, d_error, d_log = found[:, 0, 0], found[:, 0, 1:], found[:, 1, 1:]
    scores, variance = log_scores(error, np.exp(found[:, 1, 0]), weight, rescale)
    z, square = error**2 / variance, _squares([each[:, 0, 0] for each in kinds], weights)
    trust, rest = (_TAILS + 1) / (_TAILS + z), 1 - _RMSE_SHARE
    loss = weight @ (rest * scores + _RMSE_SHARE * 0.5 * np.log(square))
    pull = weight * (rest * trust / variance + _RMSE_SHARE / square)
    gradient = (pull * error) @ d_error + (0.5 * rest * weight * (1 - trust * z)) @ d_log
    d_log = d_log - rescale * (weight @ d_log)
    information = 0.5 * _TAILS / (_TAILS + 3)  # of a Student-t about its log variance
    hessian = (d_error.T * pull) @ d_error + (d_log.T * (rest * information * weight)) @ d_log
    return float(loss), gradient, hessian
