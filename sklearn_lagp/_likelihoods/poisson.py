"""Counts: y is a rate, and its weight the exposure. The latent noise adds overdispersion."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from .._saving import saved_as
from .._types import Floats
from .base import Family, Responses, whole
from .links import Log

_LARGEST_MEAN = 1e15  # that NumPy can draw from


@saved_as("poisson")
@dataclass(frozen=True)
class Poisson(Family):
    name, link, counts = "poisson", Log(), True
    learned: ClassVar = {"noise": ("latent noise variance", 1e-4, 10.0)}
    domain = "of at least 0: a count, or a count over its exposure with that as sample_weight"

    noise: float = 0.1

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
