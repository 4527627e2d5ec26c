"""Counts: y is a rate, and its weight the exposure. The latent noise adds overdispersion."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from .._data.dataset import Dataset
from .._saving import saved_as
from .._types import Flags, Floats
from .base import Family, Responses, whole
from .links import Log

_FEWEST = 10  # rows, and times the exposure: so clear a split is no chance
_LARGEST_MEAN = 1e15  # that NumPy can draw from


@saved_as("poisson")
@dataclass(frozen=True)
class Poisson(Family):
    name, link, counts = "poisson", Log(), True
    learned: ClassVar = {"noise": ("latent noise variance", 1e-12, 30.0)}
    domain = "of at least 0: a count, or a count over its exposure with that as sample_weight"

    noise: float = 0.1

    def check(self, data: Dataset, kept: Flags) -> None:
        """The likelihood takes the exposure to have been set without regard to the count."""
        super().check(data, kept)
        some, none = (data.filled("weight")[kept & flags] for flags in (data.y > 0, data.y == 0))
        if min(len(some), len(none)) >= _FEWEST and some.max() < np.median(none) / _FEWEST:
            raise ValueError(
                "Every row with a count has next to no exposure (sample_weight) beside the rows "
                "without, as in down-weighted presence-only data. A GP would take those rows for "
                "spikes. Count the points in cells, with each cell's area as its weight, or "
                "classify them against background points."
            )

    def log_density(self, data: Responses, f: Floats) -> Floats:
        count = data.y * data.weight
        constant = count * np.log(data.weight) - special.gammaln(count + 1)
        return np.asarray(count * f - data.weight * self.link.inverse(f) + constant)

    def peak_and_width(self, data: Responses) -> tuple[Floats, Floats]:
        count = data.y * data.weight + 0.5
        return np.log(count / data.weight), (count + 0.5) ** -0.5

    def variance(self, mean: Floats, weight: Floats) -> Floats:
        return mean / weight

    def cdf(self, data: Responses, f: Floats) -> Floats:
        return np.asarray(special.gammaincc(whole(data) + 1, data.weight * self.link.inverse(f)))

    def draw(self, mean: Floats, weight: Floats, rng: np.random.Generator) -> Floats:
        return np.asarray(rng.poisson(np.minimum(mean * weight, _LARGEST_MEAN)) / weight)
