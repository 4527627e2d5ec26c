"""Dense covariance matrices."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from .._core import native
from .._data.dataset import Dataset
from .._types import Floats
from .kernel import Kernel


def cholesky(K: Floats) -> Floats:
    """The lower factor of K, whose diagonal gets as much jitter as it needs."""
    for jitter in (0.0, *np.logspace(-12, 6, 10)):
        K.flat[:: len(K) + 1] += jitter
        factor, failed = linalg.lapack.dpotrf(K.T, lower=True)
        if not failed and factor.diagonal().min() ** 2 > native.SMALLEST_NOISE / 10:
            break
    return np.asarray(factor)


def factorise(kernel: Kernel, rows: Dataset) -> Floats:
    """The Cholesky factor of the rows' correlation plus noise."""
    K = kernel.correlation(rows.X, rows.X)
    K.flat[:: len(K) + 1] += kernel.noise(rows)
    return cholesky(K)


def unit_diagonal(matrix: Floats, least: float = 1e-300) -> Floats:
    """The correlation. A point whose variance is not above the `least` has none with the others."""
    diagonal = matrix.diagonal()
    scale = np.where(diagonal > least, np.maximum(diagonal, least) ** -0.5, 0)
    correlation: Floats = np.clip(matrix * scale[:, None] * scale, -1, 1)
    np.fill_diagonal(correlation, 1)
    return correlation
