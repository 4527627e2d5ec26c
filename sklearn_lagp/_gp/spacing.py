"""How far apart the rows lie, and whether some are near-duplicates."""

from __future__ import annotations

import numpy as np

from .._core import native
from .._types import Floats, Ints
from .data import Sites, TrainingData

NEAR_DUPLICATE = 1e-4  # rows are near-duplicates within this share of a design's radius


def nth_nearest(data: TrainingData, points: Floats, k: int = 1) -> tuple[Ints, Floats]:
    """The k-th nearest row to each point, and its distance."""
    rows, squares = native.nearest(data, Sites.at(points), min(k, len(data.X)))
    return rows[:, -1], np.sqrt(squares[:, -1])


def design_radius(data: TrainingData, count: int) -> float:
    """The typical squared distance from about so many rows to their 30th nearest."""
    points = data.X[:: 1 + len(data.X) // count]
    squares = native.nearest(data, Sites.at(points), min(30, len(data.X)))[1]
    if data.outputs > 1:  # or the farthest of their own output
        squares = squares * (squares < native.OUTPUT_SPACING**2)
    return float(np.median(squares.max(axis=1)))


def duplicate_radius(data: TrainingData) -> float:
    """The squared distance within which rows are near-duplicates."""
    return NEAR_DUPLICATE**2 * design_radius(data, 32)


def has_near_duplicates(data: TrainingData) -> bool:
    """Among 500 rows. What those do not show is too rare to matter."""
    nearest = nth_nearest(data, data.X[:: 1 + len(data.X) // 500], 2)[1]
    return bool(nearest.min() ** 2 <= duplicate_radius(data))
