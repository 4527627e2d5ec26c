"""The error of the level and of a baseline's coefficients, which the GPs take as known.

Let S be the covariance of their weighted least-squares estimates under the noise alone, and V what
the GP adds to it. The GP's own posterior holds all but ``S (S + V)^-1 S`` of their error. That is
next to nothing under a strong signal, and all of S under none.
"""

from __future__ import annotations

import numpy as np
from scipy import linalg

from .._gp.data import Kriging, Sites
from .._model.target import Target
from .._types import Floats
from .kernel.vecchia import DESIGN

NO_SIGNAL = 1e3  # the nugget of the plainest candidate
_SAMPLE, _PROBES = 400, 32  # rows that show V, and the part of it that acts as noise
_NO_ROWS = 1e-10  # less of the greatest precision is rounding: the features are collinear


def level_errors(target: Target) -> Floats | None:
    """R, where R R' is the covariance that is left out, for `Target.regressors`."""
    predictor, rows = target.predictor, target.predictor.rows
    if target.estimates is None or target.inputs.output is not None or predictor.data.constant_mean:
        return None  # nothing was learned; or the kernel, or each local GP, has its own level
    kernel = target.kernel.rescaled(target.inputs.lengths)
    order = np.argsort(np.einsum("ij->i", rows.X))  # so that the rows' own order has no say
    # What a row shares with no other is noise too, as far as the level goes.
    data, probes = predictor.data.under(kernel), rows.X[order[:: 1 + len(order) // _PROBES]]
    sites = Sites.at(probes, kernel.theta, kernel.nugget, gap=0.0)
    near = data.nearest(sites, min(DESIGN, max(len(order) - 1, 1)))
    own = np.median(Kriging.of(data, sites, near).unexplained)
    noise = kernel.noise(rows) + own
    precision = 1 / np.maximum(noise, _NO_ROWS * noise.mean() + 1e-30)
    # Rows are drawn in step with their precision, so that each then has an equal weight.
    shares = np.cumsum(precision[order]) / precision.sum()
    drawn = order[np.searchsorted(shares, (np.arange(_SAMPLE) + 0.5) / _SAMPLE)]
    X = rows.X[drawn]
    K = kernel.correlation(X, X) - own * (drawn[:, None] == drawn)
    features = target.regressors(target.inputs.restore(X))
    basis, sizes, axes = linalg.svd(features, full_matrices=False, check_finite=False)
    seen = sizes**2 > _NO_ROWS * sizes[0] ** 2
    root = axes[seen].T / sizes[seen] * (_SAMPLE / precision.sum()) ** 0.5  # of S
    ratios, vectors = linalg.eigh(basis[:, seen].T @ K @ basis[:, seen] * precision.sum() / _SAMPLE)
    ratios *= predictor.trend.name is not None or predictor.nugget < NO_SIGNAL  # else it holds none
    root = root @ vectors * np.sqrt(kernel.variance / (1 + np.maximum(ratios, 0)))
    of_dispersion = target.observation.errors.get("level", 0.0) / target.output.width
    return np.column_stack([root, of_dispersion * np.eye(len(root))[0]])
