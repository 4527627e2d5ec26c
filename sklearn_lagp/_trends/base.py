"""What a model asks of its trend."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from .._data.dataset import Dataset
from .._parallel import thread_map
from .._saving import saved_as
from .._types import Floats, Ints

_BATCH = 1 << 13  # rows that a thread takes at a time
#: A trend's variance takes its few smooth terms to be all there is. What they miss is hidden by
#: noise, so no hold-out can measure it; on known functions it is up to 1.5 times that variance.
TREND_VARIANCE_INFLATION = 2.5


class TrendValues(NamedTuple):
    """A trend at some points. What was not asked for is zero."""

    mean: Floats
    variance: Floats  # of the mean's error
    gradient: Floats  # (points, columns)


class Trend(ABC):
    """A function of the scaled inputs, whose residuals the local GPs model. It never changes."""

    #: What `mean_` reports, or None if the local GPs' own mean decides that.
    name: ClassVar[str | None]

    @abstractmethod
    def evaluate(self, X: Floats, *, variance: bool, gradient: bool) -> TrendValues:
        """A point's values must not depend on the other points, to the bit."""

    @abstractmethod
    def covariance(self, X: Floats) -> Floats | None:
        """That of the mean's errors, (points, points), or None if it has none."""

    @abstractmethod
    def rescaled(self, lengths: Floats) -> Trend:
        """The same function of ``X / lengths``."""

    @abstractmethod
    def leave_out(
        self, X: Floats, residual: Floats, rows: Ints, design: Ints, weights: Floats
    ) -> tuple[Floats, Floats]:
        """What predicting each row would gain in mean and variance, had the trend not seen it.

        `X` and `residual` cover all training rows; `weights` are those of each row's design. `rows`
        is as from `TrainingData.at_same_place`: a row, and then any that are left out with it.
        """

    @property
    @abstractmethod
    def fitted_rows(self) -> Ints:
        """The training rows that it has seen."""

    @abstractmethod
    def without(self, rows: Dataset, hidden: Ints) -> Trend:
        """As if it had not seen the `hidden` ones of the training `rows`. For `evaluate` only."""

    def mean(self, X: Floats) -> Floats:
        def of(first: int) -> Floats:
            return self.evaluate(X[first : first + _BATCH], variance=False, gradient=False).mean

        return np.concatenate(thread_map(of, range(0, max(len(X), 1), _BATCH)))

    def residuals(self, rows: Dataset) -> Floats:
        return rows.y - self.mean(rows.X)

    def absorbed_noise(self, design: Ints) -> Floats | float:
        """The sum of squares of noise that the trend has fitted, at each design's rows."""
        return 0.0


@saved_as("no trend")
@dataclass(frozen=True)
class NoTrend(Trend):
    """Zero everywhere, so that the local GPs see the response itself."""

    name = None

    def evaluate(self, X: Floats, *, variance: bool, gradient: bool) -> TrendValues:
        return TrendValues(np.zeros(len(X)), np.zeros(len(X)), np.zeros(X.shape))

    def covariance(self, X: Floats) -> None:
        return None

    def rescaled(self, lengths: Floats) -> NoTrend:
        return self

    def leave_out(
        self, X: Floats, residual: Floats, rows: Ints, design: Ints, weights: Floats
    ) -> tuple[Floats, Floats]:
        return np.zeros(len(rows)), np.zeros(len(rows))

    @property
    def fitted_rows(self) -> Ints:
        return np.empty(0, dtype=np.int64)

    def without(self, rows: Dataset, hidden: Ints) -> NoTrend:
        return self
