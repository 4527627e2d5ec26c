"""y from a likelihood whose mean is linked to the latent function."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from .._data.dataset import Dataset
from .._gp.dense import unit_diagonal
from .._likelihoods import Family
from .._predictors.calibration import Calibration
from .._predictors.moments import Moments
from .._saving import saved_as
from .._types import Flags, Floats
from .base import Observation
from .distribution import Marginal, Mixture, TransformedGaussian

_BLOCK = 1024  # sites whose nodes are held at once
_TERMS = 16  # of Hermite's expansion of a covariance


@saved_as("linked")
@dataclass(frozen=True, eq=False, kw_only=True)
class Linked(Observation):
    """A fitted likelihood, after the calibration's linear correction to the latent function."""

    family: Family
    intercept: float = 0.0
    slope: float = 1.0
    highest: float = np.inf  # under the log link, the log of the greatest y among the rows

    def check(self, data: Dataset, kept: Flags) -> None:
        if data.censored is not None:
            raise ValueError(
                f"likelihood={self.family.name!r} clashes with censored, which needs "
                "likelihood='gaussian'."
            )
        self.family.check(data, kept)

    def for_rows(self, typical_weight: float, y: Floats | None) -> Linked:
        if self.link.name != "log" or y is None or not y.any():
            return self
        return replace(self, highest=float(np.log(y.max())))

    def corrected(self, latent: Moments) -> tuple[Floats, Floats]:
        """The function's mean and variance on the link's scale."""
        variance = (self.slope * latent.unit) ** 2 * latent.latent
        return self.intercept + self.slope * latent.mean, variance

    def _limited(self, latent: Moments) -> tuple[Floats, Floats]:
        """Far from the rows, a log-normal mean would rest on a tail that nothing supports."""
        mean, variance = self.corrected(latent)
        return mean, np.minimum(variance, self.link.widest)

    def _function(self, f: Floats) -> Floats:
        """y's expected value, where the latent function is known."""
        return self.link.smoothed(f, self.family.noise)

    def expected(self, mean: Floats, variance: Floats) -> Floats:
        """The same, where the function has that mean and variance.

        Doubt alone does not raise it by way of values beyond any that y has taken.
        """
        if self.highest == np.inf:
            return in_blocks(self.link.expected, mean, variance + self.family.noise)
        mean, std = mean + self.family.noise / 2, np.sqrt(variance + 1e-300)
        z = (self.highest - mean) / std
        below = mean + variance / 2 + special.log_ndtr(z - std)
        capped = np.logaddexp(below, self.highest + special.log_ndtr(-z))
        return self.link.inverse(np.maximum(capped, mean))

    def mean(self, latent: Moments) -> Floats:
        return self.expected(*self._limited(latent))

    def std(self, latent: Moments, noisy: bool, weight: Floats | None = None) -> Floats:
        family, link = self.family, self.link

        def variances(mean: Floats, variance: Floats, weight: Floats) -> Floats:
            f, share = link.rule(mean, variance + family.noise * noisy)
            values = link.inverse(f) if noisy else self._function(f)
            squares = (values - (share * values).sum(axis=1, keepdims=True)) ** 2
            squares += family.variance(values, weight[:, None]) if noisy else 0
            return np.asarray((share * squares).sum(axis=1))

        weight = np.ones(len(latent.mean)) if weight is None else weight
        return np.sqrt(in_blocks(variances, *self._limited(latent), weight))

    def covariance(self, latent: Moments, between: Floats, noisy: bool) -> Floats:
        mean, variance = self._limited(latent)
        f, share = self.link.rule(mean, variance)
        z = (f - mean[:, None]) / np.sqrt(np.maximum(variance, 1e-300))[:, None]
        values = self._function(f)
        values = values - (share * values).sum(axis=1, keepdims=True)
        covariance = mehler(between, z, share, values, self.std(latent, False))
        np.fill_diagonal(covariance, self.std(latent, noisy) ** 2)
        return covariance

    def draws(self, latent: Moments, noisy: bool, rng: np.random.Generator) -> Floats:
        f = self.intercept + self.slope * (latent.mean + latent.unit * latent.errors.T)
        if not noisy:
            return self._function(f)
        f += np.sqrt(self.family.noise) * rng.standard_normal(f.shape)
        return self.family.draw(self.link.inverse(f), np.ones(1), rng)

    def marginal(
        self, latent: Moments, noisy: bool, weight: Floats | None, calibration: Calibration
    ) -> Marginal:
        mean, variance = self.corrected(latent)
        if noisy:
            weight = np.ones(len(mean)) if weight is None else weight
            return Mixture(self.family, mean, variance, weight)
        std = np.maximum(np.sqrt(variance), 1e-300)
        return TransformedGaussian(lambda z, sites: self._function(mean[sites] + std[sites] * z))


def mehler(between: Floats, z: Floats, share: Floats, values: Floats, std: Floats) -> Floats:
    """The covariance of centred `values` at nodes `z`, as a series in the latent correlation."""
    terms = np.array([(share * values * each).sum(axis=1) for each in _hermite(z)])
    terms *= std / np.maximum(np.hypot.reduce(terms), 1e-300)
    correlation, covariance = unit_diagonal(between), np.zeros(between.shape)
    for term in terms[::-1]:
        covariance = (covariance + np.outer(term, term)) * correlation
    return covariance


def _hermite(z: Floats) -> Iterator[Floats]:
    """The orthonormal polynomials, from the first degree."""
    before, now = np.ones(z.shape), z
    for k in range(1, _TERMS + 1):
        yield now
        before, now = now, (z * now - np.sqrt(k) * before) / np.sqrt(k + 1)


def in_blocks(function: Callable[..., Floats], *arrays: Floats) -> Floats:
    starts = range(0, max(len(arrays[0]), 1), _BLOCK)
    return np.concatenate([function(*(each[k : k + _BLOCK] for each in arrays)) for k in starts])
