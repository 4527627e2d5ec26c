"""How far a site is from rows that lie on lines. A step along a line counts for little.

That tells a site just beside a line, which does not share its errors, from a site on it.
Throughout, `metric` is `LocalModel.line_metric`.
"""

from __future__ import annotations

import numpy as np

from .._gp.data import Sites, TrainingData
from .._types import Floats, Ints

#: The neighbours on each side of a row that show its line's direction. Where lines lie close,
#: a second one would be on another line.
_EACH_SIDE, _EACH_SIDE_IF_CLOSE = 2, 1
_ALONG_LINE = 0.1  # what a step along a line counts for, against one away from it


def column_weights(data: TrainingData, metric: Floats | None) -> Floats:
    """Of each column's square in the distance."""
    if metric is not None:
        return metric
    return np.ones(data.X.shape[1]) + sum(term.ratio for term in data.terms)


def _steps(
    data: TrainingData, points: Floats, metric: Floats | None
) -> tuple[Floats, Floats, Floats]:
    """From each point, a row, to those beside it; and the sum of their squared lengths.

    Last, the squared distance along the line beyond which it may have ended.
    """
    weight = column_weights(data, metric)
    side = _EACH_SIDE if metric is None else _EACH_SIDE_IF_CLOSE
    beside = data.nearest(Sites.at(points, 1 / weight), min(2 * side + 1, len(data.X)))
    steps = data.X[beside] - points[:, None]
    extent = np.maximum((steps**2 * weight).sum(axis=2).sum(axis=1), 1e-300)
    return steps, extent, extent / (side**2 + 1)


def squared_distance_from_lines(
    data: TrainingData, X: Floats, design: Ints, metric: Floats | None
) -> Floats:
    """From each site to the nearest row of its design."""
    weight = column_weights(data, metric)
    squares = ((data.X[design] - X[:, None]) ** 2 * weight).sum(axis=2)
    row = data.X[design[np.arange(len(X)), squares.argmin(axis=1)]]
    steps, extent, end = _steps(data, row, metric)
    with np.errstate(over="ignore"):
        along = ((steps * ((X - row) * weight)[:, None]).sum(axis=2) ** 2).sum(axis=1)
    along = np.minimum(along / extent, end)
    return np.asarray(np.maximum(squares.min(axis=1) - (1 - _ALONG_LINE**2) * along, 0))


def line_directions(data: TrainingData, rows: Ints, metric: Floats | None) -> Floats:
    """The same discount along one direction for each row, as `Patch.lines` in the core holds it.

    The least of such distances over a design is continuous, which the one above is not.
    """
    weight, share = column_weights(data, metric), 1 - _ALONG_LINE**2
    steps, extent, end = _steps(data, data.X[rows], metric)
    steps /= np.sqrt(extent)[:, None, None]
    along = (steps * (steps[:, -1:] * weight)).sum(axis=2)  # the longest step is the last
    along /= np.sqrt(np.maximum((along**2).sum(axis=1, keepdims=True), 1e-300))
    direction = (along[:, :, None] * steps).sum(axis=1) * weight
    return np.column_stack([share**0.5 * direction, share * end])
