"""What a fitted model keeps of its fit: the likelihood's estimates, and the held-out errors."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from .._gp.kernel import Kernel
from .._saving import saved_as
from .._types import Flags, Floats

_STEP = 1e-5  # in standard errors, for a difference


@saved_as("estimates")
@dataclass(frozen=True, eq=False)
class Estimates:
    """The estimated kernel and its standard errors.

    They are in standard units, after any warps, rotation and baseline.
    """

    kernel: Kernel  # of y itself, whichever candidate predicts
    errors: Floats  # R, where R R' is the covariance of the logs of the kernel's values
    converged: bool = True
    #: Standard errors: in radians for each pair of rotated columns, and of each log period.
    angle_errors: Floats = field(default_factory=lambda: np.empty(0))
    period_errors: Floats = field(default_factory=lambda: np.empty(0))

    def errors_of(self, function: Callable[[Kernel], Floats]) -> Floats:
        """As `errors`, for some numbers that follow from the kernel, by the delta method."""
        steps = [function(self.kernel.moved(_STEP * each)) for each in self.errors.T]
        return np.asarray((np.transpose(steps) - function(self.kernel)[:, None]) / _STEP)

    def of_output(self, output: int, period_errors: Floats, angle_errors: Floats) -> Estimates:
        """One output's part of a joint model, which learns no periods or angles itself."""
        errors = self.errors_of(lambda kernel: np.log(kernel.of_output(output).values()))
        kernel = self.kernel.of_output(output)
        return Estimates(kernel, errors, self.converged, angle_errors, period_errors)


@saved_as("checks")
@dataclass(frozen=True, eq=False)
class Checks:
    """How held-out sites fared, each under a calibration that was fitted to other sites."""

    away: Flags  # whether it was hidden in a block, and not held out alone
    distance: Floats  # to the nearest row that it could use, in lengthscales
    error: Floats
    covered: Flags  # by its 95% interval


@saved_as("diagnostics")
@dataclass(frozen=True, eq=False)
class Diagnostics:
    """The count, RMSE and 95% coverage of leave-one-out predictions, and the errors behind them.

    Formats 1 and 2 hold only the first three fields.
    """

    rows: int
    rmse: float
    coverage: float
    y_std: float | None = None
    checks: Checks | None = None
    fitted_rows: int | None = None  # how many training rows there were at the time
    tuned: bool = False  # whether the rows were so few that the held-out ones tuned the model too
