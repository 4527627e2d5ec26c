"""Training rows, and the merging of replicates, so that one point cannot fill a design."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._saving import saved_as
from .._types import Flags, Floats, Ints

_MISFIT = 0.02  # of the mean noise variance: so no row counts as more than 50 typical ones


#: What an optional array of a `Dataset` stands for when it is None.
_NEUTRAL = {"known_noise": 0.0, "censored": 0.0, "groups": -1, "count": 1.0, "spread": 0.0}


@saved_as("dataset")
@dataclass(frozen=True, eq=False)
class Dataset:
    """Responses at input rows. The optional arrays are None where they would say nothing.

    As the user gave it, y and the arrays that describe its values have a last axis for outputs.
    """

    X: Floats  # (rows, columns)
    y: Floats
    known_noise: Floats | None = None  # the noise variance of y: the user's, over the row's weight
    weight: Floats | None = None  # the sample weight
    censored: Floats | None = None  # -1 if the truth lies below y, 1 if above, and 0 if y is exact
    groups: Ints | None = None  # -1 for rows that were added without one
    gradient: Floats | None = None  # (rows, columns), with NaN where unknown

    # Once replicates are merged, y is their mean and `weight` their sum.
    count: Floats | None = None
    spread: Floats | None = None  # their sum of squares about y
    nugget_share: Floats | None = None  # y's: 1 / weight, unless noise is known

    def filled(self, name: str) -> Any:
        """An optional array by name, with None spelled out."""
        if (values := getattr(self, name)) is not None:
            return values
        if name in ("weight", "nugget_share"):
            return self.filled("count") if name == "weight" else 1 / self.filled("weight")
        if name == "gradient":
            return np.full(self.X.shape + self.y.shape[1:], np.nan)
        of_values = name in ("known_noise", "censored")
        return np.full(self.y.shape if of_values else len(self.y), _NEUTRAL[name])

    def output(self, k: int) -> Dataset:
        noise = None if self.known_noise is None else self.known_noise[:, k]
        sides = None if self.censored is None else self.censored[:, k]
        sides = sides if sides is not None and sides.any() else None
        slopes = None if self.gradient is None else self.gradient[..., k]
        return Dataset(self.X, self.y[:, k].copy(), noise, self.weight, sides, self.groups, slopes)

    @property
    def derivatives(self) -> int:
        """How many are known."""
        return 0 if self.gradient is None else int(np.isfinite(self.gradient).sum())

    def at(self, X: Floats) -> Dataset:
        """In other coordinates."""
        return replace(self, X=X)

    def with_y(self, y: Floats) -> Dataset:
        return replace(self, y=y)

    def without(self, aside: Flags) -> Dataset:
        return self.take(~aside) if aside.any() else self

    def pure_error(self) -> tuple[float, float]:
        """The sum of squares among replicates, and its degrees of freedom. Equal ones give none."""
        if self.spread is None or self.known_noise is not None:
            return 0.0, 0.0
        return float(self.spread.sum()), float((self.filled("count") - 1) @ (self.spread > 0))

    def take(self, rows: Ints | Flags) -> Dataset:
        return Dataset(**{k: v[rows] for k, v in vars(self).items() if v is not None})

    def followed_by(self, other: Dataset) -> Dataset:
        present = [k for k in vars(self) if not (vars(self)[k] is None and vars(other)[k] is None)]
        return Dataset(**{k: np.concatenate([self.filled(k), other.filled(k)]) for k in present})


def is_learnable(y: Floats) -> bool:
    """From under five values, or equal ones, nothing can be learned."""
    return len(y) >= 5 and bool(np.ptp(y) > 0)


def relative_noise(noise: Floats) -> Floats:
    """Noise variances over their mean, with a share added for what a model misses at any row."""
    mean = noise.mean()
    return (noise / mean + _MISFIT) / (1 + _MISFIT) if mean > 0 else np.ones(len(noise))


def _first_replicates(X: Floats) -> Ints | None:
    """For each row the first row equal to it, or None if all differ."""
    digest = np.zeros(len(X), dtype=np.uint64)
    for start in range(0, len(X), 1 << 14):  # in blocks that stay in cache
        part = digest[start : start + (1 << 14)]
        for column in (X[start : start + (1 << 14)] + 0.0).view(np.uint64).T:  # -0.0 becomes 0.0
            part ^= column
            part ^= part >> np.uint64(29)
            part *= np.uint64(0x9E3779B97F4A7C15)
    ordered = np.sort(digest)
    if not np.any(ordered[1:] == ordered[:-1]):
        return None
    _, first, inverse = np.unique(digest, return_index=True, return_inverse=True)
    source = first[inverse]
    later = np.flatnonzero(source != np.arange(len(X)))
    collided = later[(X[later] != X[source[later]]).any(axis=1)]
    if len(collided):
        _, first, inverse = np.unique(X[collided] + 0.0, True, True, axis=0)
        source[collided] = collided[first[inverse.ravel()]]
    return source


def merge(rows: Dataset) -> tuple[Dataset, Ints | None]:
    """The distinct rows in order of first appearance, and where each given row went."""
    source = _first_replicates(rows.X)
    if source is None:
        share = rows.nugget_share if rows.weight is None else rows.filled("nugget_share")
        return replace(rows, nugget_share=share), None
    is_first = source == np.arange(len(source))
    group = (np.cumsum(is_first) - 1)[source]

    def total(values: Floats) -> Floats:
        return np.asarray(np.bincount(group, values), dtype=np.float64)

    weight, known = rows.filled("weight"), rows.known_noise
    share = weight if known is None else weight / (known * weight + 1e-100)
    share = share / total(share)[group]
    base = rows.y[is_first]  # averaging differences keeps equal responses exactly equal
    y = base + total(share * (rows.y - base[group]))
    merged = Dataset(
        X=rows.X[is_first],
        y=y,
        known_noise=None if known is None else total(share**2 * known),
        count=total(rows.filled("count")),
        groups=None if rows.groups is None else rows.groups[is_first],
        nugget_share=total(share**2 * rows.filled("nugget_share")),
        spread=total(rows.filled("spread") + weight * (rows.y - y[group]) ** 2),
        weight=None if rows.weight is None else total(weight),
    )
    return merged, group
