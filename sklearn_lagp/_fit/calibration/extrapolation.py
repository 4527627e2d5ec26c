"""Extends a calibration beyond its bands, by holding out the ends of the rows.

Gaps test short distances. A model that was chosen there may have forgotten how far y can wander.
Two ends cannot show that it has not, least of all when they have helped to tune it. So even its
surest sites out there are given the worse end's squared error, and the others gain as much.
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
_KNOTS = np.array([1e-9, 1, 2, 4])  # distances beyond the bands, over that of those sites


def beyond_the_bands(target: Target, tested: Floats, categorical: Ints) -> Calibration:
    """With a std that grows in step with the distance, to fourfold or that of guessing a row's y.

    `tested` holds the log squared distances of the sites that set the calibration.
    """
    predictor, own = target.predictor, target.corrections.calibration
    if not (folds := both_ends(predictor.rows.X, categorical, predictor.trend.fitted_rows)):
        return own
    held = BlockedValidation(folds, predictor).hold_out(predictor, target.corrections)
    edge = np.exp(max(np.quantile(tested, 1 - STRAY), own.knots[-1]) / 2)
    beyond = np.exp(held.raw.log_distance / 2) - edge
    if (far := beyond > 0).sum() < _FEWEST:
        return own
    latent, end = held.moments.latent[far], folds.site_folds[far]
    squares = (held.error**2 - held.variance)[far] + latent - np.quantile(latent, TAIL)
    worst = max(0, *(squares[end == each].mean() for each in np.unique(end)))
    added = np.minimum(worst * _KNOTS**2, max(worst, 2 * predictor.rows.y.var()))
    knots = *own.knots, *(2 * np.log(edge + np.median(beyond[far]) * _KNOTS)).tolist()
    excess = *own.excess, *(own.excess[-1] + added / own.factor[-1] ** 2).tolist()
    level = {name: getattr(own, name) for name in ("factor", "pooling", "widths")}
    level = {name: curve + curve[-1:] * len(_KNOTS) for name, curve in level.items()}
    span = np.ptp(guards.mean_limits) if (guards := target.corrections.guards) else np.inf
    ceiling = float(np.hypot(own.ceiling, added[-1] ** 0.5 / span))
    return replace(own, knots=knots, excess=excess, ceiling=ceiling, **level)
