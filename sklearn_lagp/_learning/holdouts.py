"""Predicting training rows as if they had not been seen."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._core import native
from .._gp.data import Sites, TrainingData
from .._gp.dense import TWIN
from .._inputs.replicates import relative_noise
from .._model.calibration import half_width
from .._model.local import LocalModel
from .._model.results import LocalFits, Predictions, Request
from .._parallel import Dispatcher
from .._types import Flags, Floats, Ints

_GAP_ROWS = (32, 256, 2048)  # from less than a design to more than a search's candidates


def design_radius(data: TrainingData, rows: Ints) -> float:
    """The typical squared distance from these rows to their 30th nearest."""
    squares = native.nearest(data, Sites.at(data.X[rows]), min(30, len(data.X)))[1]
    return float(np.median(squares[:, -1]))


@dataclass(frozen=True, eq=False)
class HoldOut:
    """Training rows to predict, and for each the rows that its prediction may not see."""

    rows: Ints
    gap: Floats  # rows within this squared distance of row `centre` are held out
    centre: Ints
    weight: Floats  # of each row in a score; they sum to 1

    def sites(self, data: TrainingData, theta: float | Floats, nugget: float) -> Sites:
        return Sites.at(data.X[self.rows], theta, nugget, self.gap, data.X[self.centre])

    @classmethod
    def of(cls, rows: Ints) -> HoldOut:
        return cls(rows, np.zeros(len(rows)), rows, np.full(len(rows), 1 / len(rows)))

    @classmethod
    def draw(cls, data: TrainingData, size: int, rng: np.random.Generator) -> HoldOut:
        """Random rows, each held out with its near-copies, which would give its y away."""
        rows = rng.choice(len(data.X), min(size, len(data.X)), replace=False)
        gap = TWIN**2 * design_radius(data, rows[:32])
        sample = cls.of(rows[np.argsort(native.locate(data, data.X[rows]), kind="stable")])
        sample = replace(sample, gap=sample.gap + gap)
        if data.known_noise is None:
            return sample
        # Errors at rows known to be noisy say little about the model.
        weight = 1 / relative_noise(data.known_noise[sample.rows])
        return replace(sample, weight=weight / weight.sum())

    def reweighted(self, kept: Flags, weight: Floats) -> HoldOut:
        return HoldOut(
            self.rows[kept], self.gap[kept], self.centre[kept], weight[kept] / weight[kept].sum()
        )

    @classmethod
    def draw_gaps(
        cls,
        data: TrainingData,
        size: int,
        n: int,
        rng: np.random.Generator,
        near: Ints | None = None,
    ) -> HoldOut | None:
        """Rows anywhere inside balls of held-out rows, or None if there are too few rows.

        A site at a ball's centre would have data on all sides. In real gaps, most have it on one.
        The balls are centred on rows drawn from `near`, or from all.
        """
        counts = [k for k in _GAP_ROWS if 20 * k <= len(data.X) and n + 4 * k <= len(data.X)]
        if not counts:
            return None
        parts = []
        for k in counts:
            centres = rng.choice(
                len(data.X) if near is None else near, size=size // (2 * len(counts))
            )
            inside, distance = native.nearest(data, Sites.at(data.X[centres]), k)
            rows = np.take_along_axis(inside, rng.integers(k, size=(len(centres), 2)), axis=1)
            # Rows tied at the edge go with the ball, whichever way their distances round.
            parts.append((rows.ravel(), distance[:, -1].repeat(2) * (1 + 1e-6), centres.repeat(2)))
        rows, gap, centres = map(np.concatenate, zip(*parts, strict=True))
        return cls(rows, gap, centres, np.full(len(rows), 1 / len(rows)))


@dataclass(frozen=True, eq=False)
class HeldOutErrors:
    """Held-out predictions, beside the truth."""

    sample: HoldOut
    predictions: Predictions
    error: Floats  # the row's y less its predicted mean
    variance: Floats  # of the error: with the row's own noise

    @property
    def mean_square(self) -> float:
        return max(float(self.sample.weight @ self.error**2), 1e-300)

    def needed_factor(self, coverage: float) -> Floats:
        """What each std must be multiplied by for its interval just to cover.

        The factor does not apply to the guards' floor under the variance.
        """
        fits = self.predictions.fits
        needed, floor = (self.error / half_width(fits.df, coverage)) ** 2, fits.variance_floor
        own = np.maximum(self.variance - floor, 1e-30)
        silent = (needed <= floor) & (own <= floor)  # at rounding level, it says nothing
        return np.where(silent, 1.0, np.sqrt(np.maximum(needed - floor, 0) / own))


def _fit_chunk(
    model: LocalModel, X: Floats, gap: Floats, gap_centre: Floats, design: Ints | None = None
) -> LocalFits:
    sites = Sites.at(X, model.theta, model.nugget, gap, gap_centre)
    return model.fit_sites(sites, Request(weights=True), design)


def hold_out(
    model: LocalModel, sample: HoldOut, dispatcher: Dispatcher, design: Ints | None = None
) -> HeldOutErrors:
    """Predict the sample's rows. `design`, if given, replaces the first stage's search."""
    data, rows, truth = model.data, sample.rows, model.rows.take(sample.rows)
    arrays = [data.X[rows], sample.gap, data.X[sample.centre]]
    fits = dispatcher.map(
        partial(_fit_chunk, model), arrays if design is None else [*arrays, design], model.locate
    )
    assert fits.weights is not None
    assert fits.latent_variance is not None
    shift, gain = model.trend.leave_out(data.X, data.y, rows, fits.design, fits.weights)
    fits = replace(fits, mean=fits.mean + shift, latent_variance=fits.latent_variance + gain)
    if data.known_noise is not None:  # the row's own, not that typical of its design
        fits = replace(fits, measured_noise=data.known_noise[rows] * truth.filled("count"))
    done = model.finish(fits)
    assert done.latent_variance is not None
    # Equal copies are one observation, entered twice.
    count = np.where(truth.filled("spread") > 0, truth.filled("count"), 1)
    variance = done.latent_variance + done.noise_variance / count
    return HeldOutErrors(sample, done, truth.y - done.mean, variance)
