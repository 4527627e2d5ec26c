"""Chooses the next runs of a simulator."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._estimator import views
from .._estimator.base import BaseLocalGP
from .._inputs.checks import check_count, draw_seed
from .._parallel import one_blas_thread
from .._types import Floats, Ints
from ._common import Box, check_emulator
from ._goal import Errors, Goal

_MOST_RUNS = 1000  # with their trial points and the references, they fit a dense covariance
_REFERENCES = 700  # the fewest points that the error is summed over
_TRIALS, _MOST_TRIALS = 8, 1200  # moves tried in a round: for each run, and in all
_RADII = (0.5, 0.25, 0.1)  # of those moves in each round, in distances between references
_NEAR_RUNS = 30  # the others say little about where a run should be


def suggest_runs(
    model: BaseLocalGP, count: int, bounds: ArrayLike | None = None, random_state: Any = 0
) -> Floats:
    """The runs that would most lower the model's squared error, averaged over a box of inputs.

    Each is chosen given the others, so they lie apart. The model's variance is scaled by how its
    held-out errors compare with it nearby, so runs gather where the function is hard to predict.

    Parameters
    ----------
    model : fitted LocalApproxGPRegressor or RayLocalGPRegressor
        Several outputs each count against their own variance, and components in y's units.
    count : int
        How many runs, up to 1,000.
    bounds : array-like of shape (columns, 2), optional
        Each input's low and high; equal ones fix it. The default is the range of the rows.
    random_state : int, generator or None, default=0
        Seeds the points that are searched.

    Returns
    -------
    ndarray of shape (count, columns)
        The inputs to run, the most useful first.

    Examples
    --------
    >>> from sklearn_lagp import LocalApproxGPRegressor, emulation
    >>> X = [[x / 10] for x in (0, 1, 2, 3, 7, 8, 9, 10)]
    >>> model = LocalApproxGPRegressor().fit(X, [abs(x - 0.6) ** 1.5 for (x,) in X])
    >>> emulation.suggest_runs(model, 1).round(1)
    array([[0.5]])
    """
    check_emulator(model, "suggest_runs")
    if check_count("count", count) > _MOST_RUNS:
        raise ValueError(f"count={count:,} is above the limit of {_MOST_RUNS:,}. Ask in rounds.")
    box = Box.of(views.input_ranges(model) if bounds is None else bounds, model.n_features_in_)
    rng = np.random.default_rng(draw_seed(random_state))
    with one_blas_thread():
        goal = Goal(model, box, max(_REFERENCES, 2 * count), rng)
        runs = goal.references[_greedy(goal.errors_at(goal.references[:0]), count)]
        for radius in _RADII:
            runs = _refined(goal, runs, radius, rng)
    return box.inputs(runs)


def _greedy(errors: list[Errors], count: int) -> Ints:
    """The best references, one after another. It conditions the `errors` in place."""
    chosen: list[int] = []
    for _ in range(count):
        gains = np.zeros(len(errors[0].weight))
        for each in errors:
            variance = np.maximum(each.covariance.diagonal(), 0) + each.noise
            gains += (
                np.einsum("r,rc,rc->c", each.weight, each.covariance, each.covariance) / variance
            )
        gains[chosen] = -1
        chosen.append(best := int(gains.argmax()))
        for each in errors:
            column = each.covariance[best]
            column = column / np.sqrt(max(column[best], 0) + each.noise[best])
            each.covariance -= np.outer(column, column)
    return np.array(chosen)


def _refined(goal: Goal, runs: Floats, radius: float, rng: np.random.Generator) -> Floats:
    """Moves each run in turn to the best of a few points around it, given the other runs."""
    (count, columns), first = runs.shape, len(goal.references)
    trials = int(np.clip(_MOST_TRIALS // count, 1, _TRIALS))
    distances = np.linalg.norm(runs[:, None] - goal.references, axis=2)
    spacing = np.sort(distances, axis=1)[:, min(columns + 3, first - 1)] / np.sqrt(columns)
    steps = rng.normal(size=(count, trials + 1, columns)) * (2 * radius * spacing[:, None, None])
    steps[:, 0] = 0
    points = (runs[:, None] + steps).clip(0, 1).reshape(-1, columns)
    errors, options = goal.errors_at(points), first + np.arange(len(points)).reshape(count, -1)
    chosen = options[:, 0].copy()
    for i in range(count):
        others, gains = np.delete(chosen, i), np.zeros(trials + 1)
        for each in errors:
            likeness = each.covariance[chosen[i], others] ** 2 / (
                each.covariance[others, others] + each.noise[others]
            )
            gains += each.gains(options[i], others[np.argsort(-likeness)[:_NEAR_RUNS]])
        taken = (points[options[i] - first, None] == points[others - first]).all(axis=2).any(axis=1)
        chosen[i] = options[i, np.where(taken, -1, gains).argmax()]
    return np.asarray(points[chosen - first])
