"""Minimises an expensive function under black-box constraints."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from numbers import Integral
from typing import Any

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint, OptimizeResult

from .._inputs.checks import check_count
from .._inputs.warn import warn
from .._types import Floats
from ._arguments import real_numbers
from ._optimizer import Optimizer, first_design_size
from ._space import Space

_Function = Callable[[Any], Any]


def minimize(
    function: _Function,
    bounds: Any,
    constraints: Any = (),
    max_runs: int = 100,
    random_state: Any = 0,
    *,
    callback: Callable[[OptimizeResult], Any] | None = None,
    resume: OptimizeResult | None = None,
    noisy: bool | str = "auto",
) -> OptimizeResult:
    """Minimise an expensive function in few runs, by expected improvement.

    It makes the runs that an `Optimizer` asks for, one at a time. A run that raises an exception or
    returns NaN is recorded, and later runs avoid its surroundings. Ctrl-C ends the search and
    returns the runs so far.

    Parameters
    ----------
    function : callable
        Takes an array of shape (inputs,), and returns a number. If `bounds` holds a `Real`,
        `Integer` or `Categorical`, it takes a pandas Series of the inputs by name.
    bounds : array-like of shape (inputs, 2), scipy.optimize.Bounds or dict
        As in `Optimizer`.
    constraints : callable, SciPy constraint, list of those, or int, default=()
        A callable returns one or more numbers that must be **at most 0**, as in R's laGP. SciPy's
        constraint objects and "ineq" dictionaries keep SciPy's meaning. An integer says that
        `function` returns its value followed by that many constraint values.
    max_runs : int, default=100
        The number of runs, counting any that are resumed. It stops early if none is left to make.
    random_state : int, generator or None, default=0
        Seeds the first design and the searches.
    callback : callable, optional
        Is given the result so far after each run, and may raise StopIteration to end the search.
    resume : OptimizeResult, optional
        An earlier result for the same problem, whose runs are not repeated.
    noisy : bool or "auto", default="auto"
        As in `Optimizer`.

    Returns
    -------
    scipy.optimize.OptimizeResult
        As from `Optimizer.result`, and with `errors`: for each run, None or why it failed.

    Examples
    --------
    >>> from sklearn_lagp import emulation
    >>> def outside_disc(x):
    ...     return x @ x - 1
    >>> best = emulation.minimize(sum, [(-2, 2), (-2, 2)], outside_disc, max_runs=22)
    >>> round(best.fun, 2)
    -1.41
    """
    space, simulator = Space.of(bounds), _black_box(function, constraints)
    budget, columns = check_count("max_runs", max_runs), len(space.low)
    if not (callback is None or callable(callback)):
        raise TypeError(f"callback must be callable or None, got {callback!r}.")
    if isinstance(bounds, Mapping) and all(map(np.iterable, bounds.values())):  # plain pairs
        bounds = np.column_stack([space.low, space.high])
    size = min(first_design_size(space), budget)
    optimizer = Optimizer(bounds, noisy=noisy, initial_runs=size, random_state=random_state)
    errors: list[str | None] = []
    if resume is not None:
        if not (isinstance(resume, dict) and np.shape(resume.get("X", ()))[1:] == (columns,)):
            raise ValueError(f"resume must be a result of minimize on the same {columns} inputs.")
        optimizer.tell(resume["X"], resume["objectives"], resume["constraints"])
        errors = list(resume.get("errors", [None] * len(resume["X"])))

    def so_far(stopped: str | None = None) -> OptimizeResult:
        result, first = optimizer.result(), next(filter(None, errors), None)
        words = filter(None, [stopped, result.message, first and f"The first: {first}"])
        result.update(message=" ".join(words), success=result.success and not stopped)
        return OptimizeResult(result, errors=errors + [None] * (result.nfev - len(errors)))

    stopped = None
    try:
        while len(errors) < budget and optimizer._left():
            X = optimizer.ask()
            outputs, error = simulator(optimizer._row(X, 0), optimizer._width, not errors)
            optimizer.tell(X, outputs[:1], outputs[None, 1:])
            errors.append(error)
            if callback is not None:
                callback(so_far())
    except (KeyboardInterrupt, StopIteration):
        stopped = f"Stopped after {len(errors)} runs; pass this result as resume to go on."
    except Exception as error:  # from the callback, say: the runs may have taken days
        if not errors:
            raise
        stopped = f"Stopped after {len(errors)} runs by {type(error).__name__}: {error}."
    if not (result := so_far(stopped)).success:
        warn(result.message)
    return result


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
        raise ValueError("No run would meet an equality constraint. Give it a narrow range.")

    def excesses(x: Floats) -> Floats:
        value = np.ravel(constraint.fun(x))
        value, low, high = np.broadcast_arrays(value, constraint.lb, constraint.ub)
        below, above = np.isfinite(low), np.isfinite(high)
        return np.append(low[below] - value[below], value[above] - high[above])

    return excesses


def _black_box(function: _Function, constraints: Any) -> Callable[..., tuple[Floats, str | None]]:
    if not callable(function):
        raise TypeError(f"function must be callable, got {function!r}.")
    returned = 0  # constraints that `function` itself returns
    if isinstance(constraints, Integral) and int(constraints) >= 0:
        returned, constraints = int(constraints), ()
    listed = constraints if isinstance(constraints, list | tuple) else [constraints]
    others = [_at_most_zero(each) for each in listed if each is not None]

    def run(x: Any, width: int | None, is_first: bool) -> tuple[Floats, str | None]:
        """The objective and then the constraints, which are `width` in all; or NaN, and why."""
        try:
            first = function(x.copy())
            parts = list(first) if isinstance(first, tuple | list) else [first]
            own = np.concatenate([real_numbers(part).ravel() for part in parts])
            rest = [real_numbers(each(x.copy())).ravel() for each in others]
        except Exception as error:
            return np.full(1, np.nan), f"{type(error).__name__}: {error}"
        outputs = np.concatenate([own, *rest])
        if not np.isfinite(outputs).all():
            return np.full(1, np.nan), "It returned NaN, infinity or no real number."
        if len(own) == 1 + returned and width in (None, len(outputs)):
            return outputs, None
        fault = (
            f"It returned {len(own)} values, with {len(outputs) - len(own)} from constraints. "
            "If function returns constraints too, give their number as constraints."
        )
        if is_first:  # later, raising would lose the runs that are done
            raise ValueError(f"function must return {1 + returned} numbers. {fault}")
        return np.full(1, np.nan), fault

    return run
