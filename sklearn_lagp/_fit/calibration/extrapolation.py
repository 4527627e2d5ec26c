"""Extends a calibration beyond its bands, by holding out the ends of the rows.

Gaps test short distances. A model that was chosen there may have forgotten how far y can wander.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._model.target import Target
from ..._predictors.calibration import Calibration
from ..._types import Floats, Ints
from ..validation.folds import both_ends
from ..validation.held_out import BlockedValidation
from .bands import STRAY, TAIL

_FEWEST = 10  # sites beyond the bands
#: The errors at one end are alike. Student's 95% intervals from two draws are so much wider.
_TWO_DRAWS = 2.2


def beyond_the_bands(target: Target, tested: Floats, categorical: Ints) -> Calibration:
    """With two more knots, if its intervals fall short out there. It never narrows them.

    `tested` holds the log squared distances of the sites that set the calibration.
    """
    predictor, own = target.predictor, target.corrections.calibration
    if not (folds := both_ends(predictor.rows.X, categorical, predictor.trend.fitted_rows)):
        return own
    held = BlockedValidation(folds, predictor).hold_out(predictor, target.corrections)
    edge, log_distance = max(np.quantile(tested, 1 - STRAY), own.knots[-1]), held.raw.log_distance
    if (far := log_distance > edge).sum() < _FEWEST:
        return own
    variance, whole = np.median(held.variance[far]), predictor.rows.y.var()
    missed = min(_TWO_DRAWS**2 * (np.mean(held.error[far] ** 2) - variance), whole - variance)
    # A site takes its variance from the nearest rows, but quiet ones say nothing of so far out.
    around = predictor.surroundings.variance if predictor.surroundings else np.zeros(1)
    unsure = 1 - (np.quantile(around, TAIL) + 1e-300) / (around.mean() + 1e-300)
    lacking = max(missed, unsure * min(np.median(held.moments.latent[far]), whole))
    if lacking <= 0:
        return own
    knots = *own.knots, float(np.nextafter(edge, np.inf)), float(np.median(log_distance[far]))
    excess = *own.excess, own.excess[-1], own.excess[-1] + float(lacking) / own.factor[-1] ** 2
    level = {name: getattr(own, name) for name in ("factor", "pooling", "widths")}
    level = {name: curve + curve[-1:] * 2 for name, curve in level.items()}
    return replace(own, knots=knots, excess=excess, **level)
