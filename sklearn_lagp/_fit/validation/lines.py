"""Finds, from their positions alone, the rows that lie on one line or in one cluster."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..._core import native
from ..._gp.data import Sites, TrainingData
from ..._gp.spacing import nth_nearest
from ..._types import Flags, Floats, Ints

_LINKS = 8  # a row is chained to at most this many of its nearest
_WIDEST_LINE = 12  # in lower quartiles of its rows' distances from its middle: 4 std of a Gaussian
_LARGEST_SHARE = 1 / 3  # of the rows in one tube or cluster; more could not be spared


def trace(data: TrainingData, seeds: Ints, step: float, steps: int) -> Ints:
    """Walks both ways from each seed along the rows, (seeds, 2 * steps + 1).

    Each step goes straight on and then to the nearest row, which follows a bend and passes a
    crossing.
    """
    X = data.X

    def walk(heading: Floats) -> list[Ints]:
        path = [seeds]
        for _ in range(steps):
            length = np.maximum(np.linalg.norm(heading, axis=1, keepdims=True), 1e-300)
            path.append(nth_nearest(data, X[path[-1]] + step * heading / length)[0])
            heading = X[path[-1]] - X[path[max(len(path) - 3, 0)]]
        return path

    ahead = walk(X[nth_nearest(data, X[seeds], 2)[0]] - X[seeds])
    behind = walk(X[seeds] - X[ahead[2]])
    return np.column_stack(behind[:0:-1] + ahead)


def rows_along(data: TrainingData, paths: Ints, count: int, rng: np.random.Generator) -> Ints:
    """Rows anywhere along each path, not just at its steps: (paths, count)."""
    step = np.sort(rng.integers(paths.shape[1] - 1, size=count))
    start, end = data.X[paths[:, step]], data.X[paths[:, step + 1]]
    points = start + rng.random((len(step), 1)) * (end - start)
    return nth_nearest(data, points.reshape(-1, points.shape[2]))[0].reshape(len(paths), -1)


def clusters(X: Floats, link: float) -> Ints:
    """A label for each cluster of rows that are chained by links no longer than `link`.

    Rows of a cluster that is too large get -1.
    """
    near, squares = native.nearest(TrainingData.of_points(X), Sites.at(X), _LINKS)
    first, rank = np.nonzero(squares <= link**2)
    links = sparse.coo_matrix((np.ones(len(first)), (first, near[first, rank])), (len(X),) * 2)
    labels = connected_components(links, directed=False)[1]
    return np.where(np.bincount(labels)[labels] <= _LARGEST_SHARE * len(X), labels, -1)


def in_tubes(X: Floats, paths: Floats, radius: float) -> Flags:
    """The rows within `radius` of the paths' points; but if many lie right on a path, just those.

    So a thin line is hidden without the lines that cross it or run close by.
    """
    points = paths.reshape(-1, X.shape[1])
    point, distance = nth_nearest(TrainingData.of_points(points), X)
    inside = distance <= min(radius, np.quantile(distance, _LARGEST_SHARE))
    if inside.any():
        heading = np.gradient(paths, axis=1).reshape(points.shape)[point[inside]]
        along = ((X[inside] - points[point[inside]]) * heading).sum(axis=1) ** 2
        along /= np.maximum((heading**2).sum(axis=1), 1e-300)
        aside = np.sqrt(np.maximum(distance[inside] ** 2 - along, 0))
        width = max(_WIDEST_LINE * np.quantile(aside, 0.25), radius / _WIDEST_LINE)
        inside[inside] = aside <= width
    return inside
