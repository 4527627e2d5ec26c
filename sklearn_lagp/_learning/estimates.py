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
from .vecchia import GAUSSIAN_DF, VecchiaLikelihood

_VAGUE = 10.0  # the standard error, in the logs, of what the data say nothing about
_STEP = 1e-5  # in standard errors, for a difference


@saved_as("estimates")
@dataclass(frozen=True, eq=False)
class Estimates:
    """The estimated kernel and its standard errors.

    They are in standard units, after any warps, rotation and baseline.
    """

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
            gaussian = replace(fit.likelihood, df=GAUSSIAN_DF)
            kernel = evaluate(gaussian, kernel, fit.space, with_derivatives=False).kernel
        values, vectors = linalg.eigh(directions.T @ fit.information @ directions)
        errors = directions @ vectors / np.sqrt(np.maximum(values, _VAGUE**-2))
        return cls(kernel, errors, fit.converged)

    def errors_of(self, function: Callable[[Kernel], Floats]) -> Floats:
        """As `errors`, for some numbers that follow from the kernel, by the delta method."""
        steps = [function(self.kernel.moved(_STEP * each)) for each in self.errors.T]
        return np.asarray((np.transpose(steps) - function(self.kernel)[:, None]) / _STEP)

    def of_output(self, output: int, own: Estimates | None) -> Estimates:
        """One output's part of a joint model. Any periods were learned by its `own`."""
        errors = self.errors_of(lambda kernel: np.log(kernel.of_output(output).values()))
        found = Estimates(self.kernel.of_output(output), errors, self.converged)
        return found if own is None else replace(found, period_errors=own.period_errors)


def standard_error(fit: Fit, moved: Callable[[float], Likelihood], step: float) -> float:
    """Of a number that is no value of the kernel, from the loss when it is `moved` by a step."""
    losses = [evaluate(moved(by), fit.kernel, fit.space, False).loss for by in (-step, 0, step)]
    return float(max(np.dot(losses, [1, -2, 1]) / step**2, _VAGUE**-2) ** -0.5)
