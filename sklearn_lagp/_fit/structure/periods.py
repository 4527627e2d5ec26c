"""The coordinates for a user's kernel: standardised columns, and a circle for each period."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._baselines.base import Cycle
from ..._data.units import Circle, InputUnits
from ..._types import Floats, Ints
from ..kernel.fisher import Fit
from ..kernel.formula import Formula
from ..kernel.likelihood import Likelihood
from .cycles import best_period

_ROWS = 20_000


def given_units(
    formula: Formula, X: Floats, y: Floats, categorical: Ints, seed: int
) -> tuple[InputUnits, dict[int, Ints]]:
    """Also the two model columns of each periodic shape, by its key. `y` is standardised."""
    units = InputUnits.standard(X, (), categorical)
    if any(shape.length.value is not None for shape in formula.shapes):
        # A given length says what a step does, even in a column where the rows are all alike.
        units = InputUnits.given(X, np.where(X.min(axis=0) < X.max(axis=0), units.width, 1.0))
    chosen = np.random.default_rng([seed, 4]).choice(len(y), min(len(y), _ROWS), replace=False)
    Z, cycles, columns = units.apply(X[chosen]), list[Cycle](), {}
    periodic = [(shape, shape.period) for shape in formula.shapes if shape.period is not None]
    for shape, period in sorted(periodic, key=lambda pair: not pair[1].fixed):
        k = int(shape.columns[0])
        start = None if period.value is None else float(period.value[0] / units.width[k])
        bounds = np.array([0, np.inf]) if period.bounds is None else period.bounds[:, 0]
        columns[shape.key] = X.shape[1] + 2 * len(cycles) + np.arange(2)
        if period.fixed and start is not None:
            cycles.append(Cycle(k, start, np.arange(1, 6)))
        else:
            cycles.append(best_period(Z, y[chosen], k, start, bounds / units.width[k], cycles))
    circles = tuple(Circle(cycle.column, cycle.period) for cycle in cycles)
    return replace(units, circles=circles, lengths=np.ones(X.shape[1] + 2 * len(circles))), columns


def circle_errors(fit: Fit, formula: Formula, units: InputUnits, X: Floats) -> Floats:
    """The standard error of each circle's log period. `X` holds the rows in the user's units."""
    periods = [shape.period for shape in formula.shapes if shape.period is not None]
    errors = np.zeros(len(periods))
    for c in range(sum(period.fixed for period in periods), len(periods)):  # the fixed come first

        def stretched(by: float, c: int = c) -> Likelihood:
            circles = list(units.circles)
            circles[c] = Circle(circles[c].column, circles[c].period * np.exp(by))
            return fit.likelihood.at(replace(units, circles=tuple(circles)).apply(X))

        turns = np.ptp(fit.likelihood.rows.X[:, units.circles[c].column]) / units.circles[c].period
        errors[c] = fit.standard_error(stretched, 0.01 / max(turns, 1))
    return errors
