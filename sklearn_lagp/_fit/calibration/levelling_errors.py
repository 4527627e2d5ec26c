"""Estimates the variance of levelling errors: a constant offset of each line of a survey.

Evenly spaced lines can be held out only at twice the distance of any site. A kernel that takes
their level errors for the field does well there, and is far too sure of itself nearer the lines.
What gives those errors away is that they last from one end of a held-out line to the other.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial.distance import cdist

from ..._types import Floats, Ints
from ..validation.layout import LINE_LENGTH

_FEWEST_SITES = 4  # on a line, for it to have two ends
_FEWEST_LINES = 8  # fewer do not show how much the lines disagree
_FAR_APART = 2 / 3  # of a line's length: the field's own errors have parted by then, if not sooner
_SHORTEST = 4  # in depths of the gaps; across a cluster that is smaller, any error lasts
_MEDIAN_SQUARE = 0.455  # of a standard Gaussian
_STANDARD_ERRORS = 2  # by which the lines must agree that errors last; at one more, all counts


def level_variance(X: Floats, error: Floats, line: Ints, depth: float) -> float:
    """The variance of what lasts along a line, or 0 if chance could explain it.

    The arguments hold each held-out site's place, its error, and a label for its line. `depth`
    is that of a typical gap.
    """
    products, correlations = [], []
    for label in np.flatnonzero(np.bincount(line) >= _FEWEST_SITES):
        own = line == label
        distances = cdist(X[own], X[own])
        if distances.max() <= _SHORTEST * depth:
            continue
        apart = min(_FAR_APART * distances.max(), LINE_LENGTH * (depth or np.inf))
        first, second = error[own][np.argwhere(distances >= apart).T]
        products.append(np.mean(first * second))
        correlations.append(products[-1] / max(np.mean(first**2), 1e-300))
    if len(products) < _FEWEST_LINES:
        return 0.0
    # Correlations give each line an equal say, so one rough region cannot decide.
    score = np.mean(correlations) * np.sqrt(len(products)) / (np.std(correlations) + 1e-30)
    # The mean alone would follow the outermost lines, whose errors are those of extrapolation.
    size = min(np.mean(products), np.median(products) / _MEDIAN_SQUARE)
    return float(max(size, 0) * np.clip(score - _STANDARD_ERRORS, 0, 1))
