"""Finds gross errors in y: values that neither their neighbours nor y's own tail account for.

A heavy tail has no gap in it, and a cliff or a peak has neighbours that bear it out.
"""

from __future__ import annotations

import re

import numpy as np
from scipy import special

from .._gp.data import Sites, TrainingData
from .._inputs.units import InputUnits
from .._types import Flags, Floats, Ints

FEWEST_ROWS = 30  # fewer do not show a tail
_NEIGHBOURS = 10
_LARGEST_SHARE = 0.3  # of the rows; more are a second mode
_GAP = 5.0  # the least ratio between the smallest error and the largest other deviation
_ABSURD = 1e4  # a gap so wide is no cliff
_CHANCE = 0.005  # rows that are neighbours more often than this allows are a feature of the surface
_SAMPLE = 1500  # rows that show how far y typically lies from its neighbours
_SUSPECTS = 1000  # the most extreme rows, if there are too many columns to check them all
_CHEAP_COLUMNS, _CHEAP_SUSPECTS = 4, 30_000
_FALSE_ALARM = 0.02  # the chance that a power-law tail reaches the threshold in one data set
_APART = 5.0  # an error lies this many times farther from its neighbours than they do


class Neighbours:
    """Of some rows among themselves."""

    def __init__(self, Z: Floats) -> None:
        self.data = TrainingData.of_points(Z)

    def of(self, rows: Ints) -> Ints:
        """The nearest other rows to each."""
        near = self.data.nearest(Sites.at(self.data.X[rows]), _NEIGHBOURS + 1)
        last = np.argsort(near == rows[:, None], axis=1, kind="stable")
        return np.take_along_axis(near, last, axis=1)[:, :-1]

    def are_clustered(self, flags: Flags) -> bool:
        rows = np.flatnonzero(flags)
        asked = rows[:: 1 + len(rows) // _SUSPECTS]
        pairs = np.ceil(flags[self.of(asked)].sum() / 2)
        expected = len(asked) * _NEIGHBOURS * (len(rows) - 1) / (len(flags) - 1) / 2
        # Twice the expected number, so that a slight tendency among many rows is no cluster.
        return bool(pairs > 2 * expected and special.gammainc(pairs, expected) < _CHANCE)


def _is_code(values: Floats) -> Flags:
    """Whether each is written in nines, such as -9999 or 999.9, as missing values often are."""
    distinct, inverse = np.unique(values, return_inverse=True)
    nines = [re.fullmatch(r"9{3,}", re.sub(r"[-.]", "", f"{each:.7g}")) for each in distinct]
    return np.array([each is not None for each in nines])[inverse]


def _beyond_gap(y: Floats, neighbours: Neighbours) -> Flags:
    """The values that lie beyond a gap which is too wide for the tail below it."""
    size = np.abs(y - np.median(y))
    ordered = np.sort(size)[::-1]
    counts = np.arange(1, int(_LARGEST_SHARE * len(y)))
    below = ordered[counts]
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        gaps, decade = ordered[counts - 1] / below, below / ordered[counts + _NEIGHBOURS]
        wide = gaps > np.maximum(_GAP, decade**2)  # never where the rest are all equal
    found = np.zeros(len(y), dtype=bool)
    for count, gap in zip(counts[wide], gaps[wide], strict=True):
        group = (size >= ordered[count - 1]) & ~found
        if gap < _ABSURD and neighbours.are_clustered(group):
            group[group] = _is_code(y[group])
        found |= group
    return found


def tail_limit(sizes: Floats, rows: int) -> float:
    """What none of so many rows should exceed, if `sizes` are a sample of theirs.

    Two quantiles a decade apart give a power law, which is carried on beyond the last row.
    """
    share = max(0.02, 5 / len(sizes))
    body, tail = np.quantile(sizes, [max(1 - 10 * share, 0.25), 1 - share])
    if tail >= 1e3 * body:
        return np.inf
    return float(tail * (tail / body) ** np.log10(share * rows / _FALSE_ALARM))


def _apart(y: Floats, neighbours: Neighbours, suspects: Ints) -> Ints:
    """Those of the suspects that lie far from neighbours which agree with each other."""
    sample = np.arange(0, len(y), 1 + len(y) // _SAMPLE)
    typical = np.abs(y[sample] - np.median(y[neighbours.of(sample)], axis=1))
    threshold = tail_limit(typical, len(y))
    near = y[neighbours.of(suspects)]
    level = np.median(near, axis=1)
    size = np.abs(y[suspects] - level)
    spread = np.sort(np.abs(near - level[:, None]), axis=1)[:, -2]  # one may be an error too
    apart = size > _APART * spread
    # An error must also exceed what rows with like neighbours show to be possible.
    threshold = max(threshold, 2 * size.max(where=~apart, initial=0))
    return np.asarray(suspects[apart & (size > threshold)])


def find_outliers(X: Floats, y: Floats) -> Flags:
    """Flags the gross errors."""
    if len(y) < FEWEST_ROWS or np.ptp(y) == 0:
        return np.zeros(len(y), dtype=bool)
    Z = InputUnits.standard(X).apply(X)
    neighbours = Neighbours(Z)
    found = _beyond_gap(y, neighbours)
    kept = np.flatnonzero(~found)
    if found.any():
        neighbours, y = Neighbours(Z[kept]), y[kept]
    count = _CHEAP_SUSPECTS if X.shape[1] <= _CHEAP_COLUMNS else _SUSPECTS
    size = np.abs(y - np.median(y))
    suspects = np.flatnonzero(size >= np.quantile(size, max(1 - count / len(y), 0)))
    suspects = suspects[np.argsort(-size[suspects], kind="stable")[:count]]
    found[kept[_apart(y, neighbours, suspects)]] = True
    return found
