"""Scales the predictive std so that intervals cover held-out rows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from .._saving import saved_as
from .._types import Floats

COVERAGE = 0.95
_FEWEST_IN_GAPS = 100  # held-out rows; fewer do not show a 95% quantile


def half_width(df: Floats, coverage: float) -> Floats:
    """Half the central Student-t interval, in standard deviations. `df` is above 2, or infinite."""
    distinct, inverse = np.unique(np.minimum(df, 1e15), return_inverse=True)
    width = -special.stdtrit(distinct, (1 - coverage) / 2) * np.sqrt(1 - 2 / distinct)
    return np.asarray(width[inverse].reshape(df.shape))


def _covering_factor(ratio: Floats) -> float:
    """The factor that covers, pulled toward 1 where there are too few rows to tell."""
    if not ratio.any():
        return 1.0
    level = min(1.0, COVERAGE * (1 + 1 / len(ratio)))
    factor = float(np.clip(np.quantile(ratio, level), 1e-2, 1e3))
    return float(factor ** (1.0 if factor > 1 else len(ratio) / (len(ratio) + 50)))


@saved_as("calibration")
@dataclass(frozen=True)
class Calibration:
    """A factor for sites among the data and one for sites in gaps, blended by `reach`.

    A site's reach is the log squared distance to the first row of its design.
    """

    reach: tuple[float, float] = (0.0, 1.0)
    factor: tuple[float, float] = (1.0, 1.0)

    def __call__(self, reach: Floats) -> Floats:
        return np.asarray(np.interp(reach, self.reach, self.factor))

    def widened(self, rows: int, parameters: int) -> Calibration:
        """By Akaike's final prediction error: rows that set the parameters flatter them."""
        factor = float(np.sqrt((rows + parameters) / max(rows - parameters, rows / 4)))
        return Calibration(self.reach, (self.factor[0] * factor, self.factor[1] * factor))

    @classmethod
    def among_rows(cls, ratio: Floats) -> Calibration:
        """`ratio` is the factor that each held-out row needs."""
        factor = _covering_factor(ratio)
        return cls(factor=(factor, factor))

    @classmethod
    def with_gaps(
        cls, ratio: Floats, reach: Floats, gap_ratio: Floats, gap_reach: Floats
    ) -> Calibration:
        edge = float(np.quantile(reach, 0.9))
        beyond = gap_reach > edge
        if beyond.sum() < _FEWEST_IN_GAPS:
            return cls.among_rows(ratio)
        knots = edge, float(np.median(gap_reach[beyond]))
        near, far = _covering_factor(ratio), _covering_factor(gap_ratio[beyond])
        near *= _covering_factor(ratio / cls(knots, (near, far))(reach))
        return cls(knots, (near, far))
