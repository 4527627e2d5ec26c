"""The training responses, one column for each output."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._inputs.validation import check_noise, check_weights
from .._types import Floats

#: An output's y, known noise and weights.
Column = tuple[Floats, Floats | None, Floats | None]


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
