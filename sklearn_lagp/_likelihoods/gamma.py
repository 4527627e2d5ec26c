"""Positive amounts, with the variance ``dispersion * mean^2 / weight``."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from .._saving import saved_as
from .._types import Flags, Floats
from .base import Family, Responses
from .links import Log


@saved_as("gamma")
@dataclass(frozen=True)
class Gamma(Family):
    name, link = "gamma", Log()
    weighted = ("dispersion",)
    learned: ClassVar = {"dispersion": ("dispersion", 1e-8, 100.0)}
    domain = "above 0; 'tweedie' allows zeros"

    dispersion: float = 0.5

    @classmethod
    def first_guess(cls, data: Responses) -> Gamma:
        share = np.clip(np.var(np.log(data.y)) / 4, 1e-8, 1)
        return cls(dispersion=float(share * data.weight.mean()))

    def allows(self, y: Floats) -> Flags:
        return y > 0

    def log_density(self, data: Responses, f: Floats) -> Floats:
        shape, log_y = data.weight / self.dispersion, self.link.forward(data.y)
        constant = shape * np.log(shape) - special.gammaln(shape) - log_y
        return np.asarray(shape * (log_y - f - self.link.inverse(log_y - f)) + constant)

    def peak_and_width(self, data: Responses) -> tuple[Floats, Floats]:
        return self.link.forward(data.y), np.sqrt(np.minimum(self.dispersion / data.weight, 2))

    def variance(self, mean: Floats, weight: Floats) -> Floats:
        return self.dispersion * mean**2 / weight

    def cdf(self, data: Responses, f: Floats) -> Floats:
        shape = data.weight / self.dispersion
        return np.asarray(special.gammainc(shape, shape * data.y * self.link.inverse(-f)))

    def draw(self, mean: Floats, weight: Floats, rng: np.random.Generator) -> Floats:
        shape = weight / self.dispersion
        return np.asarray(np.maximum(rng.gamma(shape, mean / shape), 1e-300))
