"""Evaluating a global GP."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from .._engine import engine
from .._gp.dense import unit_diagonal
from .._gp.kernel import Kernel
from .._types import Floats
from .base import Trend, TrendValues

# What a trend misses has the 32nd power of its errors' correlation, and so a sixth of their range.
# Over fresh fields, that matches the errors of averages, which the 8th power overstates.
_SQUARINGS = 5


@dataclass(frozen=True, eq=False)
class KernelExpansion(Trend):
    """Mean ``k' beta`` and variance ``variance * (sill - |root k|^2)``.

    Here k holds a point's correlations with the inducing points.
    """

    name = "subset"

    kernel: Kernel
    inducing: Floats  # (inducing points, columns)
    beta: Floats  # (inducing points,)
    root: Floats  # square, and lower triangular
    variance: float  # of the process
    #: On the variance, for detail that it misses.
    inflation: float = field(default=1.0, kw_only=True)
    #: Whether a variance that rounds below 0 counts as an error of its size. Older saved models
    #: take it as 0, and their least stds would otherwise be several times what they were.
    counts_rounding: bool = field(default=True, kw_only=True)
    #: If it has lost some rows: A and B, where the bracket has gained ``|A k|^2 - |B k|^2``.
    lost: tuple[Floats, Floats] | None = field(default=None, kw_only=True)

    def _with_inducing(self, X: Floats) -> Floats:
        return self.kernel.correlation(X, self.inducing)

    def evaluate(self, X: Floats, *, variance: bool, gradient: bool) -> TrendValues:
        own = self.inducing, self.beta, self.root
        terms = self.kernel if hasattr(self.kernel, "directions") else self.kernel.terms
        mean, explained, slope = engine().expand(terms, X, *own, variance, gradient)
        left = self.kernel.diagonal(X) - explained if variance else np.zeros(len(X))
        left = np.abs(left) if self.counts_rounding else np.maximum(left, 0)
        if variance and self.lost is not None:
            k = self._with_inducing(X)
            after, before = (((k @ root.T) ** 2).sum(axis=1) for root in self.lost)
            left += np.maximum(after - before, 0)
        slope = slope if gradient else np.zeros(X.shape)
        return TrendValues(mean, self.variance * left * self.inflation, slope)

    def covariance(self, X: Floats) -> Floats:
        explained = self._with_inducing(X) @ self.root.T
        covariance = self.variance * (self.kernel.correlation(X, X) - explained @ explained.T)
        if self.inflation > 1:  # what it misses has a short range
            finer, std = unit_diagonal(covariance), np.sqrt(covariance.diagonal().clip(0))
            for _ in range(_SQUARINGS):
                finer *= finer
            covariance += (self.inflation - 1) * finer * np.outer(std, std)
        return np.asarray(covariance)

    def rescaled(self, lengths: Floats) -> KernelExpansion:
        return self.at(self.kernel.rescaled(lengths), self.inducing / lengths)

    def at(self, kernel: Kernel, inducing: Floats) -> KernelExpansion:
        """The same function, given its kernel and its points in other units."""
        return replace(self, kernel=kernel, inducing=inducing)
