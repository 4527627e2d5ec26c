"""Gaussian noise of variance ``dispersion / weight``, where some values are only bounds."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from .._saving import saved_as
from .._types import Floats
from .base import Family, Responses
from .links import Link


@saved_as("censored gaussian")
@dataclass(frozen=True)
class Censored(Family):
    name, link, in_squared_units = "gaussian", Link(), ("dispersion",)
    weighted = ("dispersion",)
    learned: ClassVar = {"dispersion": ("noise variance", 1e-10, 100.0)}

    dispersion: float = 0.3

    @property
    def row_variance(self) -> float:
        return self.dispersion

    def with_noise(self, variance: float) -> Censored:
        return Censored(dispersion=max(variance, 1e-300))

    def log_density(self, data: Responses, f: Floats) -> Floats:
        return self.moments(data, f, np.zeros(f.shape))[0]

    def moments(self, data: Responses, mean: Floats, variance: Floats) -> tuple[Floats, ...]:
        """In closed form."""
        std = np.sqrt(variance + self.dispersion / data.weight)
        z, exact = (data.y - mean) / std, data.side == 0
        hazard = np.sqrt(2 / np.pi) / special.erfcx(np.maximum(data.side * z, -35) / np.sqrt(2))
        density = -(z**2) / 2 - np.log(std * np.sqrt(2 * np.pi))
        mass = np.where(exact, density, special.log_ndtr(-data.side * z))
        slope = np.where(exact, z, data.side * hazard)
        curvature = np.where(exact, 1, hazard * (hazard - data.side * z)).clip(0, 1)
        return mass, mean + variance / std * slope, variance - (variance / std) ** 2 * curvature

    def pseudo_observations(
        self, data: Responses, mean: Floats, variance: Floats
    ) -> tuple[Floats, Floats]:
        """An exact value is its own, to the bit."""
        values, variances = super().pseudo_observations(data, mean, variance)
        exact = data.side == 0
        own = self.peak_and_width(data)[1] ** 2
        return np.where(exact, data.y, values), np.where(exact, own, variances)

    def peak_and_width(self, data: Responses) -> tuple[Floats, Floats]:
        return data.y, np.sqrt(self.dispersion / data.weight)

    def variance(self, mean: Floats, weight: Floats) -> Floats:
        return self.dispersion / weight + 0 * mean

    def cdf(self, data: Responses, f: Floats) -> Floats:
        return np.asarray(special.ndtr((data.y - f) / self.peak_and_width(data)[1]))

    def draw(self, mean: Floats, weight: Floats, rng: np.random.Generator) -> Floats:
        return np.asarray(rng.normal(mean, np.sqrt(self.dispersion / weight)))
