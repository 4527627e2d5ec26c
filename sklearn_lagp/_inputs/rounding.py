"""Finds the step to which y was rounded."""

import numpy as np

from .._types import Floats

_TOLERANCE = 1e-3  # of a step: single precision leaves about that


def rounding_step(y: Floats) -> float:
    """Or 0, unless y's values repeat and lie whole steps apart. Two values may be yes and no."""
    values = np.unique(y)
    if not 2 < len(values) <= len(y) / 2:
        return 0.0
    gaps = np.diff(values)
    step = float(gaps.min())
    if step < 1e-9 * gaps.max():
        return 0.0
    return step if np.abs(gaps / step - np.round(gaps / step)).max() < _TOLERANCE else 0.0
