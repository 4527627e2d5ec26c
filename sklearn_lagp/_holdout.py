"""Predicting training rows as if they had not been seen."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._calibration import half_width
from ._core import native
from ._data import Sites, TrainingData
from ._dense import TWIN
from ._model import LocalModel
from ._parallel.dispatch import Dispatcher, Results
from ._replicates import relative_noise
from ._types import Floats, Ints

_GAP_ROWS = (32, 256, 2048)


def design_radius(data: TrainingData, rows: Ints) -> float:
    """The typical squared distance from these rows to their 30th nearest."""
    squares = native.nearest(data, Sites.at(data.X[rows]), min(30, len(data.X)))[1]
    return float(np.median(squares[:, -1]))


@dataclass(frozen=True, eq=False)
class Sample:
    """Rows to hold out, each with the rows within its `gap` of row `centre`. Weights sum to 1."""

    rows: Ints
    gap: Floats
    centre: Ints
    weight: Floats

    @classmethod
    def of(cls, rows: Ints) -> Sample:
        return cls(rows, np.zeros(len(rows)), rows, np.full(len(rows), 1 / len(rows)))

    @classmethod
    def draw(cls, data: TrainingData, size: int, rng: np.random.Generator) -> Sample:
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

    def reweighted(self, kept: NDArray[np.bool_], weight: Floats) -> Sample:
        return Sample(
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
    ) -> Sample | None:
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
class HeldOut:
    """Held-out predictions, beside the truth."""

    sample: Sample
    out: Results
    error: Floats
    variance: Floats  # of the error: with the row's own noise

    @property
    def mean_square(self) -> float:
        return max(float(self.sample.weight @ self.error**2), 1e-300)

    def needed_factor(self, coverage: float) -> Floats:
        """What each std must be multiplied by for its interval just to cover. Floors stay put."""
        needed, floor = (self.error / half_width(self.out["df"], coverage)) ** 2, self.out["floor"]
        own = np.maximum(self.variance - floor, 1e-30)
        silent = (needed <= floor) & (own <= floor)  # at rounding level, it says nothing
        return np.where(silent, 1.0, np.sqrt(np.maximum(needed - floor, 0) / own))


def _chunk(model: LocalModel, X: Floats, *rest: Any) -> Results:
    return model.predict(X, *rest, extras=() if model.trend is None else ("weights",))


def hold_out(
    model: LocalModel, sample: Sample, dispatcher: Dispatcher, design: Ints | None = None
) -> HeldOut:
    data, rows, truth = model.data, sample.rows, model.rows.take(sample.rows)
    arrays = [
        data.X[rows],
        sample.gap,
        data.X[sample.centre],
        *([] if design is None else [design]),
    ]
    out = dispatcher.map(partial(_chunk, model), arrays, model.locate)
    if model.trend is not None:
        shift, gain = model.trend.leave_out(data.X, data.y, rows, out["design"], out["weights"])
        out["mean"] += shift
        out["latent"] += gain
    if data.known_noise is not None:  # the row's own, not that typical of its design
        out["measured"] = data.known_noise[rows] * truth.filled("count")
    out = model.finish(out)
    # Equal copies are one observation, entered twice.
    count = np.where(truth.filled("spread") > 0, truth.filled("count"), 1)
    variance = out["latent"] + out["noise"] / count
    return HeldOut(sample, out, truth.y - out["mean"], variance)
