"""The covariance between the errors of pointwise predictions.

Site i errs by ``f(x_i) - w_i' y``, a linear function of the process. So under one GP the errors
have a covariance that is positive semi-definite and, when the designs hold all the data, the exact
posterior's. It is computed under the sites' median theta and nugget; then each site's row and
column are scaled to its own pointwise variance.
"""

from __future__ import annotations

import numpy as np
from scipy import linalg, sparse

from .._gp.data import Kriging, Sites, combination
from .._types import Floats
from .local import LocalModel
from .results import LocalFits, Predictions

LARGEST_SET = 5000  # sites; their covariance takes 200 MB, and factoring it some seconds
_BLOCK_ENTRIES = 1 << 20  # correlations held at once


def _error_covariance(model: LocalModel, X: Floats, fits: LocalFits) -> Floats:
    """As a share of the process variance."""
    data, design = model.data, fits.design
    theta, nugget = np.median(fits.theta, axis=0), float(np.median(fits.nugget))
    parts = [slice(first, first + 256) for first in range(0, len(X), 256)]
    weights = [
        Kriging.of(data, Sites.at(X[p], theta, nugget), design[p], weights=True).weights
        for p in parts
    ]
    used, combine = combination(design, np.vstack(weights))
    errors = sparse.hstack([-combine, sparse.identity(len(X))], format="csr")
    by_column = errors.tocsc()
    points = np.vstack([data.X[used], X]) / data.lengths(theta)
    covariance = (combine.multiply(data.noise(used, nugget)) @ combine.T).toarray()
    step = max(8, _BLOCK_ENTRIES // len(points))
    for first in range(0, len(points), step):
        block = data.correlation(points, points[first : first + step])
        columns = by_column[:, first : first + step].tocsr()
        touched = np.flatnonzero(np.diff(columns.indptr))
        covariance[touched] += columns[touched] @ (errors @ block).T
    return np.asarray(covariance)


def _unit_diagonal(matrix: Floats) -> Floats:
    diagonal = matrix.diagonal()
    scale = np.where(diagonal > 1e-15, np.maximum(diagonal, 1e-15) ** -0.5, 0)
    correlation: Floats = np.clip(matrix * np.outer(scale, scale), -1, 1)
    np.fill_diagonal(correlation, 1)
    return correlation


def latent_root(model: LocalModel, X: Floats, pointwise: Predictions) -> Floats:
    """R such that R R' is the covariance without noise."""
    fits, of_trend = pointwise.fits, model.trend.covariance(X)
    correlation = _unit_diagonal(_error_covariance(model, X, fits))
    if of_trend is not None:
        # As pointwise: the local variance, plus the trend's where that is not corrected.
        share = model.uncorrected(fits.unexplained)
        own, left = (
            np.sqrt(fits.process_variance * fits.unexplained),
            np.sqrt(share * model.trend_doubt),
        )
        total = correlation * np.outer(own, own) + of_trend * np.outer(left, left)
        correlation = _unit_diagonal(total / max(total.diagonal().max(), 1e-300))
    root, failed = linalg.lapack.dpotrf(correlation, lower=True)
    if failed:  # tiny variances are differences of numbers near 1, and rounding leaves its mark
        values, vectors = linalg.eigh(correlation, check_finite=False, driver="evd")
        root = vectors * np.sqrt(np.maximum(values, 0))
    return np.asarray(root * np.sqrt(pointwise.latent_variance / (root**2).sum(axis=1))[:, None])
