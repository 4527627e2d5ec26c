"""Stands in for the values of X that were not recorded, from rows that are otherwise alike."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from .._inputs.frames import UNSEEN
from .._saving import saved_as
from .._types import Flags, Floats, Ints
from .dataset import Dataset

_COMPLETIONS = 32  # of a site; so many values show a variance well enough for a 95% interval
#: Between marks. They then differ as categories, but hardly in the distance that finds neighbours.
MARK_STEP = 2.0**-32
_DONORS = 2000
_FEWEST_FLAGS = 5  # rows; from fewer, a flag would learn only their own errors
_BLOCK = 1024  # sites whose completions are held at once
_LEAST_WEIGHT = 0.1  # of a column in finding like rows: a dependence need not be a correlation


def has_nan(X: Floats) -> bool:
    return X.dtype.kind == "f" and bool(np.isnan(X.min(initial=0)))


def sample_of(X: Floats) -> Floats:
    """Shuffled, so that the rows' order settles no ties."""
    return X[np.random.default_rng(0).choice(len(X), min(len(X), _DONORS), replace=False)]


@saved_as("imputer")
@dataclass(frozen=True, eq=False)
class Imputer:
    """Fills X in, and appends flags for the `flagged` columns and then marks for the `marked`.

    Both are 0 where the value was recorded. Elsewhere the flag is 1, through which that informs y.
    The mark is a category that no other row has. So its offset is the error of the filled value,
    and the likelihood learns the variance of that as it does any category's.
    """

    donors: Floats  # a sample of the rows, with a median for each missing value
    absent: Flags  # where those are
    lacking: Flags  # whether each column had any, among all the rows
    categorical: Ints
    flagged: Ints
    marked: Ints
    learned: Flags  # for each column, whether its marks show enough to spare a site's completions

    @classmethod
    def of(cls, data: Dataset, categorical: Ints, marks: bool = False) -> Imputer:
        """Without `marks`, it appends nothing. A category needs no flag: "missing" is a level."""
        counts, learned = (absent := np.isnan(data.X)).sum(axis=0), np.zeros(len(data.X.T), bool)
        marked = np.flatnonzero((counts > 0) & (counts < len(absent)) & marks)
        flagged = np.setdiff1d(marked[counts[marked] >= _FEWEST_FLAGS], categorical)
        measured = ~np.isnan(data.y).reshape(len(absent), -1)
        for k in marked:  # rows must show it in each output, and tell it from each other column
            shown = np.hstack([measured[own := absent[:, k]], ~absent[own][:, marked[marked != k]]])
            learned[k] = shown.sum(axis=0).min() >= _COMPLETIONS
        medians = [np.sort(x)[np.sum(x == x) // 2] for x in data.X.T]  # NaN is sorted last
        absent = np.isnan(donors := sample_of(data.X))
        donors = np.where(absent, np.nan_to_num(medians), donors)
        return cls(donors, absent, counts > 0, categorical, flagged, marked, learned)

    @property
    def marks(self) -> Ints:
        """The numbers of their columns."""
        return len(self.learned) + len(self.flagged) + np.arange(len(self.marked))

    def rows(self, X: Floats, first: int = 0) -> Floats:
        """For training rows, numbered from `first`."""
        filled = self._filled(X, np.ones_like(self.learned), 1)[0][:, 0]
        return np.hstack([filled, self._marks(filled, np.isnan(X), first + np.arange(len(X)))])

    def sites(self, X: Floats) -> Floats:
        """The first completion of each."""
        filled = self._filled(X, self.learned, 1)[0][:, 0]
        return np.hstack([filled, self._marks(filled, np.isnan(X))])

    def completions(self, X: Floats) -> Iterator[tuple[Ints, Floats, Ints]]:
        """Sites in doubt; their (sites, completions, columns); and each completion's donor.

        A drawn value is marked as recorded.
        """
        doubtful = np.flatnonzero((np.isnan(X) & ~self.learned).any(axis=1))
        doubtful = doubtful[np.lexsort(np.isnan(X[doubtful]).T)]  # few patterns to a block
        for first in range(0, len(doubtful), _BLOCK):
            sites = doubtful[first : first + _BLOCK]
            filled, donors = self._filled(X[sites], self.learned, _COMPLETIONS)
            marks = self._marks(filled[:, 0], np.isnan(X[sites]) & self.learned)
            yield sites, np.dstack([filled, marks[:, None].repeat(donors.shape[1], 1)]), donors

    def _marks(self, filled: Floats, absent: Flags, numbers: Ints | None = None) -> Floats:
        """After the flags. A site's number is negative, and a digest of its values alone."""
        if numbers is None:
            numbers = -1 - (filled + 0.0).view(np.int64).sum(axis=1) % 999_983
        marks = absent[:, self.marked] * (1 + MARK_STEP * numbers[:, None])
        return np.hstack([absent[:, self.flagged], marks])

    def _filled(self, X: Floats, averaged: Flags, count: int) -> tuple[Floats, Ints]:
        """With up to `count` donors' values; and the donors of the rows that are incomplete.

        In the `averaged` columns, a number is the donors' mean, and "missing" is a category.
        """
        rows = np.flatnonzero((absent := np.isnan(X)).any(axis=1))
        donors = self._nearest(X[rows])
        filled = np.asarray(X, dtype=np.float64)[:, None].repeat(min(count, donors.shape[1]), 1)
        for k in np.flatnonzero(absent.any(axis=0)):
            values = self.donors[donors[absent[rows, k]], k]
            if averaged[k]:  # averaging differences keeps equal values exactly equal
                mean = values[:, :1] + (values - values[:, :1]).mean(axis=1, keepdims=True)
                values = np.full(mean.shape, UNSEEN - 1) if k in self.categorical else mean
            filled[absent[:, k], :, k] = values[:, :count]
        return filled, donors

    def _nearest(self, X: Floats) -> Ints:
        """By rank, mainly in the columns that go with those which a row lacks."""
        count = min(_COMPLETIONS, len(self.donors))
        if not len(nearest := np.empty((len(X), count), dtype=np.int64)):
            return nearest
        both = zip(np.sort(self.donors.T), np.vstack([self.donors, X]).T, strict=True)
        ranks = np.transpose([s.searchsorted(x) + s.searchsorted(x, "right") for s, x in both])
        theirs, own = np.split(ranks, [len(self.donors)])
        centred = (theirs - theirs.mean(axis=0)) * ~self.absent
        sizes = np.maximum(np.hypot.reduce(centred), 1)
        correlation = np.abs(np.einsum("ij,ik->jk", centred / sizes, centred / sizes))
        order = np.lexsort((absent := np.isnan(X)).T)
        for rows in np.split(order, 1 + np.flatnonzero(np.diff(absent[order], axis=0).any(axis=1))):
            lacks = self.absent[:, lost := absent[rows[0]]].sum(axis=1)
            pool = np.flatnonzero(lacks <= np.partition(lacks, count - 1)[count - 1])
            weight = np.maximum(correlation[lost].max(axis=0), _LEAST_WEIGHT) * ~lost
            found = KDTree(theirs[pool] * weight).query(own[rows] * weight, count)[1]
            nearest[rows] = pool[found].reshape(len(rows), count)
        return nearest
