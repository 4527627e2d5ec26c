"""The map from the user's units to the model's, with the changes of coordinates in it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._core import native
from .._saving import saved_as
from .._types import Flags, Floats, Ints
from .dataset import Dataset

_LARGEST = 1e150  # its square is finite
_BLOCK = 2048  # rows that are rotated at a time, so that their products stay in cache
#: Standardised inputs are rounded to its inverse, about 12 digits. That gives the same numbers,
#: and tied distances, whatever the columns' units.
_GRID = 2.0**40
_IGNORED = 1e100  # the scale of a constant column: it has no say in distances
_SAMPLE = 20_000  # rows enough for a column's 1% and 99% quantiles
#: A standardised input beyond this is wild: alone, it would decide a slope or a column's range.
WILD = 10.0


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

    def apply(self, Z: Floats, copy: bool = True) -> Floats:
        """It avoids BLAS, whose rounding would depend on the other rows."""
        turned = Z.copy() if copy else Z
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


def column_spread(X: Floats) -> tuple[Floats, Floats]:
    """A centre and a width for each column that a few wild rows do not move."""
    sample = X[:: -(-len(X) // _SAMPLE)]
    tail = max(len(sample) // 100, int(len(sample) >= 20))
    low, centre, high = np.sort(sample, axis=0)[[tail, len(sample) // 2, -1 - tail]] / 2
    width = high - low
    for column in np.flatnonzero(width == 0):
        width[column] = X[:, column].max() / 2 - X[:, column].min() / 2
    return 2 * centre, np.where(width > 0, width, _ignoring(2 * centre))


def _ignoring(values: Floats) -> Floats:
    """The width of columns that hold only these values."""
    return np.asarray(_IGNORED * np.maximum(1, abs(values / 2)) ** 0.5)


@saved_as("input units")
@dataclass(frozen=True, eq=False)
class InputUnits:
    """``(X - centre) / width / lengths``, where `lengths` is the part that `fit` learns.

    Any warps come first. A rotation comes just before the lengths, and so do the circles, each of
    which appends two columns. A model of several outputs appends one that says which is meant.
    """

    centre: Floats
    width: Floats
    lengths: Floats
    standardised: bool  # whether the width comes from the data, not from the user
    warps: tuple[Warp, ...] = ()
    rotation: Rotation | None = None
    circles: tuple[Circle, ...] = ()
    output: int | None = None  # its number

    @classmethod
    def standard(
        cls, X: Floats, warps: tuple[Warp, ...] = (), categorical: Ints | None = None
    ) -> InputUnits:
        centre, width = column_spread(warped(X, warps))
        if categorical is not None:  # a column of one category must still tell a new one
            width[categorical] = 1
        return cls(centre, width, np.ones(X.shape[1]), True, warps)

    @classmethod
    def given(cls, X: Floats, scales: Floats | None) -> InputUnits:
        ones = np.ones(X.shape[1])
        if scales is None:
            return cls(0 * ones, ones, ones, False)
        centre, ignored = column_spread(X)[0], (np.ptp(X, axis=0) == 0) & (scales > _IGNORED**0.5)
        return cls(centre, np.where(ignored, _ignoring(centre), scales), ones, False)

    @property
    def scales(self) -> Floats:
        return self.width * self.lengths[: len(self.width)]

    def with_lengths(self, lengths: Floats) -> InputUnits:
        return replace(self, lengths=lengths)

    @property
    def constant(self) -> Ints:
        """The columns that held one value in `fit`, and so have no say in distances."""
        return np.flatnonzero(self.width == _ignoring(self.centre))

    def departures(self, X: Floats) -> Flags:
        """(rows, constant columns): where X differs from that value by more than float32 rounds."""
        usual = self.centre[columns := self.constant]
        return np.asarray(np.abs(X[:, columns] - usual) > np.abs(usual) * np.finfo(np.float32).eps)

    def check_ignored_columns(self, X: Floats) -> None:
        """New training rows may not vary where the old were constant: that would be lost."""
        for k in self.constant[self.departures(X).any(axis=0)]:
            raise ValueError(
                f"Column {k} was constant in fit, so no scale was learned for it, but it varies in "
                "the new rows. Call fit on all the rows."
            )

    def apply(self, X: Floats) -> Floats:
        """A new C-ordered array. Coordinates are capped so that their squares stay finite."""
        Z = self._standardise(X)
        if self.rotation is not None:
            self.rotation.apply(Z, copy=False)
        if self.circles:
            points = np.hstack([circle.apply(Z) for circle in self.circles])
            Z = np.hstack([Z, np.rint(points * _GRID) / _GRID if self.standardised else points])
        if self.output is not None:
            Z = np.hstack([Z, np.full((len(Z), 1), self.output * native.OUTPUT_SPACING)])
        Z /= self.lengths
        return Z

    def are_wild(self, X: Floats) -> Flags:
        """For each row, whether any of its inputs is."""
        parts = np.array_split(X, 1 + len(X) // _SAMPLE)
        return np.concatenate([(abs(self._standardise(Z)) > WILD).any(axis=1) for Z in parts])

    def restore(self, Z: Floats) -> Floats:
        """The reverse of `apply`, for points along the last axis."""
        columns = len(self.width)
        X = (Z * self.lengths)[..., :columns].reshape(-1, columns)
        X = (X if self.rotation is None else self.rotation.inverse.apply(X)) * self.width
        X += self.centre
        for warp in self.warps:
            X[:, warp.column] = warp.restore(X[:, warp.column])
        return np.asarray(X.reshape(*Z.shape[:-1], columns))

    def pull_back(self, X: Floats, gradient: Floats) -> Floats:
        """A gradient in the model's coordinates at the points `X`, as one in the user's."""
        if not (self.warps or self.rotation or self.circles):
            return gradient[:, : len(self.width)] / self.scales
        slopes, columns = gradient / self.lengths, len(self.width)
        for i, circle in enumerate(self.circles):
            pair = slopes[:, columns + 2 * i : columns + 2 * i + 2]
            slopes[:, circle.column] += (pair * circle.slopes(self._standardise(X))).sum(axis=1)
        slopes = slopes[:, :columns]
        if self.rotation is not None:
            slopes = self.rotation.inverse.apply(slopes)
        slopes = slopes / self.width
        for warp in self.warps:
            slopes[:, warp.column] *= warp.slope(X[:, warp.column])
        return slopes

    def _standardise(self, X: Floats) -> Floats:
        Z = np.array(warped(X, self.warps), dtype=np.float64, order="C")
        cap, grid = (1e30, _GRID) if self.standardised else (1e100, 0.0)
        native.standardise(Z, self.centre, self.width, cap, grid)
        return Z


@saved_as("output units")
@dataclass(frozen=True)
class OutputUnits:
    """``(y - centre) / width``."""

    centre: float
    width: float

    @classmethod
    def of(cls, y: Floats, *, centred: bool, weight: Floats | None = None) -> OutputUnits:
        size = float(np.abs(y).max())
        if size == 0 or (centred and y.min() == y.max()):
            return cls(float(y[0]), size or 1.0)
        centre = float(np.average(y / size, weights=weight)) if centred else 0.0
        width = float(np.sqrt(np.average((y / size - centre) ** 2, weights=weight)))
        return cls(centre * size, width * size)

    def apply(self, y: Floats) -> Floats:
        return (y - self.centre) / self.width

    def restore(self, y: Floats) -> Floats:
        return self.centre + self.width * y

    def rows(self, data: Dataset, X: Floats) -> Dataset:
        """The data in these units, at the scaled points `X`."""
        noise = None if data.known_noise is None else self.variances(data.known_noise)
        return Dataset(X, self.apply(data.y), noise, data.weight, groups=data.groups)

    def variances(self, noise: Floats) -> Floats:
        """Variances of y, in the same units."""
        return np.asarray(np.minimum(np.sqrt(noise) / self.width, 1e30) ** 2)
