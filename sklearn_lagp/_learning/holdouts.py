"""Predicting training rows as if they had not been seen: one at a time, or a fold at a time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._core import native
from .._gp.data import Sites, TrainingData
from .._inputs.replicates import Observations, relative_noise
from .._model.local import LocalModel
from .._model.results import LocalFits, Predictions, Request, joined
from .._parallel import Dispatcher, thread_map
from .._types import Floats, Ints
from .folds import Fold

NEAR_COPY = 1e-4  # rows are near-copies within this share of a design's radius
_NEAR_COPY_SAMPLE = 500  # near-copies that so many rows do not show are too rare to matter


def design_radius(data: TrainingData, rows: Ints) -> float:
    """The typical squared distance from these rows to their 30th nearest."""
    squares = native.nearest(data, Sites.at(data.X[rows]), min(30, len(data.X)))[1]
    if data.outputs > 1:  # or the farthest of their own output
        squares = squares * (squares < native.OUTPUT_SPACING**2)
    return float(np.median(squares.max(axis=1)))


def near_copy_gap(data: TrainingData) -> float:
    """The squared distance within which rows are near-copies, which give each other's y away."""
    return NEAR_COPY**2 * design_radius(data, np.arange(0, len(data.X), 1 + len(data.X) // 32))


def has_near_copies(data: TrainingData) -> bool:
    """Whether any of a sample of the rows has a near-copy."""
    rows = np.arange(0, len(data.X), 1 + len(data.X) // _NEAR_COPY_SAMPLE)
    nearest = native.nearest(data, Sites.at(data.X[rows]), 2)[1][:, 1]
    return bool(nearest.min() <= near_copy_gap(data))


def row_weights(rows: Observations | TrainingData, chosen: Ints) -> Floats:
    """They sum to 1. Errors at rows that are noisier than most say little about the model."""
    known = rows.known_noise
    noise = known if known is not None and known[chosen].any() else rows.weight
    weight = np.ones(len(chosen)) if noise is None else 1 / relative_noise(noise[chosen])
    return np.asarray(weight / weight.sum())


@dataclass(frozen=True, eq=False)
class HoldOut:
    """Training rows, each to be predicted from all the others."""

    rows: Ints
    gap: float  # rows within this squared distance of one are held out with it
    weight: Floats  # of each row in a score; they sum to 1

    def sites(self, data: TrainingData, theta: float | Floats, nugget: float) -> Sites:
        return Sites.at(data.X[self.rows], theta, nugget, self.gap)

    @classmethod
    def of(cls, rows: Ints) -> HoldOut:
        return cls(rows, 0.0, np.full(len(rows), 1 / len(rows)))

    @classmethod
    def draw(cls, data: TrainingData, size: int, rng: np.random.Generator) -> HoldOut:
        """Random rows, each held out with its near-copies, which would give its y away."""
        return cls.at(data, rng.choice(len(data.X), min(size, len(data.X)), replace=False))

    @classmethod
    def at(cls, data: TrainingData, rows: Ints) -> HoldOut:
        """As `draw`, for rows that are in random order."""
        gap = near_copy_gap(data)
        rows = rows[np.argsort(native.locate(data, data.X[rows]), kind="stable")]
        return cls(rows, gap, row_weights(data, rows))


@dataclass(frozen=True, eq=False)
class HeldOutErrors:
    """Held-out predictions, beside the truth."""

    truth: Observations
    weight: Floats  # of each row in a score; they sum to 1
    predictions: Predictions

    @classmethod
    def of(
        cls, model: LocalModel, fits: LocalFits, truth: Observations, weight: Floats
    ) -> HeldOutErrors:
        if truth.known_noise is not None:  # the row's own, not that typical of its design
            fits = replace(fits, measured_noise=truth.known_noise * truth.filled("mass"))
        return cls(truth, weight, model.finish(fits))

    @property
    def error(self) -> Floats:
        return self.truth.y - self.predictions.mean

    @property
    def variance(self) -> Floats:
        """Of the error, with the row's own noise. Equal copies count as one observation."""
        done, truth = self.predictions, self.truth
        assert done.latent_variance is not None
        count = truth.filled("mass") / np.where(
            truth.filled("spread") > 0, 1, truth.filled("count")
        )
        return np.asarray(done.latent_variance + done.noise_variance / count)


def joined_fits(parts: Sequence[LocalFits]) -> LocalFits:
    """One after another. Designs are cut to the shortest, and kriging weights dropped."""
    size = min(part.design.shape[1] for part in parts)
    return joined([replace(part, design=part.design[:, :size], weights=None) for part in parts])


def _fit_chunk(model: LocalModel, gap: float, X: Floats, design: Ints | None = None) -> LocalFits:
    sites = Sites.at(X, model.theta, model.nugget, gap)
    return model.fit_sites(sites, Request(weights=True), design)


def hold_out(
    model: LocalModel, sample: HoldOut, dispatcher: Dispatcher, design: Ints | None = None
) -> HeldOutErrors:
    """Predict the sample's rows. `design`, if given, replaces the first stage's search."""
    data, rows = model.data, sample.rows
    arrays = [data.X[rows]] if design is None else [data.X[rows], design]
    fits = dispatcher.map(partial(_fit_chunk, model, sample.gap), arrays, model.locate)
    assert fits.weights is not None
    assert fits.latent_variance is not None
    together = data.at_same_place(rows)
    shift, gain = model.trend.leave_out(data.X, data.y, together, fits.design, fits.weights)
    fits = replace(fits, mean=fits.mean + shift, latent_variance=fits.latent_variance + gain)
    return HeldOutErrors.of(model, fits, model.rows.take(rows), sample.weight)


def hold_out_folds(model: LocalModel, folds: Sequence[Fold]) -> HeldOutErrors:
    """Predict the folds' sites, one fold after another."""

    def fits(fold: Fold) -> LocalFits:
        return fold.confine(model).fit_points(Request(), fold.rows.X[fold.sites])

    parts = thread_map(fits, folds)
    rows, sites = folds[0].rows, np.concatenate([fold.sites for fold in folds])
    truth, weight = rows.take(sites), row_weights(rows, sites)
    return HeldOutErrors.of(model, joined_fits(parts), truth, weight)
