"""The training responses, one column for each output."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._inputs.validation import check_censored, check_noise, check_weights
from .._learning.settings import Settings
from .._types import Floats

#: An output's y, known noise, weights, and the side on which the truth lies from a censored value.
OutputColumn = tuple[Floats, Floats | None, Floats | None, Floats | None]


def columns_of(
    y: Floats, noise_variance: Any, sample_weight: Any, censored: Any
) -> list[OutputColumn]:
    table, noise = y.reshape(len(y), -1), check_noise(noise_variance, y)
    weight, sides = check_weights(sample_weight, len(y)), check_censored(censored, y)
    return [
        (
            np.ascontiguousarray(table[:, t]),
            None if noise is None else noise[:, t],
            weight,
            sides[:, t] if sides is not None and sides[:, t].any() else None,
        )
        for t in range(table.shape[1])
    ]


def check_measured(columns: list[OutputColumn], names: Sequence[Any] | None, joint: bool) -> None:
    """`names` are those of y's columns. Without NaN or a joint model, a single row will do."""
    for k, (y, _, weight, _) in enumerate(columns):
        count = np.count_nonzero(~np.isnan(y) * (1 if weight is None else weight))
        if count < 2 and (joint or np.isnan(y).any()):
            name = f"Output {k}" + (f", {names[k]!r}," if names else "")
            raise ValueError(
                f"{name} of y has {'only one value' if count else 'no values'}, not counting NaN "
                "or rows of weight 0. Give it at least 2, or drop that column."
            )


def is_latent(settings: Settings, column: OutputColumn) -> bool:
    """Whether it needs a latent GP: if its likelihood is not Gaussian, or it is censored."""
    return settings.likelihood != "gaussian" or column[3] is not None


def joined(first: OutputColumn, second: OutputColumn) -> OutputColumn:
    def of(k: int, neutral: float) -> Any:
        if first[k] is None and second[k] is None:
            return None
        parts: Any = [each[k] for each in (first, second)]
        sizes = zip(parts, (len(first[0]), len(second[0])), strict=True)
        return np.concatenate([np.full(size, neutral) if a is None else a for a, size in sizes])

    return of(0, 0.0), of(1, 0.0), of(2, 1.0), of(3, 0.0)
