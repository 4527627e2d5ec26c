"""Minimises an expensive function under black-box constraints."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult
from scipy.stats import qmc

from .._inputs.checks import check_count, draw_seed
from .._types import Floats
from ._blackbox import BlackBox
from ._common import Box
from ._improvement import Planner

_FEWEST_FIRST = 10  # runs in the first, space-filling design; more in many inputs


def minimize(
    function: Callable[[Floats], Any],
    bounds: ArrayLike,
    constraints: Any = (),
    max_runs: int = 100,
    random_state: Any = 0,
    *,
    callback: Callable[[OptimizeResult], Any] | None = None,
    resume: OptimizeResult | None = None,
) -> OptimizeResult:
    """Minimise an expensive function in few runs, by expected improvement.

    After a small Latin hypercube, each run goes where the expected improvement, times the chance
    of meeting the constraints, is greatest. A run that raises an exception or returns NaN is
    recorded, and later runs avoid its surroundings. Ctrl-C ends the search and returns the runs so
    far.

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

    Returns
    -------
    scipy.optimize.OptimizeResult
        `x` and `fun` are the best run that meets the constraints. If none does, they are the run
        that comes nearest, by `maxcv`, and `success` is False. `X`, `objectives`, `constraints`
        and `errors` have an entry for each of the `nfev` runs; a failed run has NaN and a message.

    Examples
    --------
    >>> from sklearn_lagp import emulation
    >>> def outside_disc(x):
    ...     return x @ x - 1
    >>> found = emulation.minimize(sum, [(-2, 2), (-2, 2)], outside_disc, max_runs=22)
    >>> round(found.fun, 2)
    -1.41
    """
    box, runs = Box.of(bounds), BlackBox(function, constraints)
    budget, columns = check_count("max_runs", max_runs), len(box.low)
    if not (callback is None or callable(callback)):
        raise TypeError(f"callback must be callable or None, got {callback!r}.")
    if resume is not None:
        runs.resume(resume, columns)
    rng, stopped = np.random.default_rng(draw_seed(random_state)), None
    size = min(max(_FEWEST_FIRST, 2 * box.free + 2), budget)
    first = qmc.LatinHypercube(box.free, optimization="random-cd", seed=rng).random(size)
    planner = Planner(box, rng)
    try:
        while (made := len(runs.runs)) < budget:
            U = box.places(runs.result(columns).X)
            fresh = made < size and not np.isclose(U, first[made]).all(axis=1).any()
            place = first[made] if fresh else planner.next_run(U, runs.outputs())
            runs.run(box.inputs(place[None])[0])
            if callback is not None:
                callback(runs.result(columns))
    except (KeyboardInterrupt, StopIteration):
        stopped = f"Stopped after {len(runs.runs)} runs; pass this result as resume to go on."
    except Exception as error:  # from the callback, say: the runs may have taken days
        if not runs.runs:
            raise
        stopped = f"Stopped after {len(runs.runs)} runs by {type(error).__name__}: {error}."
    result = runs.result(columns, stopped)
    if not result.success:
        warnings.warn(result.message, stacklevel=2)
    return result
