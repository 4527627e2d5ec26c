"""Runs the user's function and constraints."""

from __future__ import annotations

from collections.abc import Callable
from numbers import Integral
from typing import Any

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint

from .._types import Floats
from ._arguments import real_numbers

_Function = Callable[[Floats], Any]


def _at_most_zero(constraint: Any) -> _Function:
    """A function whose values are all at most 0 where the constraint holds."""
    if isinstance(constraint, dict) and callable(constraint.get("fun")):
        function, extra = constraint["fun"], constraint.get("args", ())
        high = np.inf if constraint.get("type") == "ineq" else 0
        constraint = NonlinearConstraint(lambda x: function(x, *extra), 0, high)
    if isinstance(constraint, LinearConstraint):
        constraint = NonlinearConstraint(constraint.A.dot, constraint.lb, constraint.ub)
    if callable(constraint):
        return constraint  # type: ignore[no-any-return]
    if not isinstance(constraint, NonlinearConstraint):
        raise TypeError(
            "Each constraint must be a function that is at most 0 where it holds, or one of "
            f"SciPy's constraints; got {constraint!r}."
        )
    if np.any(np.greater_equal(constraint.lb, constraint.ub)):
        raise ValueError(
            "No run would meet an equality constraint exactly. Give it a narrow range."
        )

    def excesses(x: Floats) -> Floats:
        value, low, high = np.broadcast_arrays(
            np.ravel(constraint.fun(x)), constraint.lb, constraint.ub
        )
        below, above = np.isfinite(low), np.isfinite(high)
        return np.append(low[below] - value[below], value[above] - high[above])

    return excesses


class BlackBox:
    def __init__(self, function: _Function, constraints: Any) -> None:
        if not callable(function):
            raise TypeError(f"function must be callable, got {function!r}.")
        self.returned = 0  # constraints that `function` itself returns
        if isinstance(constraints, Integral) and int(constraints) >= 0:
            self.returned, constraints = int(constraints), ()
        listed = constraints if isinstance(constraints, list | tuple) else [constraints]
        self.function = function
        self.constraints = [_at_most_zero(each) for each in listed if each is not None]

    def run(self, x: Floats, width: int | None, is_first: bool) -> tuple[Floats, str | None]:
        """The objective and then the constraints, which are `width` in all; or NaN, and why."""
        try:
            first = self.function(x.copy())
            parts = list(first) if isinstance(first, tuple | list) else [first]
            own = np.concatenate([real_numbers(part).ravel() for part in parts])
            rest = [real_numbers(each(x.copy())).ravel() for each in self.constraints]
        except Exception as error:
            return np.full(1, np.nan), f"{type(error).__name__}: {error}"
        outputs = np.concatenate([own, *rest])
        if not np.isfinite(outputs).all():
            return np.full(1, np.nan), "It returned NaN, infinity or no real number."
        if len(own) == 1 + self.returned and width in (None, len(outputs)):
            return outputs, None
        fault = (
            f"It returned {len(own)} values, with {len(outputs) - len(own)} from constraints. "
            "If function returns constraints too, give their number as constraints."
        )
        if is_first:  # later, raising would lose the runs that are done
            raise ValueError(f"function must return {1 + self.returned} numbers. {fault}")
        return np.full(1, np.nan), fault
