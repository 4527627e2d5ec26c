"""Keeps predictions sane where a local GP cannot know better. Classic mode has no guards."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from .._core import native
from .._data.dataset import Dataset
from .._saving import saved_as
from .._types import Floats, Ints

#: Any smaller variance is rounding.
LEAST_VARIANCE = native.LEAST_VARIANCE
_PLANE_ROWS = 2000  # plenty for a slope that only widens intervals
_LEAST_SPREAD = 1e-3  # a direction in which the rows vary less than this has no slope
_BLIND_SLOPE = 4.0  # the std of that unknown slope, in stds of y for a side of the box


@saved_as("novelty")
@dataclass(frozen=True)
class Novelty:
    """The variance that a site gains if its category was not among the rows."""

    column: int
    value: float  # that of every unseen category, in the model's units
    variance: float


@saved_as("between levels")
@dataclass(frozen=True, eq=False)
class BetweenLevels:
    """The std that a site gains by lying off the few levels of a column."""

    column: int
    levels: Floats  # sorted, in the model's units
    slope: float  # of the std, in the distance from the nearest level
    ceiling: float  # on the std, which it reaches in the middle of the widest step
    #: If the column was rotated, the weights that restore it from the model's columns.
    direction: Floats | None = None

    def variance(self, X: Floats) -> Floats:
        """For a rotated column, which the core cannot see. It avoids BLAS, as `Rotation` does."""
        places = np.einsum("ij,j->i", X, np.asarray(self.direction))
        distance = np.abs(places[:, None] - self.levels).min(axis=1)
        return np.asarray(np.minimum(self.slope * distance, self.ceiling) ** 2)


@saved_as("guards")
@dataclass(frozen=True, eq=False)
class Guards:
    """Limits on the mean, and a floor under the variance. `_core/model/guards.hpp` applies them."""

    mean_limits: tuple[float, float]  # it may leave the range of y by as much again
    middle: Floats  # of the data's box
    inverse_sides: Floats  # 1 / its sides, or 0 for a constant column
    # The least-squares plane through the rows: its slope for each side of the box, and then its
    # height at the middle. Formats 1 and 2 have none.
    plane: Floats | None = None
    novelties: tuple[Novelty, ...] = ()  # for unseen categories: one for each categorical column
    between: tuple[BetweenLevels, ...] = ()  # one for each numeric column of few levels
    #: The null space of the inputs: a row for each direction in which they do not vary. Each
    #: holds a slope for each side of the box, and then the least and greatest height of the rows.
    blind: Floats | None = None
    rotated: tuple[BetweenLevels, ...] = ()  # as `between`, for columns that were rotated

    @classmethod
    def of(cls, rows: Dataset, open_columns: Ints, novelties: tuple[Novelty, ...]) -> Guards:
        """The box has no sides in the `open_columns`, where something else tells the error."""
        y, low, high = rows.y, rows.X.min(axis=0), rows.X.max(axis=0)
        limits = float(y.min() - np.ptp(y)), float(y.max() + np.ptp(y))
        middle, inverse_sides = (low + high) / 2, (high > low) / np.maximum(high - low, 1e-50)
        inverse_sides[open_columns] = 0
        step = -(-len(y) // _PLANE_ROWS)
        Z = (rows.X[::step] - middle) * inverse_sides
        centre, level = Z.mean(axis=0), y[::step].mean()
        slopes = linalg.lstsq(Z - centre, y[::step] - level, _LEAST_SPREAD, check_finite=False)[0]
        plane, blind = np.append(slopes, level - slopes @ centre), None
        used = np.flatnonzero(inverse_sides)
        if 1 < len(used) < len(Z) / 2:  # fewer rows leave most directions unseen in any case
            squares, axes = linalg.eigh(np.cov(Z[:, used].T), check_finite=False)
            if (flat := squares < _LEAST_SPREAD**2 * squares[-1]).any():
                slopes = _BLIND_SLOPE * axes[:, flat].T @ np.eye(len(middle))[used]
                heights = (rows.X - middle) * inverse_sides @ slopes.T
                blind = np.column_stack([slopes, heights.min(axis=0), heights.max(axis=0)])
        return cls(limits, middle, inverse_sides, plane, novelties, (), blind)

    def with_levels(self, between: Sequence[BetweenLevels]) -> Guards:
        plain = tuple(each for each in between if each.direction is None)
        return replace(self, between=plain, rotated=tuple(e for e in between if e not in plain))
