"""Takes the latent function's Gaussian predictions to the moments and draws of y."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from .._likelihoods import Censored, Family
from .._saving import saved_as
from .._types import Floats

_BLOCK = 1024  # sites whose nodes are held at once
_TERMS = 16  # of Hermite's expansion of a covariance
_STEP = 1e-4  # on the link's scale, for a central difference


@saved_as("response")
@dataclass(frozen=True, eq=False)
class Response:
    """The observation model of a latent GP: a fitted likelihood, and a linear recalibration.

    Its methods take the GPs' mean and variance. Moments are of an observation of weight 1.
    """

    family: Family
    errors: dict[str, float]  # the standard error of the log of each learned parameter
    settled: bool = True  # whether expectation propagation did
    intercept: float = 0.0  # with the slope, the calibration's correction to the GPs' function
    slope: float = 1.0
    #: For each kind of held-out row: their number, their log score, and that of a constant.
    scores: tuple[tuple[str, int, float, float], ...] = ()

    @property
    def is_gaussian(self) -> bool:
        """Then the target's own std has the noise, and nothing here is needed."""
        return isinstance(self.family, Censored)

    @property
    def noise(self) -> float:
        """The variance of what each row adds to the function, before any other likelihood."""
        return self.family.dispersion if isinstance(self.family, Censored) else self.family.noise

    def latent(self, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
        return self.intercept + self.slope * mean, self.slope**2 * variance

    def _limited(self, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """Far from the rows, a log-normal mean would rest on a tail that nothing supports."""
        mean, variance = self.latent(mean, variance)
        return mean, np.minimum(variance, self.family.link.widest)

    def function(self, latent: Floats) -> Floats:
        """y's expected value, where the latent function is known."""
        return self.family.link.smoothed(latent, self.family.noise)

    def mean(self, mean: Floats, variance: Floats) -> Floats:
        def of(mean: Floats, variance: Floats) -> Floats:
            return self.family.link.expected(mean, variance + self.family.noise)

        return _in_blocks(of, *self._limited(mean, variance))

    def derivative(self, mean: Floats, variance: Floats) -> Floats:
        """Of y's mean, in that of the GPs."""
        if self.family.link.name == "identity":
            return np.full(len(mean), self.slope)
        return (self.mean(mean + _STEP, variance) - self.mean(mean - _STEP, variance)) / 2 / _STEP

    def variance(self, mean: Floats, variance: Floats, noisy: bool, weight: Floats) -> Floats:
        """Of an observation of that weight, or else of the function."""
        family, link = self.family, self.family.link

        def of(mean: Floats, variance: Floats, weight: Floats) -> Floats:
            f, share = link.rule(mean, variance + family.noise * noisy)
            values = link.inverse(f) if noisy else self.function(f)
            squares = (values - (share * values).sum(axis=1, keepdims=True)) ** 2
            squares += family.variance(values, weight[:, None]) if noisy else 0
            return np.asarray((share * squares).sum(axis=1))

        return _in_blocks(of, *self._limited(mean, variance), weight + np.zeros(len(mean)))

    def covariance(self, mean: Floats, covariance: Floats, noisy: bool) -> Floats:
        """By Mehler's formula: a power series in the latent correlation."""
        variance, one = covariance.diagonal(), np.ones(1)
        centre, limited = self._limited(mean, variance)
        f, share = self.family.link.rule(centre, limited)
        z = (f - centre[:, None]) / np.sqrt(np.maximum(limited, 1e-300))[:, None]
        values = self.function(f)
        values = share * (values - (share * values).sum(axis=1, keepdims=True))
        terms = np.array([(values * each).sum(axis=1) for each in _hermite(z)])
        own = self.variance(mean, variance, False, one)
        terms *= np.sqrt(own) / np.maximum(np.hypot.reduce(terms), 1e-300)
        scale = np.maximum(variance, 1e-300) ** -0.5
        correlation, found = covariance * np.outer(scale, scale), np.zeros(covariance.shape)
        for term in terms[::-1]:
            found = (found + np.outer(term, term)) * correlation
        np.fill_diagonal(found, self.variance(mean, variance, True, one) if noisy else own)
        return found

    def draws(self, values: Floats, noisy: bool, rng: np.random.Generator) -> Floats:
        """From draws of the GPs' function."""
        family, f = self.family, self.intercept + self.slope * values
        if not noisy:
            return self.function(f)
        f += np.sqrt(family.noise) * rng.standard_normal(f.shape)
        return family.draw(family.link.inverse(f), np.ones(1), rng)


def _hermite(z: Floats) -> Iterator[Floats]:
    """The orthonormal polynomials, from the first degree."""
    before, now = np.ones(z.shape), z
    for k in range(1, _TERMS + 1):
        yield now
        before, now = now, (z * now - np.sqrt(k) * before) / np.sqrt(k + 1)


def _in_blocks(function: Callable[..., Floats], *arrays: Floats) -> Floats:
    if len(arrays[0]) <= _BLOCK:
        return function(*arrays)
    starts = range(0, len(arrays[0]), _BLOCK)
    return np.concatenate([function(*(each[k : k + _BLOCK] for each in arrays)) for k in starts])
