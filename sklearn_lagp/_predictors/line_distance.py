"""How far a site is from rows that lie on lines. A step along a line counts for little.

That tells a site just beside a line, which does not share its errors, from a site on it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._gp.data import Sites, TrainingData
from .._saving import saved_as
from .._types import Floats, Ints

#: The neighbours on each side of a row that show its line's direction. Where lines lie close,
#: a second one would be on another line.
_EACH_SIDE, _EACH_SIDE_IF_CLOSE = 2, 1
_DISCOUNT = 1 - 0.1**2  # on the square of a step along a line, which so counts for a tenth


@saved_as("line distance")
@dataclass(frozen=True, eq=False)
class LineDistance:
    #: Where lines lie only a few steps apart, the weight of each column's square in the distance.
    #: The learned scales could bring the next line nearer than the next row.
    metric: Floats | None = None

    def column_weights(self, data: TrainingData) -> Floats:
        if self.metric is not None:
            return self.metric
        return np.ones(data.X.shape[1]) + sum(term.ratio for term in data.terms)

    def _steps(self, data: TrainingData, points: Floats) -> tuple[Floats, Floats, Floats]:
        """From each point, a row, to those beside it; and the sum of their squared lengths.

        Last, the squared distance along the line beyond which it may have ended.
        """
        weight = self.column_weights(data)
        side = _EACH_SIDE if self.metric is None else _EACH_SIDE_IF_CLOSE
        beside = data.nearest(Sites.at(points, 1 / weight), min(2 * side + 1, len(data.X)))
        steps = data.X.take(beside, axis=0) - points[:, None]
        extent = np.maximum(np.einsum("ijk,k->ij", steps**2, weight).sum(axis=1), 1e-300)
        return steps, extent, extent / (side**2 + 1)

    def squared_distance(self, data: TrainingData, X: Floats, design: Ints) -> Floats:
        """From each site to the nearest row of its design."""
        weight = self.column_weights(data)
        squares = np.einsum("ijk,k->ij", (data.X.take(design, axis=0) - X[:, None]) ** 2, weight)
        row = data.X[design[np.arange(len(X)), squares.argmin(axis=1)]]
        steps, extent, end = self._steps(data, row)
        with np.errstate(over="ignore"):
            along = (np.einsum("ijk,ik->ij", steps, (X - row) * weight) ** 2).sum(axis=1)
        along = np.minimum(along / extent, end)
        return np.asarray(np.maximum(squares.min(axis=1) - _DISCOUNT * along, 0))

    def directions(self, data: TrainingData, design: Ints) -> Floats:
        """The same discount along one direction for each row, as `Patch.lines` in the core has it.

        The least of such distances over a design is continuous, which the one above is not.
        """
        weight, (rows, places) = self.column_weights(data), np.unique(design, return_inverse=True)
        steps, extent, end = self._steps(data, data.X[rows])
        steps /= np.sqrt(extent)[:, None, None]
        along = (steps * (steps[:, -1:] * weight)).sum(axis=2)  # the longest step is the last
        along /= np.sqrt(np.maximum((along**2).sum(axis=1, keepdims=True), 1e-300))
        direction = (along[:, :, None] * steps).sum(axis=1) * weight
        table = np.column_stack([_DISCOUNT**0.5 * direction, _DISCOUNT * end])
        return np.asarray(table[places.reshape(design.shape)])
