"""What a fitted model keeps of the likelihood's maximum, and of the curvature around it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import linalg

from .._gp.kernel import Kernel
from .._saving import saved_as
from .._types import Floats
from .fisher import Fit, evaluate
from .likelihood import Likelihood
from .vecchia import GAUSSIAN_TAILS, VecchiaLikelihood

_VAGUE = 10.0  # the standard error, in the logs, of what the data say nothing about


@saved_as("estimates")
@dataclass(frozen=True, eq=False)
class Estimates:
    """In standard units, after any warps, rotation and baseline."""

    kernel: Kernel  # of y itself, whichever finalist predicts
    errors: Floats  # R, where R R' is the covariance of the logs of the kernel's values
    converged: bool = True
    #: Standard errors: in radians for each pair of rotated columns, and of each log period.
    angle_errors: Floats = field(default_factory=lambda: np.empty(0))
    period_errors: Floats = field(default_factory=lambda: np.empty(0))

    @classmethod
    def of(cls, fit: Fit) -> Estimates:
        kernel, directions = fit.kernel, fit.directions
        if isinstance(fit.likelihood, VecchiaLikelihood):  # the variance is that of all the errors
            gaussian = replace(fit.likelihood, tails=GAUSSIAN_TAILS)
            kernel = evaluate(gaussian, kernel, fit.freedom, slopes=False).kernel
        values, vectors = linalg.eigh(directions.T @ fit.information @ directions)
        errors = directions @ vectors / np.sqrt(np.maximum(values, _VAGUE**-2))
        return cls(kernel, errors, fit.converged)


def standard_error(fit: Fit, moved: Callable[[float], Likelihood], step: float) -> float:
    """Of a number that is no value of the kernel, from the loss when it is `moved` by a step."""
    losses = [evaluate(moved(by), fit.kernel, fit.freedom, False).loss for by in (-step, 0, step)]
    return float(max(np.dot(losses, [1, -2, 1]) / step**2, _VAGUE**-2) ** -0.5)
