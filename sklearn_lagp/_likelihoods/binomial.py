"""Successes: y is their share, and its weight the trials. Latent noise adds overdispersion."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from .._saving import saved_as
from .._types import Floats
from .base import Family, Responses, whole
from .links import Logit


@saved_as("binomial")
@dataclass(frozen=True)
class Binomial(Family):
    name, link, counts = "binomial", Logit(), True
    learned: ClassVar = {"noise": ("latent noise variance", 1e-12, 10.0)}
    domain = "from 0 to 1: the share of successes, with the trials as sample_weight"

    @classmethod
    def first_guess(cls, data: Responses) -> Binomial:
        """Single trials cannot show overdispersion."""
        return cls(noise=0.1 * bool(data.weight.max() > 1))

    def log_density(self, data: Responses, f: Floats) -> Floats:
        count, trials = data.y * data.weight, data.weight
        constant = -special.betaln(count + 1, trials - count + 1) - np.log1p(trials)
        softplus = np.maximum(f, 0) + np.log1p(np.exp(-np.abs(f)))
        return np.asarray(count * f - trials * softplus + constant)

    def peak_and_width(self, data: Responses) -> tuple[Floats, Floats]:
        yes, no = data.y * data.weight + 0.5, (1 - data.y) * data.weight + 0.5
        return np.log(yes / no), np.sqrt(1 / (yes + 0.5) + 1 / (no + 0.5))

    def variance(self, mean: Floats, weight: Floats) -> Floats:
        return mean * (1 - mean) / weight

    def cdf(self, data: Responses, f: Floats) -> Floats:
        count = whole(data)
        rest = np.maximum(data.weight - count, 1e-300)
        return np.where(rest > 1e-9, special.betainc(rest, count + 1, special.expit(-f)), 1.0)

    def draw(self, mean: Floats, weight: Floats, rng: np.random.Generator) -> Floats:
        trials = np.maximum(np.round(weight), 1).astype(np.int64)
        return np.asarray(rng.binomial(trials, mean) / trials)
