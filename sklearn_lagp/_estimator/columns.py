"""The training responses, one column for each output."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

from .._inputs.validation import check_noise, check_weights
from .._types import Flags, Floats
from .results import OutlierWarning

#: An output's y, known noise and weights.
Column = tuple[Floats, Floats | None, Floats | None]
_MOST_NAMED = 20  # rows in a warning


def columns_of(y: Floats, noise_variance: Any, sample_weight: Any) -> list[Column]:
    table, noise = y.reshape(len(y), -1), check_noise(noise_variance, y)
    weight = check_weights(sample_weight, len(y))
    return [
        (np.ascontiguousarray(table[:, t]), None if noise is None else noise[:, t], weight)
        for t in range(table.shape[1])
    ]


def joined(first: Column, second: Column) -> Column:
    noise = None if first[1] is None or second[1] is None else np.append(first[1], second[1])
    # Up to format 3, a saved column has no weights.
    weights = [(*each, None)[2] for each in (first, second)]
    if weights[0] is None and weights[1] is None:
        return np.append(first[0], second[0]), noise, None
    pairs = zip((first, second), weights, strict=True)
    filled = [np.ones(len(each[0])) if weight is None else weight for each, weight in pairs]
    return np.append(first[0], second[0]), noise, np.concatenate(filled)


def warn_of_outliers(flags: Flags, latest: Floats) -> None:
    """Among the `latest` responses, which are the last of the training rows that `flags` cover."""
    flags, latest = flags.reshape(len(flags), -1), latest.reshape(len(latest), -1)
    first = len(flags) - len(latest)
    rows, outputs = np.nonzero(flags[first:])
    if len(rows):
        values, distinct = latest[rows[0], outputs[rows == rows[0]]], np.unique(rows)
        worst = values[np.argmax(np.abs(values - np.median(latest)))]
        named = ", ".join(map(str, first + distinct[:_MOST_NAMED]))
        more = f" and {len(distinct) - _MOST_NAMED:,} more" * (len(distinct) > _MOST_NAMED)
        warnings.warn(
            f"y has gross errors, such as {worst:g}, in rows {named}{more}. They were set "
            "aside, and outliers_ marks them. If they are real, use outliers='keep'.",
            OutlierWarning,
            stacklevel=4,
        )
