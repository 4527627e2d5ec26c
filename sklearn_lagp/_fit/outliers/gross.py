"""Finds gross errors in y: sentinel codes for a missing value, and isolated mistakes.

Both lie beyond a break in y's distribution. Any other value is kept.
"""

from __future__ import annotations

import re

import numpy as np

from ..._data.units import InputUnits
from ..._gp.data import Sites, TrainingData
from ..._types import Flags, Floats, Ints

FEWEST_ROWS = 20  # fewer do not show a tail
#: A row stands apart if its deviation is this many times the largest of the other rows'.
STANDS_APART = 5.0
_LARGEST_SHARE = 0.3  # of the rows; more are a second mode
_NEIGHBOURS = 10
_NEXT_TO = 1.05  # times the distance of the nearest row, so that ties on a grid count
_CHANCE = 0.01  # neighbouring suspects are real if chance gives so many less often
_ABSURD = 1e4  # a break so wide is no cliff
_INTEGER_LIMITS = 2.0 ** np.array([15, 16, 31, 32])  # rasters mark missing cells with these


def most_outliers(rows: int) -> int:
    """How many of so many rows are exceptions, rather than a feature that a kernel can learn."""
    return int(np.ceil(np.sqrt(rows) / 2))


def is_sentinel(values: Floats) -> Flags:
    """Whether each is written in nines, such as -9999 or 999.9, or ends an integer type's range."""
    distinct, inverse = np.unique(values, return_inverse=True)
    nines = [re.fullmatch(r"9{3,}", re.sub(r"[-.]", "", f"{each:.7g}")) for each in distinct]
    limits = np.isin(np.abs(distinct), [_INTEGER_LIMITS, _INTEGER_LIMITS - 1])
    return np.asarray((limits | np.array(list(map(bool, nines)), dtype=bool))[inverse])


def _breaks(size: Floats) -> Floats:
    """The widest break below each size, as a ratio; or 0. A heavy tail's own do not count."""
    ordered = np.sort(size)[::-1]
    counts = np.arange(1, int(_LARGEST_SHARE * len(size)))
    below = ordered[counts]
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        breaks, decade = ordered[counts - 1] / below, below / ordered[counts + _NEIGHBOURS]
        wide = breaks > np.maximum(STANDS_APART, decade**2)  # never where the rest are all equal
    widest = np.zeros(len(size))
    for count, ratio in zip(counts[wide], breaks[wide], strict=True):
        widest = np.maximum(widest, ratio * (size >= ordered[count - 1]))
    return widest


def are_lone(X: Floats, deviation: Floats, rows: Ints, categorical: Ints) -> Flags:
    """Whether each of these suspect rows has others around it, of which none bears it out.

    A neighbour does by leaning its way. Another suspect must also be borne out, or lie next to it.
    """
    Z, lone = InputUnits.standard(X, (), categorical).apply(X), np.isin(np.arange(len(X)), rows)
    near = TrainingData.of_points(Z).nearest(Sites.at(Z[rows]), min(_NEIGHBOURS + 1, len(X)))
    own, bar = deviation[rows, None], STANDS_APART * np.median(np.abs(deviation))
    bar = np.where(lone[near], np.minimum(np.abs(own) / STANDS_APART, bar), bar)
    leans = (deviation[near] * np.sign(own) > bar) & (near != rows[:, None])
    distance = np.linalg.norm(Z[near] - Z[rows, None], axis=2)
    paired = (leans & lone[near] & (distance <= _NEXT_TO * distance[:, 1:2])).any(axis=1)
    # The more suspects are scattered about, the more of them meet by chance.
    chance_pairs = np.sum(~leans.any(axis=1)) ** 2 / len(X)
    lone[rows] = ~paired | (chance_pairs ** (paired.sum() / 2) > _CHANCE)
    # Nothing can contradict a corner of the data, the end of a series or a rare category.
    at_edge = (X[rows] == X.min(axis=0)) | (X[rows] == X.max(axis=0))
    at_edge[:, categorical] = True
    for row, columns in zip(rows, at_edge, strict=True):
        lone[row] &= np.sum((X[:, columns] == X[row, columns]).all(axis=1)) > most_outliers(len(X))
    while (borne_out := lone[rows] & (leans & ~lone[near]).any(axis=1)).any():
        lone[rows[borne_out]] = False
    return np.asarray(lone[rows])


def find_outliers(X: Floats, y: Floats, written: Floats, categorical: Ints) -> tuple[Flags, Flags]:
    """Flags the gross errors: codes, which cannot be real; and a few lone values, which may be.

    `written` holds y before any transform.
    """
    deviation, lone = y - np.median(y), np.zeros(len(y), dtype=bool)
    size = np.abs(deviation)
    if len(y) < FEWEST_ROWS:  # but a code needs no tail, only other values that lie far from it
        coded = is_sentinel(written)
        rest = size[~coded].max(initial=0) * (coded.mean() < 0.5)
        return coded & (size > STANDS_APART * rest) & (rest > 0), lone
    coded = (breaks := _breaks(size)) >= _ABSURD
    coded[breaks > 0] |= is_sentinel(written[breaks > 0])
    kept = np.flatnonzero(~coded)
    if 0 < len(rows := np.flatnonzero(breaks[kept])) <= most_outliers(len(y)):
        lone[kept[rows]] = are_lone(X[kept], deviation[kept], rows, categorical)
    return coded, lone


def placeholder(y: Floats) -> float | None:
    """A value that many rows share, and that lies farther from the rest than their whole range."""
    values, counts = np.unique(y, return_counts=True)
    for end, rest in ((0, values[1:]), (-1, values[:-1])) if len(values) > FEWEST_ROWS else ():
        if counts[end] > 2 and np.abs(rest - values[end]).min() > np.ptp(rest):
            return float(values[end])
    return None
