"""Minimisation by asking for runs and telling their results."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult
from scipy.spatial.distance import cdist
from scipy.stats import qmc

from .._inputs.checks import check_count, is_word
from .._types import Floats
from ._arguments import Box, as_table, check_batch, check_points, generator, real_numbers
from ._improvement import Planner

_FEWEST_FIRST = 10  # runs in the first, space-filling design; more in many inputs
_SAME_RUN = 0.01  # of the box's side: a told run this near a pending one is that one, rounded


def first_design_size(box: Box) -> int:
    return max(_FEWEST_FIRST, 2 * box.free + 2)


class Optimizer:
    """Minimise an expensive function in batches of runs that you make yourself.

    After a Latin hypercube, each run goes where the expected improvement, times the chance of a
    valid run, is greatest, given the runs that are pending. It can be pickled between batches.

    Parameters
    ----------
    bounds : array-like of shape (inputs, 2), scipy.optimize.Bounds or dict
        Each input's low and high. With a dictionary by name, runs are data frames.
    noisy : bool or "auto", default="auto"
        Whether a repeated run would give another result. With "auto", repeated runs decide. Until
        there is one, the model does, and if it sees noise it asks for the best run again.
    initial_runs : int, optional
        The size of the first design, less any runs that are told before. The default is 10 or
        twice the inputs plus 2, or the first batch if that is larger.
    random_state : int, generator or None, default=0
        Seeds the first design and the searches.

    Examples
    --------
    >>> from sklearn_lagp import emulation
    >>> optimizer = emulation.Optimizer({"width": (0, 2), "depth": (0, 2)})
    >>> for night in range(4):
    ...     runs = optimizer.ask(6)
    ...     optimizer.tell(runs, (runs["width"] - 0.5) ** 2 + (runs["depth"] - 1.2) ** 2)
    >>> optimizer.result().x.round(1).tolist()
    [0.5, 1.2]
    """

    def __init__(
        self,
        bounds: Any,
        *,
        noisy: bool | str = "auto",
        initial_runs: int | None = None,
        random_state: Any = 0,
    ) -> None:
        if not (isinstance(noisy, bool | np.bool_) or is_word(noisy, "auto")):
            raise ValueError(f"noisy must be True, False or 'auto'; got {noisy!r}.")
        box = Box.of(bounds)
        # Only plain values are kept, so that a pickle opens in later releases.
        self._ends, self._names = np.array([box.low, box.high]), box.names
        self._noisy = None if isinstance(noisy, str) else bool(noisy)
        self._size = None if initial_runs is None else check_count("initial_runs", initial_runs)
        self._rng = generator(random_state)
        self._first: Floats | None = None  # the first design, in the unit cube
        self._X = self._pending = np.empty((0, len(box.low)))
        self._outputs = np.empty((0, 1))  # the objective and then the constraints; NaN if it failed
        self._planner = Planner(self._noisy)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_planner"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _planner=Planner(state["_noisy"]))

    @property
    def pending(self) -> Any:
        """The runs that were asked for, and whose results have not been told."""
        return as_table(self._pending.copy(), self._names)

    def ask(self, count: int = 1, *, pending: ArrayLike | None = None) -> Any:
        """The next runs to make. They count as pending until their results are told.

        Parameters
        ----------
        count : int, default=1
            How many, up to 1,000.
        pending : array-like of shape (runs, inputs), optional
            All the runs that are under way, in place of the optimizer's own list.

        Returns
        -------
        ndarray or DataFrame of shape (count, inputs)
            The inputs of each.
        """
        check_batch(count)
        box = self._box
        waiting = self._pending if pending is None else self._runs("pending", pending)
        if self._first is None:
            size = self._size or max(first_design_size(box), count * (not len(self._X)))
            design = qmc.LatinHypercube(box.free, optimization="random-cd", seed=self._rng)
            self._first = design.random(size)
        U, queued = box.places(self._X), box.places(waiting)
        made = np.vstack([U, queued])
        first = self._first[len(made) :]
        first = first[cdist(first, made).min(axis=1, initial=1) > 1e-6][:count]
        later = self._planner.next_runs(
            U, self._outputs, np.vstack([queued, first]), count - len(first), self._rng
        )
        runs = box.inputs(np.vstack([first, later]))
        if len(U):  # a run that is asked for again must be the same to the bit
            again, told = np.nonzero(cdist(box.places(runs), U) < 1e-12)
            runs[again] = self._X[told]
        self._pending = np.vstack([waiting, runs])
        return as_table(runs, self._names)

    def tell(self, X: ArrayLike, y: ArrayLike, constraints: ArrayLike | None = None) -> None:
        """Record results, in any order, whether or not they were asked for.

        Parameters
        ----------
        X : array-like of shape (runs, inputs)
            The inputs. Runs outside the bounds inform the model, but cannot be the result.
        y : array-like of shape (runs,)
            The objective. NaN, None or infinity, here or in a constraint, marks a failed run.
        constraints : array-like of shape (runs,) or (runs, constraints), optional
            Values that must be **at most 0**. Every run must have the same number of them.
        """
        runs = self._runs("X", X)
        table = _results("y", y, len(runs))
        if table.shape[1] != 1:
            raise ValueError(f"y must hold one number for each run, not {table.shape[1]}.")
        if constraints is not None:
            table = np.hstack([table, _results("constraints", constraints, len(runs))])
        done, earlier = np.isfinite(table).all(axis=1), self._outputs
        if not done.any():  # a failed run need not say how many constraints there are
            table = np.empty((len(runs), earlier.shape[1]))
        elif self._width is None:
            earlier = np.full((len(earlier), table.shape[1]), np.nan)
        elif table.shape[1] != self._width:
            raise ValueError(
                f"These runs have {table.shape[1] - 1} constraints, but the earlier ones have "
                f"{self._width - 1}. Tell them again with as many."
            )
        outputs = np.vstack([earlier, np.where(np.reshape(done, (-1, 1)), table, np.nan)])
        waiting, box = self._pending, self._box
        for run in box.places(runs):
            steps = np.abs(box.places(waiting) - run).max(axis=1)
            if steps.min(initial=1) < _SAME_RUN:
                # Rounded inputs may fit several runs about as well. The oldest is then meant.
                waiting = np.delete(waiting, np.argmax(steps <= 2 * steps.min()), axis=0)
        self._X, self._outputs, self._pending = np.vstack([self._X, runs]), outputs, waiting

    def result(self) -> OptimizeResult:
        """The best run so far.

        Returns
        -------
        scipy.optimize.OptimizeResult
            `x` and `fun` are the best run that meets the constraints. If none does, they are the
            run that comes nearest, by `maxcv`, and `success` is False. If `noisy`, those go by the
            model's mean at each run, and not by its own results. `X`, `objectives` and
            `constraints` have an entry for each of the `nfev` runs, with NaN if it failed.
        """
        return self._result()

    def _result(self, stopped: str | None = None, first_error: str | None = None) -> OptimizeResult:
        """The arguments are what `minimize` adds: why it ended early, and why a run failed."""
        X, table = as_table(self._X.copy(), self._names), self._outputs.copy()
        best, values, noisy = self._planner.best(self._box.places(self._X), table)
        violation = np.inf if best is None else float(values[best, 1:].max(initial=0))
        words = [stopped or f"Made {len(X)} runs."]
        if violation > 0:
            words.append("None gave a result." if best is None else "None met the constraints.")
        if failures := np.isnan(table[:, 0]).sum():
            ending = f"; the first with: {first_error}" if first_error else "."
            words.append(f"{failures} failed{ending}")
        return OptimizeResult(
            x=None if best is None else getattr(X, "iloc", X)[best].copy(),
            fun=np.inf if best is None else float(values[best, 0]),
            maxcv=violation,
            success=violation <= 0 and not stopped,
            message=" ".join(words),
            nfev=len(X),
            noisy=noisy,
            X=X,
            objectives=table[:, 0],
            constraints=table[:, 1:],
        )

    @property
    def _width(self) -> int | None:
        """The number of outputs, once a run has given any."""
        return self._outputs.shape[1] if np.isfinite(self._outputs).any() else None

    @property
    def _box(self) -> Box:
        return Box(self._ends[0], self._ends[1], self._names)

    def _runs(self, name: str, X: Any) -> Floats:
        (low, high), runs = self._ends, check_points(name, X, self._ends.shape[1], self._names)
        for k in np.flatnonzero((low == high) & ~np.isclose(runs, low).all(axis=0)):
            raise ValueError(
                f"The bounds fix input {k} at {low[k]:g}, but {name} has other values there. Leave "
                "out those runs, or give that input a range."
            )
        return runs


def _results(name: str, values: Any, runs: int) -> Floats:
    """(runs, any)."""
    try:
        table = real_numbers(values)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must hold numbers, with NaN for a run that failed.") from None
    if table.ndim > 2 or (table.shape[:1] != (runs,) and not (runs == 1 and table.ndim < 2)):
        raise ValueError(
            f"{name} has shape {table.shape}, but X has {runs} runs. Give an entry for each, with "
            "NaN for one that failed. Nothing was recorded."
        )
    return table if table.ndim == 2 else table.reshape(runs, table.size // runs if runs else 1)
