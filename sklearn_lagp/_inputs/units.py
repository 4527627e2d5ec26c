"""The map from the user's units to the model's."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._saving import saved_as
from .._types import Floats

_GRID = 2.0**40  # standardised inputs are rounded to its inverse: about 12 digits
_IGNORED = 1e100  # the scale of a constant column: nothing it does later counts
_SAMPLE = 20_000  # rows enough for a column's 1% and 99% quantiles


def column_spread(X: Floats) -> tuple[Floats, Floats]:
    """A centre and a width for each column that a few wild rows do not move."""
    sample = X[:: -(-len(X) // _SAMPLE)]
    tail = max(len(sample) // 100, int(len(sample) >= 20))
    low, centre, high = np.sort(sample, axis=0)[[tail, len(sample) // 2, -1 - tail]] / 2
    width = high - low
    for column in np.flatnonzero(width == 0):
        width[column] = X[:, column].max() / 2 - X[:, column].min() / 2
    return 2 * centre, np.where(width > 0, width, _IGNORED * np.maximum(1, abs(centre)) ** 0.5)


@saved_as("input units")
@dataclass(frozen=True, eq=False)
class InputUnits:
    """``(X - centre) / width / lengths``, where `lengths` is the part that `fit` learns."""

    centre: Floats
    width: Floats
    lengths: Floats
    standardised: bool  # whether the width comes from the data, not from the user

    @classmethod
    def standard(cls, X: Floats) -> InputUnits:
        return cls(*column_spread(X), np.ones(X.shape[1]), True)

    @classmethod
    def given(cls, X: Floats, scales: Floats | None) -> InputUnits:
        ones = np.ones(X.shape[1])
        if scales is None:
            return cls(0 * ones, ones, ones, False)
        return cls(column_spread(X)[0], scales, ones, False)

    @property
    def scales(self) -> Floats:
        return self.width * self.lengths

    def check_ignored_columns(self, X: Floats) -> None:
        """New training rows may not vary where the old were constant: that would be lost."""
        for k in np.flatnonzero(self.width >= _IGNORED) if self.standardised else ():
            if np.any(X[:, k] != self.centre[k]):
                raise ValueError(
                    f"Column {k} was constant in fit, so no scale was learned for it, but it "
                    "varies in the new rows. Call fit on all the rows."
                )

    def apply(self, X: Floats) -> Floats:
        """A new C-ordered array. Coordinates are capped so that their squares stay finite."""
        with np.errstate(over="ignore"):
            Z: Floats = np.subtract(X, self.centre, dtype=np.float64, order="C")
            Z /= self.width
        cap = 1e30 if self.standardised else 1e100
        Z.clip(-cap, cap, out=Z)
        if self.standardised:
            # Rounding to 12 digits gives the same numbers, and so the same tied distances, in
            # whatever units the columns came.
            Z *= _GRID
            np.rint(Z, out=Z)
            Z /= _GRID
        Z /= self.lengths
        return Z


@saved_as("output units")
@dataclass(frozen=True)
class OutputUnits:
    """``(y - centre) / width``."""

    centre: float
    width: float

    @classmethod
    def of(cls, y: Floats, *, centred: bool) -> OutputUnits:
        size = float(np.abs(y).max())
        if size == 0 or (centred and y.min() == y.max()):
            return cls(float(y[0]), size or 1.0)
        centre = float(np.mean(y / size)) if centred else 0.0
        return cls(centre * size, float(np.sqrt(np.mean((y / size - centre) ** 2))) * size)

    def apply(self, y: Floats) -> Floats:
        return (y - self.centre) / self.width
