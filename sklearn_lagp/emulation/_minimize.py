"""Minimises an expensive function under black-box constraints."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from .._inputs.checks import check_count
from .._inputs.warn import warn
from .._types import Floats
from ._arguments import Box
from ._blackbox import BlackBox
from ._optimizer import Optimizer, first_design_size


def minimize(
    function: Callable[[Floats], Any],
    bounds: ArrayLike,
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
        Takes an array of shape (inputs,), and returns a number.
    bounds : array-like of shape (inputs, 2), or scipy.optimize.Bounds
        Each input's low and high.
    constraints : callable, SciPy constraint, list of those, or int, default=()
        A callable returns one or more numbers that must be **at most 0**, as in R's laGP. SciPy's
        constraint objects and "ineq" dictionaries keep SciPy's meaning. An integer says that
        `function` returns its value followed by that many constraint values.
    max_runs : int, default=100
        The number of runs, counting any that are resumed.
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
    box, simulator = Box.of(bounds), BlackBox(function, constraints)
    budget, columns = check_count("max_runs", max_runs), len(box.low)
    if not (callback is None or callable(callback)):
        raise TypeError(f"callback must be callable or None, got {callback!r}.")
    ends, size = np.column_stack([box.low, box.high]), min(first_design_size(box), budget)
    optimizer = Optimizer(ends, noisy=noisy, initial_runs=size, random_state=random_state)
    errors: list[str | None] = []
    if resume is not None:
        if not (isinstance(resume, dict) and np.shape(resume.get("X", ()))[1:] == (columns,)):
            raise ValueError(f"resume must be a result of minimize on the same {columns} inputs.")
        optimizer.tell(resume["X"], resume["objectives"], resume["constraints"])
        errors = list(resume.get("errors", [None] * len(resume["X"])))

    def so_far(stopped: str | None = None) -> OptimizeResult:
        result = optimizer._result(stopped, next(filter(None, errors), None))
        return OptimizeResult(result, errors=errors + [None] * (result.nfev - len(errors)))

    stopped = None
    try:
        while len(errors) < budget:
            X = optimizer.ask()
            outputs, error = simulator.run(X[0], optimizer._width, not errors)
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
