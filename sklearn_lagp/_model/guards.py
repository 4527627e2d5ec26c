"""Keeps predictions sane where a local GP cannot know better. Classic mode has no guards."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._inputs.replicates import Observations
from .._saving import saved_as
from .._types import Floats

#: A variance is a difference of numbers the size of y's, which is 1. Below this it is rounding.
LEAST_VARIANCE = float(np.finfo(float).eps)


@saved_as("guards")
@dataclass(frozen=True, eq=False)
class Guards:
    """Limits on the mean, and a floor under the variance."""

    mean_limits: tuple[float, float]  # it may leave the range of y by as much again
    middle: Floats  # of the data's box
    inverse_sides: Floats  # 1 / its sides, or 0 for a constant column

    @classmethod
    def of(cls, rows: Observations) -> Guards:
        y, low, high = rows.y, rows.X.min(axis=0), rows.X.max(axis=0)
        limits = float(y.min() - np.ptp(y)), float(y.max() + np.ptp(y))
        return cls(limits, (low + high) / 2, (high > low) / np.maximum(high - low, 1e-50))

    def least_variance(self, X: Floats) -> Floats:
        """Rises to y's own variance outside the box, however flat the nearest rows are."""
        outside = np.maximum(np.abs(X - self.middle) * self.inverse_sides - 0.5, 0)
        return np.asarray(LEAST_VARIANCE + np.expm1(-(outside**2).sum(axis=1)) ** 2)
