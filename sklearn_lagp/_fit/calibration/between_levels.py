"""Estimates the error of interpolating between the few levels of a column, as in a factorial.

Every held-out row shares its level with others, so the calibration never tests those sites.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.interpolate import KroghInterpolator

from ..._data.factorial import coarse_columns, factors
from ..._model.target import Target
from ..._predictors.guards import BetweenLevels
from ..._predictors.moments import MEAN
from ..._types import Floats
from ..settings import Settings

_PREDICTIONS = 1000  # for all the columns together: a third of what the calibration makes
_PROFILES = (4, 32)  # the fewest and the most for each column
_NODES = 4  # a cubic: higher degrees swing at the ends
#: The std midway between two levels, over the error of interpolating a level from the others.
#: That ratio is about 0.2 for a smooth function, and twice that if the levels hardly trace it.
_MIDWAY = 0.4


def between_levels(target: Target, X: Floats, settings: Settings) -> list[BetweenLevels]:
    """For each coarse column, from the mean's profiles along it through some of the rows."""
    rotation, skipped = target.inputs.rotation, settings.categorical
    units = replace(target.inputs, rotation=None)
    fewest = 2 if factors(X) else 3  # elsewhere, two values mean yes and no
    coarse = {k: v for k, v in coarse_columns(X).items() if k not in skipped and len(v) >= fewest}
    if not coarse:
        return []
    count = np.clip(_PREDICTIONS // sum(map(len, coarse.values())), *_PROFILES)
    rows, guards = X[np.random.default_rng(0).integers(len(X), size=count)], []
    for k, values in coarse.items():
        # A rotated kernel may do far better than a cubic, or follow a wave that the levels alias.
        # No row can tell which, so its std is what the two differ by, midway between the levels.
        direction, step, share = None, 1, _MIDWAY
        if rotation is not None and k in rotation.columns:
            direction = rotation.inverse.apply(np.diag(units.lengths))[:, k] / units.lengths[k]
            values, step, share = np.append(values, values[:-1] + np.diff(values) / 2), 2, 1.0
        sites = np.tile(rows, (len(values), 1))
        sites[:, k] = values.repeat(count)
        places, first = np.unique(units.apply(sites[::count])[:, k], return_index=True)
        if len(levels := places[::step]) > 1:  # values that differ only by rounding are one level
            mean = target.predict(sites, MEAN, settings.dispatcher).mean
            profiles = mean.reshape(-1, count)[first] / target.output.width
            halves = np.diff(levels) / 2
            slope = share * interpolation_error(places, profiles, step) / float(halves.mean())
            guards.append(BetweenLevels(k, levels, slope, slope * float(halves.max()), direction))
    return guards


def interpolation_error(levels: Floats, profiles: Floats, step: int = 1) -> float:
    """The RMSE at the inner levels of the polynomials through the nearest others.

    `profiles` has a row for each level. Of two levels, one is predicted by the other. With a `step`
    of 2, every other level is predicted from the rest.
    """
    places, errors = (levels - levels[0]) / np.ptp(levels), []
    for i in range(1, max(len(levels) - 1, 2), step):
        others = np.setdiff1d(np.arange(0, len(levels), step), i)
        nodes = others[np.argsort(np.abs(others - i), kind="stable")[:_NODES]]
        errors.append(KroghInterpolator(places[nodes], profiles[nodes])(places[i]) - profiles[i])
    # A polynomial through levels that nearly coincide can swing without limit.
    return float(np.sqrt(np.mean(np.minimum(np.abs(errors), np.ptp(profiles, axis=0)) ** 2)))
