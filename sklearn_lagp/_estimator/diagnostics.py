"""How a fitted model did on held-out rows, in y's units."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._learning.calibrating import Checks
from .._saving import saved_as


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

    @classmethod
    def of(cls, checks: Checks, unit: float, y_std: float, rows: int, tuned: bool) -> Diagnostics:
        """`checks` and `y_std` are in the model's units, of which one is `unit` of y's."""
        among = ~checks.away
        rmse = unit * float(np.sqrt(np.mean(checks.error[among] ** 2)))
        coverage = float(checks.covered[among].mean())
        checks = replace(checks, error=unit * checks.error)
        return cls(int(among.sum()), rmse, coverage, unit * y_std, checks, rows, tuned)
