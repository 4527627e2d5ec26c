"""Noise with heavy tails: Student's t, whose squared scale is ``dispersion / weight``."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from .._saving import saved_as
from .._types import Floats
from .base import Family, Responses
from .links import Link


@saved_as("student t")
@dataclass(frozen=True)
class StudentT(Family):
    name, link, in_squared_units = "student_t", Link(), ("dispersion",)
    weighted = ("dispersion",)
    learned: ClassVar = {
        "dispersion": ("squared scale of the noise", 1e-10, 10.0),
        "df": ("degrees of freedom", 2.1, 100.0),  # with fewer, y would have no std
    }

    dispersion: float = 0.1
    df: float = 4.0

    def log_density(self, data: Responses, f: Floats) -> Floats:
        square = self.df * self.dispersion / data.weight
        constant = -special.betaln(0.5, self.df / 2) - np.log(square) / 2
        return np.asarray(constant - (self.df + 1) / 2 * np.log1p((data.y - f) ** 2 / square))

    def peak_and_width(self, data: Responses) -> tuple[Floats, Floats]:
        return data.y, np.sqrt(self.dispersion / data.weight)

    def pseudo_observations(
        self, data: Responses, mean: Floats, variance: Floats
    ) -> tuple[Floats, Floats]:
        """The variational ones. Matching moments would give an outlier a negative variance."""
        _, moved, left = self.moments(data, mean, variance)
        squares = self.df * self.dispersion / data.weight + (data.y - moved) ** 2 + left
        return data.y, squares / (self.df + 1) + self.noise

    def variance(self, mean: Floats, weight: Floats) -> Floats:
        return self.dispersion / weight * self.df / (self.df - 2) + 0 * mean

    def cdf(self, data: Responses, f: Floats) -> Floats:
        return np.asarray(special.stdtr(self.df, (data.y - f) / self.peak_and_width(data)[1]))

    def draw(self, mean: Floats, weight: Floats, rng: np.random.Generator) -> Floats:
        return mean + np.sqrt(self.dispersion / weight) * rng.standard_t(self.df, mean.shape)
