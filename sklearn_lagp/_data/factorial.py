"""Finds the columns that take only a few levels, as in a factorial design."""

from __future__ import annotations

import math

import numpy as np

from .._types import Floats

MOST_LEVELS = 10  # more trace a curve well enough
_ROWS_PER_LEVEL = 3  # with fewer, the values are just those of scattered rows
_FIRST_ROWS = 200  # they rule out most columns
_SAMPLE = 20_000  # rows enough to show a grid
_LEAST_FILL = 0.1  # the share of a grid's cells that must have a row
_LEAST_THETA = 2.0  # in squared steps: a Gaussian kernel then correlates neighbouring levels by 0.6


def coarse_columns(X: Floats) -> dict[int, Floats]:
    """Each one's levels, sorted. There are at least two."""
    most = min(MOST_LEVELS, len(X) // _ROWS_PER_LEVEL)
    first = np.sort(X[:: 1 + len(X) // _FIRST_ROWS], axis=0)
    likely = np.flatnonzero(np.count_nonzero(first[1:] != first[:-1], axis=0) < most)
    levels = {k: np.unique(X[:, k]) for k in likely.tolist()}
    return {k: each for k, each in levels.items() if 1 < len(each) <= most}


def _sample(X: Floats) -> Floats:
    return X if len(X) <= _SAMPLE else X[np.random.default_rng(0).choice(len(X), _SAMPLE, False)]


def factors(X: Floats) -> dict[int, Floats]:
    """The coarse columns, if there are several and the rows fill much of a grid. Otherwise none."""
    sample = _sample(X)
    if len(coarse := coarse_columns(sample)) < 2:
        return {}
    counts = [len(np.unique(x)) for x in sample.T]
    on_grid = max(counts) * _ROWS_PER_LEVEL <= len(sample)
    return coarse if on_grid and math.prod(counts) <= len(X) / _LEAST_FILL else {}


def grid_steps(X: Floats) -> Floats:
    """For each column, the step of a grid that has other rows scattered between its nodes; or 0."""
    sample = _sample(X)
    steps, on_nodes, cells = np.zeros(X.shape[1]), np.ones(len(sample), dtype=bool), 1
    for k, x in enumerate(sample.T):
        values, level, counts = np.unique(x, return_inverse=True, return_counts=True)
        places = np.flatnonzero(counts >= _ROWS_PER_LEVEL)
        if len(places) > 1 and np.median(np.diff(places)) > 1:
            steps[k], cells = np.median(np.diff(values[places])), cells * len(places)
            on_nodes &= counts[level] >= _ROWS_PER_LEVEL
    if np.count_nonzero(steps) < 2 or on_nodes.mean() < _LEAST_FILL:
        return 0 * steps
    return steps * (len(np.unique(sample[on_nodes][:, steps > 0], axis=0)) / cells >= _LEAST_FILL)


def least_theta(X: Floats) -> Floats | None:
    """If rows form a factorial design, the squared lengthscales that span each column's steps.

    Every row of such a design has neighbours at its own level. So a model that takes the levels to
    be unrelated predicts held-out rows well, and knows nothing between the levels. If
    other rows lie between them, it learns how each row was placed.
    """
    least = _LEAST_THETA * grid_steps(X) ** 2
    for k, x in enumerate(_sample(X).T) if factors(X) else ():
        least[k] = _LEAST_THETA * np.median(np.diff(np.unique(x))) ** 2 if np.ptp(x) else 0
    return least if least.any() else None
