"""Factors dense covariance matrices."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from .._core import native
from .._inputs.replicates import Observations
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


def factorise(kernel: Kernel, rows: Observations) -> Floats:
    """The Cholesky factor of the rows' correlation plus noise."""
    K = kernel.correlation(rows.X, rows.X)
    K.flat[:: len(K) + 1] += kernel.noise(rows)
    return cholesky(K)
