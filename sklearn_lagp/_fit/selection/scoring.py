"""The score by which the hold-out chooses among models. Lower is better.

It is a weighted mean over two kinds of held-out sites: among the rows, and away from them. For each
kind it mixes the log RMSE with a Student-t log score. The log score alone is a geometric mean: it
favours the easy sites, which the RMSE hardly notices. The RMSE alone rests on a few hard ones.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._predictors.guards import LEAST_VARIANCE
from ..._types import Floats
from ..kernel.vecchia import ROBUST_DF
from ..validation.held_out import HeldOut

_RMSE_SHARE = 0.8
_NEGLIGIBLE = 1e-3  # a share of all the sites' squared error, below which one kind's gains nothing

#: Held-out predictions of each kind, with that kind's weight in the score.
Kinds = Sequence[tuple[float, HeldOut]]


def log_scores(error: Floats, variance: Floats, weight: Floats) -> Floats:
    """Each site's log score, after the best common factor on the variances."""
    variance = np.maximum(variance, 1e-30)
    z = error**2 / variance
    factor = max(float(weight @ z), 1e-30)
    for _ in range(6):
        factor = max(float(weight @ ((ROBUST_DF + 1) * z / (ROBUST_DF + z / factor))), 1e-30)
    tails = (ROBUST_DF + 1) / 2 * np.log1p(z / factor / ROBUST_DF)
    return np.asarray(0.5 * np.log(factor * variance) + tails)


def site_scores(kinds: Kinds) -> Floats:
    """Each site's part of the score. They sum to it, and their spread shows how sure it is."""
    parts = zip(*((held.error, held.variance, s * held.weight) for s, held in kinds), strict=True)
    error, variance, weight = map(np.concatenate, parts)
    of_rmse, least = [], _NEGLIGIBLE * (weight @ error**2) + LEAST_VARIANCE
    for _, held in kinds:
        square = float(held.weight @ held.error**2) + least
        of_rmse.append(0.5 * (np.log(square) + (held.error**2 + least) / square - 1))
    of_density = log_scores(np.hypot(error, least**0.5), variance + least, weight)
    scores = _RMSE_SHARE * np.concatenate(of_rmse) + (1 - _RMSE_SHARE) * of_density
    return np.asarray(weight * scores)


def sure_gain(first: Floats, other: Floats) -> float:
    """How far `other`'s score is below `first`'s, less half a standard error. Both are by site."""
    change = first - other
    return float(change.sum() - np.sqrt(change @ change) / 2)
