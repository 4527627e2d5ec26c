"""Runs the user's function and constraints, and keeps the record of every run."""

from __future__ import annotations

from collections.abc import Callable
from numbers import Integral
from typing import Any

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint, OptimizeResult

from .._types import Floats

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


def _numbers(values: Any) -> Floats:
    """A root of a negative number, or a masked value, is no result."""
    found = np.ma.ravel(values)
    if np.iscomplexobj(found):
        found = np.ma.masked_where(found.imag != 0, found.real)
    return np.asarray(np.ma.filled(found.astype(np.float64), np.nan))


class BlackBox:
    """A run's outputs are the objective and then the constraints; None if it failed."""

    def __init__(self, function: _Function, constraints: Any) -> None:
        if not callable(function):
            raise TypeError(f"function must be callable, got {function!r}.")
        self.returned = 0  # constraints that `function` itself returns
        if isinstance(constraints, Integral) and int(constraints) >= 0:
            self.returned, constraints = int(constraints), ()
        listed = constraints if isinstance(constraints, list | tuple) else [constraints]
        self.function = function
        self.constraints = [_at_most_zero(each) for each in listed if each is not None]
        self.runs: list[tuple[Floats, Floats | None, str | None]] = []  # inputs, outputs, error

    def resume(self, earlier: Any, columns: int) -> None:
        if not (isinstance(earlier, dict) and np.shape(earlier.get("X", ()))[1:] == (columns,)):
            raise ValueError(f"resume must be a result of minimize on the same {columns} inputs.")
        table = np.column_stack([earlier["objectives"], earlier["constraints"]])
        for x, outputs, error in zip(earlier["X"], table, earlier["errors"], strict=True):
            self.runs.append((np.array(x), None if error else outputs, error))

    def run(self, x: Floats) -> None:
        try:
            first = self.function(x.copy())
            parts = list(first) if isinstance(first, tuple | list) else [first]
            own = np.concatenate([_numbers(part) for part in parts])
            rest = [_numbers(each(x.copy())) for each in self.constraints]
        except Exception as error:
            self.runs.append((x, None, f"{type(error).__name__}: {error}"))
            return
        outputs, known = np.concatenate([own, *rest]), self.outputs()
        fault = None
        if not np.isfinite(outputs).all():
            fault = "It returned NaN, infinity or no real number."
        elif len(own) != 1 + self.returned or (
            np.isfinite(known).any() and len(outputs) != len(known.T)
        ):
            fault = (
                f"It returned {len(own)} values, with {len(outputs) - len(own)} from constraints. "
                "If function returns constraints too, give their number as constraints."
            )
            if not self.runs:  # later, raising would lose the runs that are done
                raise ValueError(f"function must return {1 + self.returned} numbers. {fault}")
        self.runs.append((x, None if fault else outputs, fault))

    def outputs(self) -> Floats:
        """(runs, outputs), with NaN for the runs that failed."""
        width = max((len(each) for _, each, _ in self.runs if each is not None), default=1)
        rows = [np.full(width, np.nan) if each is None else each for _, each, _ in self.runs]
        return np.reshape(rows, (-1, width))

    def result(self, columns: int, stopped: str | None = None) -> OptimizeResult:
        """`stopped` says why it ended early, if it did."""
        X = np.reshape([run[0] for run in self.runs], (-1, columns))
        table, errors = self.outputs(), [run[2] for run in self.runs]
        violation = table[:, 1:].max(axis=1, initial=0)
        done = np.flatnonzero(np.isfinite(table[:, 0]))
        best = min(done, key=lambda i: (violation[i], table[i, 0]), default=None)
        feasible = best is not None and bool(violation[best] <= 0)
        words = [stopped or f"Made {len(X)} runs."]
        if not feasible:
            words.append("None met the constraints." if len(done) else "None gave a result.")
        if failures := [error for error in errors if error]:
            words.append(f"{len(failures)} failed; the first with: {failures[0]}")
        return OptimizeResult(
            x=None if best is None else X[best],
            fun=np.inf if best is None else float(table[best, 0]),
            maxcv=np.inf if best is None else float(violation[best]),
            success=feasible and stopped is None,
            message=" ".join(words),
            nfev=len(X),
            X=X,
            objectives=table[:, 0],
            constraints=table[:, 1:],
            errors=errors,
        )
