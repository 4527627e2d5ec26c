"""Evaluating a global GP."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from .._core import native
from .._dense import Hyperparameters
from .._types import Floats, Ints

_T = TypeVar("_T", bound="Trend")
_BATCH = 1 << 16  # rows between chances for Ctrl-C


@dataclass(frozen=True, eq=False)
class Trend(ABC):
    """Mean ``k' beta`` and variance ``variance * (1 - |root k|^2)``, with k at the centres."""

    hyper: Hyperparameters
    centres: Floats  # in lengthscales
    beta: Floats
    root: Floats  # lower triangular
    variance: float

    def _scaled(self, X: Floats) -> Floats:
        return X / np.sqrt(self.hyper.theta)

    def _correlation(self, X: Floats) -> Floats:
        return native.correlation(self.hyper.kernel, self._scaled(X), self.centres, False)

    def _expand(self, X: Floats, explained: bool, gradient: bool) -> tuple[Floats, Floats, Floats]:
        kernel, Z = self.hyper.kernel, self._scaled(X)
        return native.expand(kernel, Z, self.centres, self.beta, self.root, explained, gradient)

    def mean(self, X: Floats) -> Floats:
        parts = range(0, len(X), _BATCH)
        return np.concatenate([self._expand(X[i : i + _BATCH], False, False)[0] for i in parts])

    def evaluate(
        self, X: Floats, *, variance: bool, gradient: bool
    ) -> tuple[Floats, Floats, Floats]:
        """The mean, variance and gradient. Those not asked for are zero."""
        mean, explained, slope = self._expand(X, variance, gradient)
        return (
            mean,
            self.variance * np.maximum(1 - explained, 0) if variance else np.zeros(len(X)),
            self._scaled(slope) if gradient else np.zeros(X.shape),
        )

    def covariance(self, X: Floats) -> Floats:
        Z, explained = self._scaled(X), self._correlation(X) @ self.root.T
        prior = native.correlation(self.hyper.kernel, Z, Z, False)
        return self.variance * (prior - explained @ explained.T)

    def rescaled(self: _T, lengths: Floats) -> _T:
        """The same function of ``X / lengths``."""
        return replace(self, hyper=replace(self.hyper, theta=self.hyper.theta / lengths**2))

    def absorbed_noise(self, design: Ints) -> Floats | float:
        """The sum of squares of noise that the trend has fitted, at each design's rows."""
        return 0.0

    @abstractmethod
    def leave_out(
        self, X: Floats, residual: Floats, rows: Ints, design: Ints, weights: Floats
    ) -> tuple[Floats, Floats]:
        """What predicting each row would gain in mean and variance, had the trend not seen it.

        `X` and `residual` cover all training rows; `weights` are those of each row's design.
        """
