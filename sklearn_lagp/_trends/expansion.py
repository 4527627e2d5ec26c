"""Evaluating a global GP."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from .._engine import engine
from .._gp.kernel import Kernel
from .._types import Floats
from .base import Trend, TrendValues

CENTRE_JITTER = 1e-11  # lets the centres' correlation factor, however smooth the kernel


def centre_correlation(kernel: Kernel, centres: Floats) -> Floats:
    """With jitter."""
    K = kernel.correlation(centres, centres)
    K.flat[:: len(K) + 1] += CENTRE_JITTER * kernel.diagonal(centres)
    return K


@dataclass(frozen=True, eq=False)
class KernelExpansion(Trend):
    """Mean ``k' beta`` and variance ``variance * (sill - |root k|^2)``.

    Here k holds a point's correlations with the centres.
    """

    name = "subset"

    kernel: Kernel
    centres: Floats  # (centres, columns)
    beta: Floats  # (centres,)
    root: Floats  # (centres, centres), lower triangular
    variance: float  # of the process
    #: A variance that rounds below 0 shows an error of its size. This says whether it then counts
    #: as that size, and not as 0.
    counts_rounding: bool = field(default=False, kw_only=True)

    def _with_centres(self, X: Floats) -> Floats:
        return self.kernel.correlation(X, self.centres)

    def evaluate(self, X: Floats, *, variance: bool, gradient: bool) -> TrendValues:
        mean, explained, slope = engine().expand(
            self.kernel.terms, X, self.centres, self.beta, self.root, variance, gradient
        )
        left = self.kernel.diagonal(X) - explained if variance else np.zeros(len(X))
        left = np.abs(left) if self.counts_rounding else np.maximum(left, 0)
        return TrendValues(mean, self.variance * left, slope if gradient else np.zeros(X.shape))

    def covariance(self, X: Floats) -> Floats:
        explained = self._with_centres(X) @ self.root.T
        return self.variance * (self.kernel.correlation(X, X) - explained @ explained.T)

    def rescaled(self, lengths: Floats) -> KernelExpansion:
        return replace(self, kernel=self.kernel.rescaled(lengths), centres=self.centres / lengths)
