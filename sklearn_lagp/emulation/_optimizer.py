"""Minimisation by asking for runs and telling their results."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult
from scipy.spatial.distance import cdist
from scipy.stats import qmc

from .._inputs.checks import check_count, is_word
from .._saving.records import decode, encode
from .._types import Floats
from ._arguments import check_batch, check_points, distinct, generator, real_numbers, warn_if_fewer
from ._improvement import Planner
from ._space import Space

_FEWEST_FIRST = 10  # runs in the first, space-filling design; more in many inputs
_SAME_RUN = 0.01  # of the box's side: a told run this near a pending one is that one, rounded


def first_design_size(space: Space) -> int:
    return max(_FEWEST_FIRST, 2 * space.free + 2)


class Optimizer:
    """Minimise an expensive function in batches of runs that you make yourself.

    After a Latin hypercube, each run goes where the expected improvement, times the chance of a
    valid run, is greatest, given the runs that are pending. It can be pickled between batches.

    Parameters
    ----------
    bounds : array-like of shape (inputs, 2), scipy.optimize.Bounds or dict
        Each input's low and high, or its `Real`, `Integer` or `Categorical`. With those, or with a
        dictionary by name, runs are data frames.
    noisy : bool or "auto", default="auto"
        Whether a repeated run would give another result. With "auto", repeated runs decide. Until
        there is one, a function with an `Integer` or `Categorical` counts as exact. Otherwise the
        model decides, and if it sees noise it asks for the best run again.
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
        self._space = Space.of(bounds)
        self._noisy = None if isinstance(noisy, str) else bool(noisy)
        self._size = None if initial_runs is None else check_count("initial_runs", initial_runs)
        self._rng = generator(random_state)
        self._first: Floats | None = None  # the first design, in the unit cube
        self._X = self._pending = np.empty((0, len(self._space.low)))
        self._outputs = np.empty((0, 1))  # the objective and then the constraints; NaN if it failed
        self._planner = Planner(self._space, self._noisy)

    def __getstate__(self) -> Any:
        return encode({name: value for name, value in vars(self).items() if name != "_planner"})

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(decode(state))
        if "_ends" in state:  # up to format 11
            self._space = Space(*state["_ends"], names=state["_names"])  # type: ignore[misc]
        self._planner = Planner(self._space, self._noisy)

    @property
    def pending(self) -> Any:
        """The runs that were asked for, and whose results have not been told."""
        return self._space.table(self._pending.copy())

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
            The inputs of each. There are fewer, with a warning, once a finite space is used up.
        """
        check_batch(count)
        space = self._space
        waiting = self._pending if pending is None else self._runs("pending", pending)
        if self._first is None:
            size = self._size or max(first_design_size(space), count * (not len(self._X)))
            design = qmc.LatinHypercube(space.free, optimization="random-cd", seed=self._rng)
            first = space.places(space.inputs(design.random(size)))
            self._first = first[distinct(first)]
        U, queued = space.places(self._X), space.places(waiting)
        made = np.vstack([U, queued])
        first = self._first[len(made) :]
        first = first[cdist(first, made).min(axis=1, initial=1) > 1e-6][:count]
        queued = np.vstack([queued, first])
        later = self._planner.next_runs(U, self._outputs, queued, count - len(first), self._rng)
        runs = space.inputs(np.vstack([first, later]))
        again, told = np.nonzero(cdist(space.places(runs), U) < 1e-12)
        runs[again] = self._X[told]  # a run that is asked for again must be the same to the bit
        warn_if_fewer(len(runs), count)
        self._pending = np.vstack([waiting, runs])
        return space.table(runs)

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
        waiting, space = self._pending, self._space
        for run in space.places(runs):
            steps = (np.abs(space.places(waiting) - run) * space.cells.clip(1)).max(axis=1)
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
        X, table = self._space.table(self._X.copy()), self._outputs.copy()
        best, values, noisy = self._planner.best(self._space.places(self._X), table)
        violation = np.inf if best is None else float(values[best, 1:].max(initial=0))
        words = [f"Made {len(X)} runs{'' if self._left() else ': all that there are'}."]
        if violation > 0:
            words.append("None gave a result." if best is None else "None met the constraints.")
        if failures := np.isnan(table[:, 0]).sum():
            words.append(f"{failures} failed.")
        return OptimizeResult(
            x=None if best is None else self._row(X, best),
            fun=np.inf if best is None else float(values[best, 0]),
            maxcv=violation,
            success=violation <= 0,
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

    def _left(self) -> float:
        return self._planner.left(self._space.places(self._X), self._outputs)

    def _row(self, table: Any, k: int) -> Any:
        """Each input keeps its own type."""
        table = table.astype(object) if np.any(self._space.whole) else table
        return getattr(table, "iloc", table)[k].copy()

    def _runs(self, name: str, X: Any) -> Floats:
        space, low, high = self._space, self._space.low, self._space.high
        runs = check_points(name, X, len(low), space.names, space.levels)
        for k in np.flatnonzero(space.whole & (runs % 1).any(axis=0)):
            raise ValueError(f"Input {k} is an Integer, but {name} has fractions. Round them.")
        for k in np.flatnonzero((low == high) & ~np.isclose(runs, low).all(axis=0)):
            cure = "Leave out those runs, or give it a range."
            raise ValueError(f"The bounds fix input {k} at {low[k]:g}, unlike {name}. {cure}")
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
