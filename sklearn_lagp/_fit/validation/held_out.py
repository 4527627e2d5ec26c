"""Predicts training rows as if they had not been seen: one at a time, or a fold at a time."""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..._core import native
from ..._data.dataset import Dataset, relative_noise
from ..._gp.data import TrainingData
from ..._gp.spacing import duplicate_radius
from ..._parallel import Dispatcher, thread_map
from ..._predictors.base import Predictor
from ..._predictors.calibration import Calibration
from ..._predictors.corrections import Corrections
from ..._predictors.moments import INTERVALS, Moments
from ..._trends import Trend
from ..._types import Flags, Floats, Ints
from .folds import Folds
from .layout import Layout

CALIBRATION_ROWS = 1000  # held out alone, which gives the coverage to under a percent


def _weights(rows: Dataset) -> Floats:
    """They sum to 1. Errors at rows that are noisier than most say little about the model."""
    known = rows.known_noise
    noise = known if known is not None and known.any() else rows.nugget_share
    weight = np.ones(len(rows.y)) if noise is None else 1 / relative_noise(noise)
    return np.asarray(weight / weight.sum())


@dataclass(eq=False)
class HeldOut:
    """Held-out predictions, beside the truth."""

    truth: Dataset
    raw: Moments  # the predictor's
    corrections: Corrections
    weight: Floats  # of each row in a score; they sum to 1

    def under(self, calibration: Calibration) -> HeldOut:
        return replace(self, corrections=Corrections(calibration, self.corrections.guards))

    @cached_property
    def moments(self) -> Moments:
        return self.corrections.apply(self.raw, self.truth.X)

    @property
    def error(self) -> Floats:
        return self.truth.y - self.moments.mean

    @property
    def variance(self) -> Floats:
        """Of the error, with the row's own noise. Equal replicates count as one observation."""
        count = np.where(self.truth.filled("spread") > 0, 1, self.truth.filled("count"))
        return np.maximum(self.moments.variance(True, self.truth.filled("weight") / count), 1e-300)


@dataclass(frozen=True, eq=False)
class LeaveOneOut:
    """Training rows, each to be predicted from all the others."""

    rows: Ints
    radius: float = 0.0  # rows within this squared distance of one are held out with it

    @classmethod
    def at(cls, data: TrainingData, rows: Ints, near_duplicates: bool = True) -> LeaveOneOut:
        """With near rows together; and each with its `near_duplicates`, which give its y away."""
        rows = rows[np.argsort(native.locate(data, data.X[rows]), kind="stable")]
        return cls(rows, duplicate_radius(data) if near_duplicates else 0.0)

    @classmethod
    def draw(cls, data: TrainingData, size: int, rng: np.random.Generator) -> LeaveOneOut:
        return cls.at(data, rng.choice(len(data.X), min(size, len(data.X)), replace=False))

    def hold_out(
        self,
        predictor: Predictor,
        dispatcher: Dispatcher,
        corrections: Corrections | None = None,
        design: Ints | None = None,
    ) -> HeldOut:
        raw = predictor.leave_out(self.rows, self.radius, dispatcher, design)
        truth = predictor.rows.take(self.rows)
        return HeldOut(truth, raw, corrections or Corrections(), _weights(truth))


class BlockedValidation:
    """Indexes what each fold leaves of a predictor's rows, for any predictor of those rows."""

    def __init__(self, folds: Folds, like: Predictor) -> None:
        self.folds = folds
        self.seen = [like.rows.take(folds.rows[~hidden]) for hidden in folds.hidden]
        thinned = bool(like.data.thinned)
        indexed = thread_map(TrainingData.of, self.seen)
        self.data = thread_map(lambda data: data.with_thinned_copies(thinned), indexed)
        self.left: dict[Trend, list[tuple[Dataset, TrainingData, Trend]]] = {}

    def every(self, step: int) -> BlockedValidation:
        """With one site in so many, and the same indexes."""
        fewer = copy(self)
        fewer.folds = self.folds.every(step)
        return fewer

    def confined(self, predictor: Predictor) -> list[tuple[Predictor, Floats]]:
        """For each fold, the predictor with only what that shows of the data; and its sites."""
        rows, folds = predictor.rows, self.folds

        def left(k: int) -> tuple[Dataset, TrainingData, Trend]:
            trend, seen = predictor.trend.without(rows, folds.rows[folds.hidden[k]]), self.seen[k]
            data = self.data[k].with_y(trend.residuals(seen), predictor.data.constant_mean)
            return seen, data, trend

        if predictor.trend not in self.left:
            self.left[predictor.trend] = thread_map(left, range(len(self.seen)))
        pairs = zip(self.left[predictor.trend], folds.sites, strict=True)
        return [(predictor.with_rows(*own), rows.X[folds.rows[sites]]) for own, sites in pairs]

    def hold_out(self, predictor: Predictor, corrections: Corrections | None = None) -> HeldOut:
        """The sites of one fold after another."""
        parts = thread_map(lambda own: own[0].predict(own[1], INTERVALS), self.confined(predictor))
        raw, truth = Moments.joined(parts), predictor.rows.take(self.folds.site_rows)
        raw.take_noise_from(truth)
        return HeldOut(truth, raw, corrections or Corrections(), _weights(truth))


@dataclass(frozen=True, eq=False)
class Validation:
    """The rows on which a finished predictor is tested."""

    layout: Layout
    sample: LeaveOneOut
    folds: Folds | None
    rng: np.random.Generator  # for any further sample
    tuned: Flags | None = None  # whether each row has had a say in the model
    parameters: float = 0  # learned from the rows; one that they chose to tie counts in part
    _indexed: list[BlockedValidation] = field(default_factory=list, init=False)

    def blocked(self, predictor: Predictor) -> BlockedValidation:
        """Of its folds. They are indexed once, so every `predictor` must have the same rows."""
        assert self.folds is not None
        self._indexed[:] = self._indexed or [BlockedValidation(self.folds, predictor)]
        return self._indexed[0]
