"""Where a model's patches lie. `_core/patches/cells.hpp` cuts the cells that this describes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._data.units import column_spread
from ..._types import Floats

# A site near the faces of k columns blends 2^k patches, so only the longest columns are cut,
# and fewer still have cells outside the rows' box.
_MOST_AXES, _MOST_OPEN_AXES = 12, 4
_OPEN_ENDS = (-7.0, 9.0)  # halving these arrives at the rows' box, which runs from 0 to 1
_PADDING = (0.03, 0.06)  # of that box; uneven, so that a grid's middle lies on no face
_WILD = 1e6  # rows so many widths from the rest would leave no digits for the cells among those
# The margins of all the columns that are cut add up to this share of a side, so that a site blends
# about two patches. Wider ones cost more patches, and narrower ones make steeper seams.
_MARGINS, _WIDEST_MARGIN = 0.3, 0.15


class Axis(NamedTuple):
    """A column that is cut, in units of the rows' padded range: ``(x - origin) / unit``."""

    column: int
    origin: float
    unit: float
    length: float  # of that unit, when sides are compared
    low: float  # the ends of the first cell
    high: float


@dataclass(frozen=True, eq=False)
class Tiling:
    """The first cell, and the rule by which cells are halved."""

    axes: tuple[Axis, ...]
    middle: Floats  # of the rows; an anchor lies here in the columns that are not cut
    most_rows: int  # in a cell and its margin
    splits: int  # further halvings once a cell has no more than that
    margin: float  # beyond each face of a cell, as a share of its side

    @classmethod
    def of(cls, X: Floats, stretch: Floats, most_rows: int, splits: int) -> Tiling:
        """Cells are about as long as they are wide once X is multiplied by `stretch`."""
        middle, width = column_spread(X)
        low = np.maximum(X.min(axis=0), middle - _WILD * width)
        extent = np.minimum(X.max(axis=0), middle + _WILD * width) - low
        axes: list[Axis] = []
        for rank, k in enumerate(np.argsort(-extent * stretch, kind="stable")[:_MOST_AXES]):
            if extent[k] > 0 or not axes:
                ends = _OPEN_ENDS if rank < _MOST_OPEN_AXES else (0.0, 1.0)
                origin, unit = low[k] - _PADDING[0] * extent[k], (1 + sum(_PADDING)) * extent[k]
                axes.append(Axis(int(k), origin, unit or 1.0, unit * stretch[k], *ends))
        cut = _columns_cut([axis.length for axis in axes], len(X) / most_rows)
        return cls(tuple(axes), middle, most_rows, splits, min(_MARGINS / cut, _WIDEST_MARGIN))

    def anchors(self, keys: Sequence[bytes]) -> Floats:
        """The middle of each cell; but the rows' own, in a column where it spans them all."""
        sides = np.frombuffer(b"".join(keys)).reshape(len(keys), len(self.axes), 2)
        places = np.where((sides[..., 0] <= 0) & (sides[..., 1] >= 1), 0.5, sides.mean(axis=2))
        X = np.tile(self.middle, (len(keys), 1))
        for axis, place in zip(self.axes, places.T, strict=True):
            X[:, axis.column] = axis.origin + axis.unit * place
        return X


def _columns_cut(lengths: Sequence[float], cells: float) -> int:
    """How many of a box's sides are halved in cutting it into so many cells."""
    sides = np.array(lengths)
    for _ in range(int(np.log2(max(cells, 1))) + 1):
        sides[sides.argmax()] /= 2
    return max(int(np.sum(sides < lengths)), 1)
