"""Expected improvement under constraints, and the search for its peak, in the unit cube."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
from scipy import special
from scipy.spatial.distance import cdist

from .._model.results import JitterWarning
from .._types import Flags, Floats, Ints
from ._space import Space
from ._surrogate import Surrogate, learned_from

_SPREAD, _AROUND, _KEPT = 1024, 256, 8  # candidates: over the box; in each round; to search around
_ROUNDS = 4
_NEAR_FAILURE = 0.02  # of the box's side: a run this near a failed one may well fail too


def log_improvement(z: Floats) -> Floats:
    """The log of ``E max(z + N(0, 1), 0)``, which stays informative where that underflows."""
    low = np.minimum(z, 0)
    mills = np.sqrt(np.pi / 2) * special.erfcx(-low / np.sqrt(2))
    tail = np.maximum(1 + low * mills, 1 / (low**2 + 3))  # a bound, for where rounding takes over
    density = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
    body = np.maximum(z, 0) * special.ndtr(z) + np.where(z > 0, density, 1)
    return np.asarray(np.log(np.where(z > 0, body, tail / np.sqrt(2 * np.pi))) - low**2 / 2)


@contextmanager
def _crowded() -> Iterator[None]:
    """Runs crowd around the optimum, where matrices may need jitter."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", JitterWarning)
        yield


def _ranked(U: Floats, values: Floats) -> Ints:
    """The runs in the box that gave a result: by their violation, and then by their objective."""
    runs = np.flatnonzero(np.isfinite(values[:, 0]) & (np.abs(U - 0.5) <= 0.5 + 1e-9).all(axis=1))
    return runs[np.lexsort((values[runs, 0], values[runs, 1:].max(axis=1, initial=0)))]


def _differ(U: Floats, outputs: Floats) -> Flags | None:
    """Whether each output differs among replicates that gave results; None if there are none."""
    U, outputs = (each[np.isfinite(outputs[:, 0])] for each in (U, outputs))
    _, firsts, same = np.unique(U, axis=0, return_index=True, return_inverse=True)
    if len(firsts) == len(U):
        return None
    return np.asarray(~np.isclose(outputs, outputs[firsts[same.ravel()]], 1e-9, 0).all(axis=0))


@dataclass(frozen=True, eq=False)
class _Belief:
    """The runs and their surrogates. Pending runs count as predicted: the kriging believer."""

    space: Space
    U: Floats
    values: Floats  # the outputs, with the model's for any that is noisy; NaN if a run failed
    noisy: Flags  # for each output
    surrogates: list[Surrogate]
    pending: int = 0  # the last so many runs
    failure: Surrogate | None = None

    def with_pending(self, U: Floats) -> _Belief:
        """They are believed to give just what the surrogates predict."""
        if not len(U):
            return self
        values = np.column_stack([each.median(U) for each in self.surrogates])
        told = [each.given(U, y) for each, y in zip(self.surrogates, values.T, strict=True)]
        V, values = np.vstack([self.U, U]), np.vstack([self.values, values])
        return _Belief(self.space, V, values, self.noisy, told, self.pending + len(U), self.failure)

    def next_run(self, rng: np.random.Generator) -> Floats:
        space, order = self.space, _ranked(self.U, self.values)[:2]
        candidates = space.places(space.points(_SPREAD, len(self.U), rng))
        valid = len(order) and self.values[order[0], 1:].max(initial=0) <= 0
        best = float(self.values[order[0], 0]) if valid else None
        points = np.vstack([candidates, _around(space, self.U[order], rng)])
        acquisition = self._log_acquisition(points, best)
        for _ in range(_ROUNDS):
            fresh = _around(space, points[np.argsort(-acquisition, kind="stable")[:_KEPT]], rng)
            points = np.vstack([points, fresh])
            acquisition = np.append(acquisition, self._log_acquisition(fresh, best))
        run, pending = points[acquisition.argmax()], self.U[len(self.U) - self.pending :]
        if self.noisy.any() or cdist([run], pending).min(initial=1) > 1e-3:
            return np.asarray(run)
        # The best that is left is to repeat a pending run, so this one explores a valid gap.
        gaps = np.log(cdist(candidates, self.U).min(axis=1) + 1e-300)
        return np.asarray(candidates[(self._log_acquisition(candidates, None) + gaps).argmax()])

    def _log_acquisition(self, points: Floats, best: float | None) -> Floats:
        """The log of the improvement on `best`, times the chance of a run that counts."""
        acquisition, (objective, *constraints) = np.zeros(len(points)), self.surrogates
        for constraint in constraints:
            (z, _), _ = constraint.below(0.0, points)
            acquisition += special.log_ndtr(z)
        if best is not None:
            (z, _), (std, run_std) = objective.below(best, points)
            acquisition += log_improvement(z) + np.log(std)
            if self.noisy[0]:  # Huang et al.'s factor: a run says little where noise hides the rest
                share = (std / run_std) ** 2
                acquisition += np.log(share / (1 + np.sqrt(np.abs(1 - share))) + 1e-300)
        if self.failure is not None:
            (_, run_z), _ = self.failure.below(0.0, points)
            acquisition += 2 * special.log_ndtr(run_z)  # a failure also wastes the run
        # A run says nothing new near a failed one, or near a pending one, for which "near" means
        # a tenth of its distance from the finished runs. The floor under the std would hide that.
        squares, done = cdist(points, self.U, "sqeuclidean"), len(self.U) - self.pending
        radii = _NEAR_FAILURE**2 * np.isnan(self.values[:, 0])
        radii[done:] = cdist(self.U[done:], self.U[:done], "sqeuclidean").min(axis=1) / 100
        near = squares[:, radii > 0] / radii[radii > 0]
        acquisition += np.log(-np.expm1(-near) + 1e-300).sum(axis=1)
        repeats = self.noisy.any() and self.space.size < np.inf
        return np.where(repeats | (squares.min(axis=1) > 1e-12), acquisition, -np.inf)


def _around(space: Space, points: Floats, rng: np.random.Generator) -> Floats:
    """Points at all distances from them, since a peak near the best run can be very narrow."""
    steps = rng.normal(size=(_AROUND, points.shape[1]))
    steps *= 10 ** rng.uniform(-4, -0.7, (_AROUND, 1))
    cells = space.cells[space.cells > 0]  # a third of the steps leave theirs, some by far
    steps[:, space.cells > 0] += rng.standard_cauchy((_AROUND, len(cells))) / (3 * cells)
    return space.places(space.inputs((np.resize(points, steps.shape) + steps).clip(0, 1)))


def _far_from(space: Space, made: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Runs where none has been, for when there are too few results for a GP."""
    for _ in range(count):
        candidates = space.places(space.points(_SPREAD, len(made), rng))
        made = np.vstack([made, candidates[cdist(candidates, made).min(axis=1).argmax()]])
    return made[len(made) - count :]


class Planner:
    """Chooses runs by expected improvement, and keeps the surrogates between calls.

    Its methods take all the runs so far: `outputs` has the objective and the constraints.
    """

    def __init__(self, space: Space, noisy: bool | None) -> None:
        self.space, self.noisy = space, noisy
        self._learned: dict[int, Surrogate] = {}  # for each output, with -1 for failure

    @_crowded()
    def best(self, U: Floats, outputs: Floats) -> tuple[int | None, Floats, bool]:
        """The best run, all the runs' outputs, and whether those are the model's."""
        belief = self._belief(U, outputs) or _Belief(self.space, U, outputs, np.array([False]), [])
        return next(iter(_ranked(U, belief.values)), None), belief.values, bool(belief.noisy.any())

    def left(self, U: Floats, outputs: Floats, *pending: Floats) -> float:
        """How many more runs can be made. Only noise makes one worth repeating."""
        noisy = np.any(_differ(U, outputs) if self.noisy is None else self.noisy)
        inside = np.abs(np.unique(np.vstack([U, *pending]), axis=0) - 0.5).max(axis=1) < 0.5
        return np.inf if noisy else self.space.size - int(inside.sum())

    @_crowded()
    def next_runs(
        self, U: Floats, outputs: Floats, pending: Floats, count: int, rng: np.random.Generator
    ) -> Floats:
        runs, done = U[:0], np.isfinite(outputs[:, 0])
        count = int(min(count, self.left(U, outputs, pending)))
        if not count or (belief := self._belief(U, outputs)) is None:
            return _far_from(self.space, np.vstack([U, pending]), count, rng)
        if not done.all():
            belief = replace(belief, failure=self._surrogate(-1, U, 1 - 2.0 * done))
        untested = self.noisy is None and _differ(U, outputs) is None
        if untested and belief.noisy.any() and cdist(pending, U).min(initial=1) > 1e-12:
            runs = U[_ranked(U, outputs)[:1]]  # a replicate will tell whether that is noise
        pending = np.vstack([pending, runs])
        while len(runs) < count:
            belief = belief.with_pending(pending)
            pending = belief.next_run(rng)[None]
            runs = np.vstack([runs, pending])
        return runs

    def _belief(self, U: Floats, outputs: Floats) -> _Belief | None:
        if (done := np.isfinite(outputs[:, 0])).sum() < U.shape[1] + 3:
            return None
        V, table, values = U[done], outputs[done], outputs.copy()
        surrogates = [self._surrogate(k, V, y) for k, y in enumerate(table.T)]
        noisy = _differ(V, table) if self.noisy is None else np.full(len(table.T), self.noisy)
        if noisy is None:  # steps between cells look like noise
            smooth = not self.space.cells.any()
            noisy = np.array([smooth and self._learned[k].sees_noise for k in range(len(table.T))])
        for k in np.flatnonzero(noisy):
            values[done, k] = surrogates[k].median(V)
        return _Belief(self.space, U, values, noisy, surrogates)

    def _surrogate(self, k: int, U: Floats, y: Floats) -> Surrogate:
        count = learned_from(len(y))
        if k not in self._learned or len(self._learned[k].y) != count:
            self._learned[k] = Surrogate.fit(self.space, U[:count], y[:count], constraint=k != 0)
        return self._learned[k].given(U[count:], y[count:])
