"""Whether intervals cover what they claim to."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import metrics
from .._predictors.calibration import half_width
from .._predictors.moments import INTERVALS
from .._types import Floats
from ._common import axes, check_local

_LEVELS = np.append(np.arange(1, 20) / 20, 0.99)


@dataclass(eq=False, repr=False)
class IntervalCalibrationDisplay:
    """The share of values inside central intervals, against the intervals' probability.

    Parameters
    ----------
    nominal, observed : ndarray of shape (levels,)
        The probabilities, and the shares covered.
    name : str, optional
        The curve's label.

    Attributes
    ----------
    ax_, figure_ : matplotlib Axes and Figure
        Where it was drawn.
    line_ : matplotlib Line2D
        The curve.
    """

    nominal: Floats
    observed: Floats
    name: str | None = None

    @classmethod
    def from_estimator(
        cls, estimator: Any, y: ArrayLike, *, name: str | None = None, ax: Any = None
    ) -> IntervalCalibrationDisplay:
        """Draw how a fitted local regressor's intervals cover its training `y`, each left out."""
        check_local(estimator)
        outputs, observed = estimator._outputs, []
        latent = outputs.leave_out(INTERVALS)
        for level in _LEVELS:
            lower, upper = outputs.interval(latent, level, noisy=True)
            # The Gaussian that has this interval.
            std = (upper - lower) / 2 / half_width(np.array(np.inf), level)
            observed.append(metrics.coverage(y, (lower + upper) / 2, std, level=level))
        return cls(_LEVELS.copy(), np.array(observed), name).plot(ax)

    @classmethod
    def from_predictions(
        cls,
        y_true: ArrayLike,
        mean: ArrayLike,
        std: ArrayLike,
        df: ArrayLike | None = None,
        *,
        name: str | None = None,
        ax: Any = None,
    ) -> IntervalCalibrationDisplay:
        """Draw the coverage of any predictions: Student-t with `df`, and otherwise Gaussian."""
        observed = [metrics.coverage(y_true, mean, std, df, level=level) for level in _LEVELS]
        return cls(_LEVELS.copy(), np.array(observed), name).plot(ax)

    def plot(self, ax: Any = None) -> IntervalCalibrationDisplay:
        """Draw on `ax`, or on new axes. Returns the display."""
        (self.ax_,) = axes(ax)
        self.figure_ = self.ax_.figure
        if not any(line.get_label() == "ideal" for line in self.ax_.lines):
            self.ax_.plot([0, 1], [0, 1], "k:", label="ideal")
        (self.line_,) = self.ax_.plot(self.nominal, self.observed, ".-", label=self.name)
        self.ax_.set(xlabel="probability of the interval", ylabel="share covered")
        self.ax_.legend(loc="lower right")
        return self
