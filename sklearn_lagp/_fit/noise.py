"""What y's values show of its noise, beside the nugget: the spread of replicates, and rounding."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import special

from .._data.dataset import Dataset, merge
from .._data.units import OutputUnits
from .._model.target import Target
from .._parallel import Dispatcher
from .._types import Floats

#: Of an average row, beside itself, for their spread to show how the noise varies.
_FEWEST_REPLICATES = 2
_TOLERANCE = 1e-3  # of a rounding step: single precision leaves about that


def log_variances(data: Dataset) -> Dataset | None:
    """For stochastic kriging: those among each row's replicates, if there are enough."""
    if data.known_noise is not None:
        return None
    rows = merge(OutputUnits.of(data.y, centred=True).rows(data, np.ascontiguousarray(data.X)))[0]
    halves = (rows.filled("count") - 1) / 2 * (rows.filled("spread") > 0)
    if 2 * halves.sum() < _FEWEST_REPLICATES * len(halves):
        return None
    rows, halves = rows.take(halves > 0), halves[halves > 0]
    logs = np.log(rows.filled("spread")) - special.digamma(halves)  # unbiased, but for a constant
    return Dataset(rows.X, logs - logs.mean(), special.polygamma(1, halves))


def reweighted(
    data: Dataset, unit: float, noise_model: Target | None, dispatcher: Dispatcher
) -> Dataset:
    """With weights that count in that `unit`, and follow any model of the noise."""
    if unit == 1 and noise_model is None:
        return data
    factor = 1.0 if noise_model is None else noise_model.noise_factor(data.X, dispatcher)
    return replace(data, weight=data.filled("weight") / unit / factor)


def rounding_step(y: Floats, target: Target) -> float:
    """Or 0, unless y's values repeat and lie whole steps apart. Two values may be yes and no."""
    steps = np.diff(np.unique(y))
    if not 2 <= len(steps) <= len(y) / 2 - 1:
        return 0.0
    step = float(steps.min())
    if (
        step < 1e-9 * steps.max()
        or np.abs(steps / step - np.round(steps / step)).max() > _TOLERANCE
    ):
        return 0.0
    # Contours have whole steps too, but no jumps between neighbours.
    smooth = not target.observation.transform and 0 < target.largest_error < step / 4
    return 0.0 if smooth and target.predictor.lines is not None else step
