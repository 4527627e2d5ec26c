"""Links: the latent function is ``forward`` of y's expected value."""

from __future__ import annotations

from typing import ClassVar

import numpy as np
from scipy import special

from .._types import Floats
from .quadrature import gaussian_rule

_LARGEST_LOG = 350.0  # beyond that of any y, and twice it is still the log of a finite number


class Link:
    """The identity."""

    name: ClassVar[str] = "identity"
    support: ClassVar[tuple[float, float]] = (-np.inf, np.inf)
    widest: ClassVar[float] = np.inf  # a variance beyond which the mean lies far out in the tail

    def forward(self, mean: Floats) -> Floats:
        return mean

    def inverse(self, f: Floats) -> Floats:
        return f

    def rule(self, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """Nodes and weights for averaging functions of the `inverse` over a Gaussian."""
        return gaussian_rule(mean, np.sqrt(variance), 0 * mean, np.full(len(mean), 1.5))

    def expected(self, mean: Floats, variance: Floats | float) -> Floats:
        """Of the `inverse`, under a Gaussian."""
        return mean

    def smoothed(self, f: Floats, noise: float) -> Floats:
        """As `expected`, for a moderate variance and at very many points."""
        return self.expected(f, noise)


class Log(Link):
    name, support, widest = "log", (0.0, np.inf), 4.0

    def forward(self, mean: Floats) -> Floats:
        return np.log(np.maximum(mean, 1e-300))

    def inverse(self, f: Floats) -> Floats:
        return np.asarray(np.exp(np.minimum(np.maximum(f, -_LARGEST_LOG), _LARGEST_LOG)))

    def expected(self, mean: Floats, variance: Floats | float) -> Floats:
        return self.inverse(mean + variance / 2)


class Logit(Link):
    name, support = "logit", (0.0, 1.0)

    def forward(self, mean: Floats) -> Floats:
        return np.asarray(special.logit(mean.clip(1e-300, 1 - 1e-16)))

    def inverse(self, f: Floats) -> Floats:
        return np.asarray(special.expit(f))

    def expected(self, mean: Floats, variance: Floats | float) -> Floats:
        f, weight = self.rule(mean, variance + np.zeros(len(mean)))
        return np.asarray(np.minimum((weight * self.inverse(f)).sum(axis=1), 1.0))

    def smoothed(self, f: Floats, noise: float) -> Floats:
        nodes, weights = np.polynomial.hermite_e.hermegauss(16 if noise else 1)
        pairs = zip(noise**0.5 * nodes, weights / weights.sum(), strict=True)
        return np.asarray(sum(weight * self.inverse(f + node) for node, weight in pairs)).clip(0, 1)
