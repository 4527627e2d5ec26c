"""Merges repeated input rows, so that copies of one point cannot fill a design."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._saving import saved_as
from .._types import Floats, Ints

_MISFIT = 0.02  # of the mean noise variance: so no row counts as more than 50 typical ones


@saved_as("observations")
@dataclass(frozen=True, eq=False)
class Observations:
    """Responses at input rows. The optional arrays are None where they would say nothing."""

    X: Floats  # (rows, columns)
    y: Floats  # the mean of the copies, where a row stands for several
    known_noise: Floats | None = None  # the noise variance of y, as the user gave it
    count: Floats | None = None  # how many observations are behind y
    weight: Floats | None = None  # y's share of the nugget: 1 / count, unless noise is known
    spread: Floats | None = None  # the sum of squares of those observations about y
    mass: Floats | None = None  # the sum of their sample weights, if any were given

    @classmethod
    def weighted(
        cls, X: Floats, y: Floats, known_noise: Floats | None, weight: Floats | None
    ) -> Observations:
        """Single observations, each with its noise variance divided by its sample `weight`."""
        if weight is None:
            return cls(X, y, known_noise)
        known = None if known_noise is None else known_noise / weight
        return cls(X, y, known, weight=1 / weight, mass=weight)

    def filled(self, name: str) -> Floats:
        """An optional array by name, with None spelled out as its neutral value."""
        values: Floats | None = getattr(self, name)
        if name == "mass" and values is None:
            return self.filled("count")
        default = 1.0 if name in ("count", "weight") else 0.0
        return np.full(len(self.y), default) if values is None else values

    def pure_error(self) -> tuple[float, float]:
        """The sum of squares among replicates, and its degrees of freedom. Equal ones give none."""
        if self.spread is None or self.known_noise is not None:
            return 0.0, 0.0
        return float(self.spread.sum()), float((self.filled("count") - 1) @ (self.spread > 0))

    def take(self, rows: Ints) -> Observations:
        return Observations(**{k: v[rows] for k, v in vars(self).items() if v is not None})

    def followed_by(self, other: Observations) -> Observations:
        present = [k for k in vars(self) if not (vars(self)[k] is None and vars(other)[k] is None)]
        return Observations(
            **{k: np.concatenate([self.filled(k), other.filled(k)]) for k in present}
        )


def relative_noise(noise: Floats) -> Floats:
    """Noise variances over their mean, with a share added for what a model misses at any row."""
    mean = noise.mean()
    return (noise / mean + _MISFIT) / (1 + _MISFIT) if mean > 0 else np.ones(len(noise))


def _first_copies(X: Floats) -> Ints | None:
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
    copies = np.flatnonzero(source != np.arange(len(X)))
    collided = copies[(X[copies] != X[source[copies]]).any(axis=1)]
    if len(collided):
        _, first, inverse = np.unique(
            X[collided] + 0.0, axis=0, return_index=True, return_inverse=True
        )
        source[collided] = collided[first[inverse.ravel()]]
    return source


def merge(rows: Observations) -> tuple[Observations, Ints | None]:
    """The distinct rows in order of first appearance, and where each given row went."""
    source = _first_copies(rows.X)
    if source is None:
        return rows, None
    is_first = source == np.arange(len(source))
    group = (np.cumsum(is_first) - 1)[source]

    def total(values: Floats) -> Floats:
        return np.asarray(np.bincount(group, values), dtype=np.float64)

    mass, known = rows.filled("mass"), rows.known_noise
    share = mass if known is None else mass / (known * mass + 1e-100)
    share = share / total(share)[group]
    base = rows.y[is_first]  # averaging differences keeps equal responses exactly equal
    y = base + total(share * (rows.y - base[group]))
    merged = Observations(
        X=rows.X[is_first],
        y=y,
        known_noise=None if known is None else total(share**2 * known),
        count=total(rows.filled("count")),
        weight=total(share**2 * rows.filled("weight")),
        spread=total(rows.filled("spread") + mass * (rows.y - y[group]) ** 2),
        mass=None if rows.mass is None else total(mass),
    )
    return merged, group
