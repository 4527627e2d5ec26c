"""How far a site is from rows that lie on lines. A step along a line counts for little.

That tells a site just beside a line, which does not share its errors, from a site on it.
"""

from __future__ import annotations

import numpy as np

from .._gp.data import Sites, TrainingData
from .._types import Floats, Ints

_LINE_ROWS = 5  # a row and its nearest neighbours show the direction of its line
_ALONG_LINE = 0.1  # what a step along a line counts for, against one away from it


def column_weights(data: TrainingData) -> Floats:
    """Of each column's square in the distance."""
    return np.ones(data.X.shape[1]) + sum(term.ratio for term in data.terms)


def _steps(data: TrainingData, points: Floats, weight: Floats) -> tuple[Floats, Floats]:
    """From each point, a row, to those beside it; and the sum of their squared lengths."""
    beside = data.nearest(Sites.at(points, 1 / weight), min(_LINE_ROWS, len(data.X)))
    steps = data.X[beside] - points[:, None]
    return steps, np.maximum((steps**2 * weight).sum(axis=2).sum(axis=1), 1e-300)


def squared_distance_from_lines(data: TrainingData, X: Floats, design: Ints) -> Floats:
    """From each site to the nearest row of its design."""
    weight = column_weights(data)
    squares = ((data.X[design] - X[:, None]) ** 2 * weight).sum(axis=2)
    row = data.X[design[np.arange(len(X)), squares.argmin(axis=1)]]
    steps, extent = _steps(data, row, weight)
    with np.errstate(over="ignore"):
        along = ((steps * ((X - row) * weight)[:, None]).sum(axis=2) ** 2).sum(axis=1)
    along = np.minimum(along / extent, extent / steps.shape[1])  # the line may end there
    return np.asarray(np.maximum(squares.min(axis=1) - (1 - _ALONG_LINE**2) * along, 0))


def line_directions(data: TrainingData, rows: Ints) -> Floats:
    """The same discount along one direction for each row, as `Patch.lines` in the core holds it.

    The least of such distances over a design is continuous, which the one above is not.
    """
    weight, share = column_weights(data), 1 - _ALONG_LINE**2
    steps, extent = _steps(data, data.X[rows], weight)
    steps /= np.sqrt(extent)[:, None, None]
    along = (steps * (steps[:, -1:] * weight)).sum(axis=2)  # the longest step is the last
    along /= np.sqrt(np.maximum((along**2).sum(axis=1, keepdims=True), 1e-300))
    direction = (along[:, :, None] * steps).sum(axis=1) * weight
    return np.column_stack([share**0.5 * direction, share * extent / steps.shape[1]])
