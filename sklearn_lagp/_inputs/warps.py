"""Changes of coordinates in which a stationary kernel along the axes can suit the data."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._saving import saved_as
from .._types import Floats, Ints

_LARGEST = 1e150  # its square is finite
_BLOCK = 2048  # rows that are rotated at a time, so that their products stay in cache


@saved_as("warp")
@dataclass(frozen=True)
class Warp:
    """``asinh((x - origin) / unit)``: a logarithm far from the origin, but defined everywhere."""

    column: int
    origin: float
    unit: float
    two_sided: bool  # whether the origin lies among the rows, and not just beyond them

    def _ratio(self, x: Floats) -> Floats:
        with np.errstate(over="ignore"):
            ratio = np.subtract(x, self.origin, dtype=np.float64) / self.unit
        return np.asarray(np.minimum(np.maximum(ratio, -_LARGEST), _LARGEST))

    def apply(self, x: Floats) -> Floats:
        return np.arcsinh(self._ratio(x))

    def restore(self, warped: Floats) -> Floats:
        return np.asarray(self.origin + self.unit * np.sinh(warped.clip(-350, 350)))

    def slope(self, x: Floats) -> Floats:
        return np.asarray(1 / np.hypot(1, self._ratio(x)) / self.unit)


def warped(X: Floats, warps: Sequence[Warp]) -> Floats:
    """A copy of `X` with those columns warped, or `X` itself if there are none."""
    Z = np.array(X, dtype=np.float64) if warps else X
    for warp in warps:
        Z[:, warp.column] = warp.apply(Z[:, warp.column])
    return Z


@saved_as("rotation")
@dataclass(frozen=True, eq=False)
class Rotation:
    """Replaces a few standardised columns with their coordinates along other axes."""

    columns: Ints
    axes: Floats  # orthogonal; its j-th column is the axis that replaces ``columns[j]``

    @property
    def inverse(self) -> Rotation:
        return Rotation(self.columns, self.axes.T)

    def apply(self, Z: Floats) -> Floats:
        """A new array. It avoids BLAS, whose rounding would depend on the other rows."""
        turned = Z.copy()
        for first in range(0, len(Z), _BLOCK):
            rows = turned[first : first + _BLOCK]
            parts = rows.take(self.columns, axis=1).T[:, None]
            products = np.multiply(parts, self.axes[:, :, None], order="C")
            rows.T[self.columns] = np.add.reduce(products)
        return turned


@saved_as("circle")
@dataclass(frozen=True)
class Circle:
    """A column's cosine and sine. A Gaussian kernel on them is the periodic kernel."""

    column: int
    period: float  # in standardised units

    def apply(self, Z: Floats) -> Floats:
        angle = 2 * np.pi * (Z[:, self.column] / self.period % 1)
        return np.column_stack([np.cos(angle), np.sin(angle)])

    def slopes(self, Z: Floats) -> Floats:
        return np.asarray(self.apply(Z)[:, ::-1] * [-2 * np.pi, 2 * np.pi] / self.period)
