"""Warnings about training values that were set aside, or that may not mean what they say."""

from __future__ import annotations

import numpy as np
from scipy import special

from .._inputs.warn import warn
from .._structure.outliers import placeholder
from .._types import Flags, Floats
from .columns import OutputColumn
from .results import OutlierWarning

_MOST_NAMED = 20  # rows in a warning
_TOO_NOISY = 4.0  # times y's variance: known noise is often a little too large
_CHANCE = 1e-3


def _named(flags: Flags, latest: Floats) -> str | None:
    """Among the `latest` responses, which are the last of the training rows that `flags` cover."""
    flags, latest = flags.reshape(len(flags), -1), latest.reshape(len(latest), -1)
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


def warn_of_placeholders(columns: list[OutputColumn], aside: Flags) -> None:
    """`aside` has a row for each of the responses, and one column or one for each."""
    aside = aside.reshape(len(aside), -1)
    for (y, _, weight, side), own in zip(columns, aside.T, strict=True):
        own = own | np.isnan(y) | (side is not None and side != 0)
        kept = y[~own if weight is None else ~own & (weight > 0)]
        if (value := placeholder(kept)) is not None:
            warn(
                f"y is {value:g} in {np.sum(kept == value):,} rows, far from its other values. "
                "They were kept, and will spoil the predictions around them. If that value marks "
                "failed runs or missing data, drop those rows or give them a sample_weight of 0. "
                "If it is real, use outliers='keep'.",
                OutlierWarning,
            )
            return


def warn_of_noise(columns: list[OutputColumn]) -> None:
    """If y varies far less than its known noise alone would make it."""
    for y, noise, weight, _ in columns:
        weight = ~np.isnan(y) * (1.0 if weight is None else weight)
        if noise is None or len(y := y[weight > 0]) < 2:
            continue
        variance = noise[weight > 0] / weight[weight > 0]
        if not (typical := float(np.median(variance))) > _TOO_NOISY * np.var(y):
            continue
        if special.chdtr(len(y) - 1, len(y) * np.var(y) / typical) < _CHANCE:
            warn(
                f"noise_variance is typically {typical:.3g}, but y's whole variance is only "
                f"{np.var(y):.3g}, so the model will ignore much of y. Give it in the squared "
                "units of the y that fit gets: TransformedTargetRegressor does not convert it, but "
                "y_transform does."
            )
            return
