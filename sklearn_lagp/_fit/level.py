"""The error of the level and of a baseline's coefficients, which the GPs take as known.

Let S be the covariance of their weighted least-squares estimates under the noise alone, and V what
the GP adds to it. The GP's own posterior holds all but ``S (S + V)^-1 S`` of their error. That is
next to nothing under a strong signal, and all of S under none.
"""

from __future__ import annotations

import numpy as np
from scipy import linalg

from .._model.target import Target
from .._types import Floats

NO_SIGNAL = 1e3  # the nugget of the plainest candidate
_SAMPLE = 400  # rows that show V
_NO_ROWS = 1e-10  # less of the greatest precision is rounding: the features are collinear


def level_errors(target: Target) -> Floats | None:
    """R, where R R' is the covariance that is left out, for `Target.regressors`."""
    predictor, rows = target.predictor, target.predictor.rows
    if target.estimates is None or target.inputs.output is not None or predictor.data.constant_mean:
        return None  # nothing was learned; or the kernel, or each local GP, has its own level
    kernel = target.kernel.rescaled(target.inputs.lengths)
    # Under the plainest candidate, whatever the kernel calls signal is noise too.
    has_signal = predictor.trend.name is not None or predictor.nugget < NO_SIGNAL
    noise = kernel.noise(rows) + kernel.sill * (not has_signal)
    precision = 1 / np.maximum(noise, _NO_ROWS * noise.mean() + 1e-30)
    # Rows are drawn in step with their precision, so that each then has an equal weight.
    order = np.argsort(np.einsum("ij->i", rows.X))  # so that the rows' own order has no say
    shares = np.cumsum(precision[order]) / precision.sum()
    X = rows.X[order[np.searchsorted(shares, (np.arange(_SAMPLE) + 0.5) / _SAMPLE)]]
    features, K = target.regressors(target.inputs.restore(X)), kernel.correlation(X, X)
    basis, sizes, axes = linalg.svd(features, full_matrices=False, check_finite=False)
    seen = sizes**2 > _NO_ROWS * sizes[0] ** 2
    root = axes[seen].T / sizes[seen] * (_SAMPLE / precision.sum()) ** 0.5  # of S
    ratios, vectors = linalg.eigh(basis[:, seen].T @ K @ basis[:, seen] * precision.sum() / _SAMPLE)
    root = root @ vectors * np.sqrt(kernel.variance / (1 + np.maximum(ratios, 0) * has_signal))
    of_dispersion = target.observation.errors.get("level", 0.0) / target.output.width
    return np.column_stack([root, of_dispersion * np.eye(len(root))[0]])
