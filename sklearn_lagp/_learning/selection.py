"""Chooses among finalists by predicting held-out rows with a real search."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._core import native
from .._gp.data import Sites, TrainingData
from .._model.calibration import COVERAGE, Calibration
from .._model.local import LocalModel
from .._parallel import Dispatcher
from .._trends import ExactTrend
from .._types import Floats, Ints
from .holdouts import HeldOutErrors, HoldOut, hold_out
from .scoring import log_scores, sure_gain

_CALIBRATION_ROWS = 2000  # gives the coverage to half a percent
_PROBES = 2000
_HOLED = 0.02  # the share of probes in holes, above which the data counts as having holes


def rows_beside_holes(data: TrainingData, theta: Floats, rng: np.random.Generator) -> Ints | None:
    """Rows on the edges of holes in the data, or None if it has hardly any.

    A point halfway between two rows is in a hole if its nearest row is farther from it than from
    that row's own 16 nearest.
    """
    probes = data.X[rng.integers(len(data.X), size=(_PROBES, 2))].mean(axis=1)
    row, distance = native.nearest(data, Sites.at(probes, theta), 1)
    around = native.nearest(data, Sites.at(data.X[row[:, 0]], theta), min(16, len(data.X)))[1]
    in_hole = distance[:, 0] > around[:, -1]
    return row[in_hole, 0] if in_hole.mean() > _HOLED else None


def clearly_better(
    model: LocalModel, than: LocalModel, sample: HoldOut, dispatcher: Dispatcher
) -> bool:
    """By a fifth of the squared error: gaps overlap, so their errors are far from independent."""
    first, other = (hold_out(each, sample, dispatcher).error ** 2 for each in (than, model))
    return sure_gain(0.8 * first, other, sample.weight) > 0


def _site_losses(held: HeldOutErrors, by_log_score: bool) -> Floats:
    if by_log_score:
        return log_scores(held.error, held.variance, held.sample.weight, True)[0]
    return held.error**2


def best_inference(
    models: Sequence[LocalModel],
    sample: HoldOut,
    design: Ints | None,
    by_log_score: bool,
    dispatcher: Dispatcher,
) -> LocalModel:
    """The first of models that differ only in inference, unless another is clearly better.

    `design` is their first stage's, if it is already known.
    """
    if design is None:
        design = hold_out(replace(models[0], stage=1), sample, dispatcher).predictions.fits.design
    losses = [
        _site_losses(hold_out(each, sample, dispatcher, design), by_log_score) for each in models
    ]
    return models[int(np.argmax([sure_gain(losses[0], each, sample.weight) for each in losses]))]


def calibrate(
    model: LocalModel, rng: np.random.Generator, dispatcher: Dispatcher
) -> tuple[Calibration, HeldOutErrors]:
    """A calibration from fresh rows, and their leave-one-out predictions before it."""
    model = replace(model, calibration=Calibration())
    sample = HoldOut.draw(model.data, _CALIBRATION_ROWS, rng)
    among = hold_out(model, sample, dispatcher)
    ratio, reach = among.needed_factor(COVERAGE), among.predictions.fits.log_distance
    if isinstance(model.trend, ExactTrend):
        # It leaves out single rows: not gaps, nor the near-copies that would give a row away.
        nearest = native.nearest(model.data, Sites.at(model.data.X[sample.rows]), 2)[1][:, 1]
        return Calibration.among_rows(ratio[nearest > sample.gap]), among
    gaps = HoldOut.draw_gaps(model.data, _CALIBRATION_ROWS // 4, model.n, rng)
    if gaps is None:
        return Calibration.among_rows(ratio), among
    inside = hold_out(model, gaps, dispatcher)
    return Calibration.with_gaps(
        ratio, reach, inside.needed_factor(COVERAGE), inside.predictions.fits.log_distance
    ), among
