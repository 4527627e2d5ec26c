"""How the user's training rows map to the model's distinct rows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._saving import saved_as
from .._types import Floats, Ints
from .dataset import Dataset

#: What stands for the distinct row of a gross error, a row of weight zero, one with a bump, and
#: one at which this output was not measured.
OUTLIER, DROPPED, EXTREME, MISSING = -1, -2, -3, -4


def exclusion_codes(data: Dataset) -> Ints:
    """Why each row is set aside from the start, or 0. Infinity marks an error in another output."""
    why = OUTLIER * np.isinf(data.y) + MISSING * np.isnan(data.y)
    return np.where(data.weight is not None and data.weight == 0, DROPPED, why)


@saved_as("row numbers")
@dataclass(frozen=True, eq=False)
class RowNumbers:
    """The map between the user's training rows and the model's, in which replicates are merged.

    The first two fields are None if every training row is a distinct row.
    """

    distinct_row: Ints | None  # of each training row; negative if it is set aside
    first_row: Ints | None  # the first training row of each distinct row
    aside_X: Floats | None = None  # the inputs of the rows that are set aside, if any are

    @classmethod
    def of(cls, distinct_row: Ints | None, aside_X: Floats | None = None) -> RowNumbers:
        if distinct_row is None:
            return cls(None, None)
        labels, first = np.unique(distinct_row, return_index=True)
        return cls(distinct_row, first[labels >= 0], aside_X)

    def labels(self, distinct: int) -> Ints:
        """The distinct row of every training row, if there are so many distinct ones."""
        return np.arange(distinct) if self.distinct_row is None else self.distinct_row

    def distinct(self, rows: Ints) -> Ints:
        return rows if self.distinct_row is None else self.distinct_row[rows]

    def first(self, distinct: Ints) -> Ints:
        """The first training row of each of these."""
        return distinct if self.first_row is None else self.first_row[distinct]

    def among_kept(self, distinct: Ints) -> Ints:
        """The same, counted among the rows that are not set aside."""
        if self.distinct_row is None or self.first_row is None:
            return distinct
        return np.asarray((np.cumsum(self.distinct_row >= 0) - 1)[self.first_row[distinct]])

    def means(self, values: Floats, distinct: int) -> Floats:
        """For each of so many distinct rows, the mean of `values`, which covers the kept rows."""
        labels = self.labels(distinct)
        kept = labels[labels >= 0]
        return np.asarray(np.bincount(kept, values) / np.bincount(kept))

    def followed_by(self, distinct: int, merged: Ints | None, added: int) -> RowNumbers:
        """`merged` is where the `distinct` old rows and the `added` ones went, if any moved."""
        if self.distinct_row is None:
            return RowNumbers.of(merged)
        new = np.arange(distinct, distinct + added) if merged is None else merged[distinct:]
        return RowNumbers.of(np.concatenate([self.distinct_row, new]), self.aside_X)

    def around(self, why: Ints, X: Floats) -> RowNumbers:
        """With rows that are set aside put in among the last ones. Both arguments cover those.

        `why` is one of the reasons above for each of them, and 0 for the rows that are kept.
        """
        if not (aside := why < 0).any():
            return self
        kept = int(np.sum(~aside))
        known = np.arange(kept) if self.distinct_row is None else self.distinct_row
        last = why.copy()
        last[~aside] = known[len(known) - kept :]
        inputs = X[aside] if self.aside_X is None else np.vstack([self.aside_X, X[aside]])
        return RowNumbers.of(np.concatenate([known[: len(known) - kept], last]), inputs)
