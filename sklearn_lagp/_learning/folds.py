"""A fold of the rows as a data set of its own, under a trend that never saw what it hides."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._gp.data import TrainingData
from .._inputs.replicates import Observations
from .._model.local import LocalModel
from .._parallel import thread_map
from .._trends import NoTrend, Trend
from .._types import Ints
from .gaps import Gaps


@dataclass(frozen=True, eq=False)
class Fold:
    """Row numbers count within `rows`, a sample of the training rows, except in `hidden`."""

    rows: Observations
    visible: TrainingData  # the rows that predictions may use; its y is what the trend leaves
    seen: Ints  # those rows
    sites: Ints  # the hidden rows to predict
    hidden: Ints  # all the hidden rows, numbered as training rows
    trend: Trend

    def under(self, trend: Trend, training: Observations, constant_mean: bool) -> Fold:
        """`trend` was fitted to the `training` rows."""
        trend = trend.without(training, self.hidden)
        y = self.rows.y[self.seen] - trend.mean(self.visible.X)
        visible = replace(self.visible, y=y, constant_mean=constant_mean)
        return replace(self, visible=visible, trend=trend)

    def confine(self, model: LocalModel) -> LocalModel:
        """The model with its hyperparameters, but with only what this fold shows of the data."""
        data = self.visible.under_kernel_of(model.data)
        return replace(model, rows=self.rows.take(self.seen), data=data, trend=self.trend)


def folds_of(gaps: Gaps | None, training: Observations, thinned: bool) -> list[Fold]:
    """Without a trend. `thinned` is whether the model's own data has thinned copies."""
    if gaps is None:
        return []
    rows = training.take(gaps.rows)

    def fold(i: int) -> Fold:
        hidden, seen = gaps.hidden[i], np.flatnonzero(~gaps.hidden[i])
        visible = TrainingData.of(rows.take(seen))
        visible = visible.with_thinned_copies() if thinned else visible
        return Fold(rows, visible, seen, gaps.sites[i], gaps.rows[hidden], NoTrend())

    return thread_map(fold, range(len(gaps.sites)))


def folds_for(model: LocalModel, gaps: Gaps | None) -> list[Fold]:
    """The folds in a model's own units, under its trend."""
    folds = folds_of(gaps, model.rows, bool(model.data.thinned))
    return thread_map(
        lambda fold: fold.under(model.trend, model.rows, model.data.constant_mean), folds
    )
