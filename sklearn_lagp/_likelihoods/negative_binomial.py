"""Overdispersed counts: one whose mean is m has the variance ``m + dispersion * m^2``."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from .._saving import saved_as
from .._types import Floats
from .base import Responses, whole
from .poisson import Poisson


@saved_as("negative binomial")
@dataclass(frozen=True)
class NegativeBinomial(Poisson):
    name = "negative_binomial"
    learned: ClassVar = {"dispersion": ("dispersion", 1e-9, 100.0)}

    noise: float = 0.0
    dispersion: float = 0.5

    def log_density(self, data: Responses, f: Floats) -> Floats:
        count, size = data.y * data.weight, 1 / self.dispersion
        odds = f + np.log(data.weight / size)
        constant = -special.betaln(count + 1, size) - np.log(count + size)
        return np.asarray(count * odds - (count + size) * np.logaddexp(0, odds) + constant)

    def peak_and_width(self, data: Responses) -> tuple[Floats, Floats]:
        place, width = super().peak_and_width(data)
        return place, np.sqrt(width**2 + min(self.dispersion, 1))

    def variance(self, mean: Floats, weight: Floats) -> Floats:
        return mean / weight + self.dispersion * mean**2

    def cdf(self, data: Responses, f: Floats) -> Floats:
        failure = special.expit(-f - np.log(data.weight * self.dispersion))
        return np.asarray(special.betainc(1 / self.dispersion, whole(data) + 1, failure))

    def draw(self, mean: Floats, weight: Floats, rng: np.random.Generator) -> Floats:
        return super().draw(rng.gamma(1 / self.dispersion, mean * self.dispersion), weight, rng)
