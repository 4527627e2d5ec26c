"""Warnings about training values that were set aside, or that may not mean what they say."""

from __future__ import annotations

import numpy as np
from scipy import special

from .._data.dataset import Dataset
from .._fit.outliers.gross import placeholder
from .._inputs.warn import warn
from .._model.results import OutlierWarning
from .._types import Flags, Floats

_MOST_NAMED = 20  # rows in a warning
_TOO_NOISY = 4.0  # times y's variance: known noise is often a little too large
_CHANCE = 1e-3


def _named(flags: Flags, latest: Floats) -> str | None:
    """Among the `latest` responses, which are the last of the training rows that `flags` cover."""
    first = len(flags) - len(latest)
    rows, outputs = np.nonzero(flags[first:])
    if not len(rows):
        return None
    values, distinct = latest[rows[0], outputs[rows == rows[0]]], np.unique(rows)
    worst = values[np.argmax(np.abs(values - np.nanmedian(latest)))]
    named = ", ".join(map(str, first + distinct[:_MOST_NAMED]))
    more = f" and {len(distinct) - _MOST_NAMED:,} more" * (len(distinct) > _MOST_NAMED)
    return f"such as {worst:g}, in rows {named}{more}"


def warn_of_outliers(errors: Flags, extremes: Flags, latest: Floats) -> None:
    if named := _named(errors, latest):
        warn(
            f"y has gross errors, {named}. They were set aside, and outliers_ marks them. If they "
            "are real, use outliers='keep'.",
            OutlierWarning,
        )
    if named := _named(extremes, latest):
        warn(
            f"y has extreme values, {named}. They may be real, so they were kept, but they count "
            "only near their own places. If they are errors, drop those rows.",
            OutlierWarning,
        )


def refuse_placeholders(data: Dataset, aside: Flags) -> None:
    """They may be real, so they cannot be dropped. `aside` flags values that have had a warning."""
    usable = ~aside & ~np.isnan(data.y) & (data.filled("censored") == 0)
    for y, own in zip(data.y.T, usable.T & (data.filled("weight") > 0), strict=True):
        kept = y[own]
        if (value := placeholder(kept)) is not None:
            raise ValueError(
                f"y is {value:g} in {np.sum(kept == value):,} rows, far from its other values. "
                "If that value marks failed runs or missing data, drop those rows or give them a "
                "sample_weight of 0. If it is real, use outliers='keep'."
            )


def warn_of_noise(data: Dataset) -> None:
    """If y varies far less than its known noise alone would make it."""
    usable = ~np.isnan(data.y.T) & (data.filled("weight") > 0)
    for k, noise in enumerate(() if data.known_noise is None else data.known_noise.T):
        if len(y := data.y[usable[k], k]) < 2:
            continue
        if not (typical := float(np.median(noise[usable[k]]))) > _TOO_NOISY * np.var(y):
            continue
        if special.chdtr(len(y) - 1, len(y) * np.var(y) / typical) < _CHANCE:
            warn(
                f"noise_variance is typically {typical:.3g}, but y's whole variance is only "
                f"{np.var(y):.3g}, so the model will ignore much of y. Give it in the squared "
                "units of the y that fit gets: TransformedTargetRegressor does not convert it, but "
                "y_transform does."
            )
            return
