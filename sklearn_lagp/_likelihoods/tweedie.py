"""Amounts that are often zero, with the variance ``dispersion * mean^power / weight``.

For a power between 1 and 2, y is the sum of a Poisson number of gamma variables.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from .._saving import saved_as
from .._types import Floats
from .base import Family, Responses
from .links import Log

_TERMS = np.arange(32)  # of a sum over that number
_SPAN = 6.0  # stds on each side of its largest term


def _numbers(centre: Floats, std: Floats) -> tuple[Floats, Floats]:
    """Numbers from 1 up, along a new last axis, and their step: any will do for smooth terms."""
    first = np.maximum(np.floor(centre - _SPAN * std), 1)[..., None]
    step = np.maximum(((centre + _SPAN * std)[..., None] - first) / _TERMS[-1], 1)
    return first + step * _TERMS, step


@saved_as("tweedie")
@dataclass(frozen=True)
class Tweedie(Family):
    name, link = "tweedie", Log()
    weighted = ("relative",)
    learned: ClassVar = {"relative": ("dispersion", 1e-4, 1e4), "power": ("power", 1.1, 1.9)}
    domain = "of at least 0"

    relative: float = 1.0  # the dispersion of y over its `unit`, which the power then hardly moves
    power: float = 1.5
    unit: float = 1.0

    @classmethod
    def first_guess(cls, data: Responses) -> Tweedie:
        unit = float(np.average(data.y, weights=data.weight)) or 1.0
        return cls(relative=float(data.weight.mean()), unit=unit)

    @property
    def dispersion(self) -> float:
        return float(self.relative * self.unit ** (2 - self.power))

    def _parts(self, mean: Floats, weight: Floats) -> tuple[Floats, float, Floats]:
        """The Poisson mean, and the gamma variables' shape and scale."""
        p, phi = self.power, self.dispersion / weight
        return mean ** (2 - p) / phi / (2 - p), (2 - p) / (p - 1), phi * (p - 1) * mean ** (p - 1)

    def log_density(self, data: Responses, f: Floats) -> Floats:
        y = np.where(data.y > 0, data.y, 1.0)
        rate, shape, scale = self._parts(y, data.weight)  # the series does not depend on the mean
        j, step = _numbers(rate, np.sqrt(rate / (1 + shape)))
        terms = j * (np.log(rate) + shape * np.log(y / scale))[..., None] + np.log(step)
        terms -= special.gammaln(j + 1) + special.gammaln(j * shape)
        constant = np.where(data.y > 0, special.logsumexp(terms, axis=-1) - np.log(y), 0)
        p, phi = self.power, self.dispersion / data.weight
        rate, inverse_scale = (self.link.inverse(k * f) / abs(k) for k in (2 - p, 1 - p))
        return np.asarray(constant - (rate + data.y * inverse_scale) / phi)

    def peak_and_width(self, data: Responses) -> tuple[Floats, Floats]:
        phi, k = self.dispersion / data.weight, 2 - self.power
        least = (phi * k / 2) ** (1 / k)  # below this mean, most values are zero
        y = np.maximum(data.y + least * (data.y == 0), 1e-300)
        return np.log(y), np.sqrt(np.minimum(phi * y**-k, 2))

    def variance(self, mean: Floats, weight: Floats) -> Floats:
        return np.asarray(self.dispersion * mean**self.power / weight)

    def cdf(self, data: Responses, f: Floats) -> Floats:
        rate, shape, scale = self._parts(self.link.inverse(f), data.weight)
        j, _ = _numbers(rate, np.sqrt(rate))
        logs = j * np.log(rate)[..., None] - special.gammaln(j + 1)
        below = special.softmax(logs, -1) * special.gammainc(j * shape, (data.y / scale)[..., None])
        return np.asarray(np.exp(-rate) - np.expm1(-rate) * below.sum(axis=-1))

    def draw(self, mean: Floats, weight: Floats, rng: np.random.Generator) -> Floats:
        rate, shape, scale = self._parts(mean, weight)
        return np.asarray(rng.gamma(rng.poisson(np.minimum(rate, 1e15)) * shape, scale))
