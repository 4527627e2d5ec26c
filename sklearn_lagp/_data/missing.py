"""Stands in for the values of X that were not recorded, from rows that are otherwise alike."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from .._inputs.frames import UNSEEN
from .._saving import saved_as
from .._types import Flags, Floats, Ints
from .dataset import Dataset

MARK_STEP = 2.0**-32  # marks differ as categories, but hardly in the distance that finds neighbours
_DONORS, _NEAREST = 2000, 32  # so many values show a variance well enough for a 95% interval
_FEWEST_FLAGS = 5  # rows; from fewer, a flag would learn only their own errors
_LEAST_WEIGHT = 0.1  # of a column in finding like rows: a dependence need not be a correlation


@saved_as("imputer")
@dataclass(frozen=True, eq=False)
class Imputer:
    """Fills X in, and appends flags for the `flagged` columns and then marks for the `marked`.

    Both are 0 where the value was recorded. Elsewhere the flag is 1, through which that informs y.
    The mark is a category that no other row has, so its offset is the error of the filled value.
    """

    donors: Floats  # a shuffled sample of the rows, with a median for each missing value
    absent: Flags  # where those are
    categorical: Ints  # in these, "missing" is a level, and needs no flag
    flagged: Ints
    marked: Ints
    learned: Flags  # for each column, whether enough rows lack it to show that error's variance

    @classmethod
    def of(cls, data: Dataset, categorical: Ints, marks: bool = False) -> Imputer:
        X, counts = data.X, (absent := np.isnan(data.X)).sum(axis=0)
        some = np.random.default_rng(0).choice(len(X), min(len(X), _DONORS), replace=False)
        donors, learned = X[some], (counts > 0) & (counts < len(X)) & marks
        marked, measured = np.flatnonzero(learned), ~np.isnan(data.y).reshape(len(X), -1)
        for k in np.flatnonzero(counts):  # each output must show it, apart from each other column
            shown = np.hstack([measured[own := absent[:, k]], ~absent[own][:, marked[marked != k]]])
            learned[k] &= shown.sum(axis=0).min() >= _NEAREST
            donors[own[some], k] = np.nan_to_num(np.sort(X[:, k])[np.sum(~own) // 2])
        flagged = np.setdiff1d(marked[counts[marked] >= _FEWEST_FLAGS], categorical)
        return cls(donors, absent[some], categorical, flagged, marked, learned)

    @property
    def marks(self) -> Ints:
        """The numbers of their columns."""
        return len(self.learned) + len(self.flagged) + np.arange(len(self.marked))

    def fill(self, X: Floats, first: int | None = None, every: bool = False) -> tuple[Floats, Ints]:
        """(rows, completions, columns), and each row's donors. Training rows count from `first`.

        A site takes the nearest donor's value in a column that is not `learned`; or that of `every`
        donor, which then counts as recorded. All other numbers are the donors' mean.
        """
        absent, donors, averaged = np.isnan(X), self._nearest(X), self.learned | (first is not None)
        points = np.asarray(X, dtype=np.float64)[:, None].repeat(donors.shape[1] ** every, axis=1)
        for k in np.flatnonzero(absent.any(axis=0)):
            values = self.donors[donors[absent[:, k]], k]
            if averaged[k]:  # averaging differences keeps equal values exactly equal
                mean = values[:, :1] + (values - values[:, :1]).mean(axis=1, keepdims=True)
                values = np.full(mean.shape, UNSEEN - 1) if k in self.categorical else mean
            points[absent[:, k], :, k] = values[:, : points.shape[1]]
        digest = points[:, 0].view(np.int64).sum(axis=1) % 999_983  # so no other site has a say
        numbers = -1 - digest if first is None else first + np.arange(len(X))
        absent &= averaged | (not every)
        marks = absent[:, self.marked] * (1 + MARK_STEP * numbers[:, None])
        added = np.hstack([absent[:, self.flagged], marks])[:, None].repeat(points.shape[1], axis=1)
        return np.dstack([points, added]), donors

    def _nearest(self, X: Floats) -> Ints:
        """To incomplete rows: by rank, mainly in the columns that go with those they lack."""
        nearest: Ints = np.zeros((len(X), count := min(_NEAREST, len(self.donors))), "int16")
        if not len(rows := np.flatnonzero((absent := np.isnan(X)).any(axis=1))):
            return nearest
        both = zip(np.sort(self.donors.T), np.vstack([X, self.donors]).T, strict=True)
        ranks = np.transpose([s.searchsorted(x) + s.searchsorted(x, "right") for s, x in both])
        centred = (ranks[len(X) :] - len(self.donors)) * ~self.absent
        correlation = np.abs(products := centred.T @ centred) / np.sqrt(1 + products.diagonal())
        correlation /= np.sqrt(1 + products.diagonal())[:, None]
        rows = rows[np.lexsort(absent[rows].T)]
        for own in np.split(rows, 1 + np.flatnonzero(np.diff(absent[rows], axis=0).any(axis=1))):
            lacks = self.absent[:, lost := absent[own[0]]].sum(axis=1)
            pool = np.flatnonzero(lacks <= np.partition(lacks, count - 1)[count - 1])
            weight = np.maximum(correlation[lost].max(axis=0), _LEAST_WEIGHT) * ~lost
            tree = KDTree(ranks[len(X) + pool] * weight)
            nearest[own] = pool[tree.query(ranks[own] * weight, range(1, count + 1))[1]]
        return nearest
