"""Keeps predictions sane where a local GP cannot know better. Classic mode has no guards."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ._replicates import Observations
from ._types import Floats

#: A variance is a difference of numbers the size of y's, which is 1. Below this it is rounding.
LEAST_VARIANCE = float(np.finfo(float).eps)


@dataclass(frozen=True, eq=False)
class Guards:
    limits: tuple[float, float]  # of the mean: it may leave the range of y by as much again
    middle: Floats  # of the data's box
    per_width: Floats  # 1 / its sides, or 0 for a constant column

    @classmethod
    def of(cls, rows: Observations) -> Guards:
        y, low, high = rows.y, rows.X.min(axis=0), rows.X.max(axis=0)
        limits = float(y.min() - np.ptp(y)), float(y.max() + np.ptp(y))
        return cls(limits, (low + high) / 2, (high > low) / np.maximum(high - low, 1e-50))

    def least_variance(self, X: Floats) -> Floats:
        """Rises to y's own variance outside the box, however flat the nearest rows are."""
        outside = np.maximum(np.abs(X - self.middle) * self.per_width - 0.5, 0)
        return np.asarray(LEAST_VARIANCE + np.expm1(-(outside**2).sum(axis=1)) ** 2)
