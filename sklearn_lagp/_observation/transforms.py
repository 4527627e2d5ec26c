"""y as a function of a Gaussian value: the models of `y_transform`."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from .._data.dataset import Dataset
from .._predictors.moments import Moments
from .._saving import saved_as
from .._types import Flags, Floats
from .base import Normal

_LARGEST_LOG = 346.0  # that of the largest y; its square is finite


@dataclass(frozen=True, eq=False)
class Transformed(Normal):
    """The private methods take the mean and variance of the Gaussian, in plain units."""

    is_linear = False
    widest: ClassVar[float] = np.inf  # a variance beyond which the mean lies far out in the tail
    _domain: ClassVar[str]
    _cure: ClassVar[str]

    typical_weight: float = 1.0  # y's expected value is that of a row of this sample weight
    #: y's moments count the function's variance only up to this. Far from the rows it is wide, and
    #: a log-normal mean would rest on a tail that nothing supports.
    variance_limit: float = np.inf

    @abstractmethod
    def _allows(self, y: Floats) -> Flags: ...

    @abstractmethod
    def _forward(self, y: Floats) -> Floats: ...

    @abstractmethod
    def _forward_variance(self, y: Floats, variance: Floats | float) -> Floats:
        """To first order."""

    @abstractmethod
    def _expected(self, mean: Floats, variance: Floats | float) -> Floats: ...

    @abstractmethod
    def slope(self, mean: Floats, variance: Floats | float) -> Floats:
        """The derivative of y's expected value in the Gaussian's mean."""

    @abstractmethod
    def _covariance(self, first: Floats, second: Floats, covariance: Floats) -> Floats:
        """That of two values in y's units, from their slopes and their modelled covariance."""

    def check(self, data: Dataset, kept: Flags) -> None:
        if len(outside := np.flatnonzero(kept & ~self._allows(data.y))):
            raise ValueError(
                f"y_transform={self.transform!r} needs y {self._domain}, but {len(outside):,} of "
                f"its values are not: the first is {data.y[outside[0]]:g}, in row {outside[0]}. "
                f"Drop those rows, or {self._cure}."
            )

    def forward(self, data: Dataset) -> Dataset:
        noise, weight = data.known_noise, data.filled("weight")
        with np.errstate(over="ignore"):
            if noise is not None:
                noise = self._forward_variance(data.y, noise * weight) / weight
        y, G = self._forward(data.y), data.gradient
        G = None if G is None else G / np.where(data.y, self.slope(y, 0), np.nan)[:, None]
        return replace(data, y=y, known_noise=noise, gradient=G)

    def for_rows(self, typical_weight: float, y: Floats | None) -> Transformed:
        limit = min(np.inf if y is None else float(np.var(y, axis=0).max()), self.widest)
        return replace(self, typical_weight=typical_weight, variance_limit=limit)

    def _parts(self, latent: Moments) -> tuple[Floats, Floats, Floats]:
        """The function's variance, within its limit; the noise's; and that of a typical row."""
        function = np.minimum(latent.latent * latent.unit**2, self.variance_limit)
        noise = latent.noise * latent.unit**2
        return function, noise, function + noise / self.typical_weight

    def _averaged(self, latent: Moments, noisy: bool) -> Floats | float:
        """The variance over which the function is y's expected value."""
        return 0.0 if noisy else latent.noise * latent.unit**2 / self.typical_weight

    def mean(self, latent: Moments) -> Floats:
        return self._expected(latent.mean, self._parts(latent)[2])

    def std(self, latent: Moments, noisy: bool, weight: Floats | None = None) -> Floats:
        function, noise, typical = self._parts(latent)
        slope = self.slope(latent.mean, typical)
        variance = function + noisy * (noise if weight is None else (noise.T / weight).T)
        return np.sqrt(self._covariance(slope, slope, variance))

    def gradient(self, latent: Moments) -> Floats:
        slope = self.slope(latent.mean, self._parts(latent)[2])
        return np.asarray(latent.gradient * slope[:, None])

    def covariance(self, latent: Moments, between: Floats, noisy: bool) -> Floats:
        function, noise, typical = self._parts(latent)
        unit = np.sqrt(function / np.maximum(latent.latent, 1e-300))
        slope, between = self.slope(latent.mean, typical), between * np.outer(unit, unit)
        covariance = self._covariance(slope[:, None], slope, between + np.diag(noise * noisy))
        return (covariance + covariance.T) / 2

    def value(self, latent: Moments, error: Floats, noisy: bool) -> Floats:
        return self._expected(latent.mean + error, self._averaged(latent, noisy))

    def rounding_std(self, mean: Floats, step: float) -> Floats:
        y = np.maximum(self._expected(mean, 0), step)
        return np.sqrt(self._forward_variance(y, step**2 / 12))


@saved_as("log-normal")
class LogNormal(Transformed):
    transform, widest, _domain = "log", 4.0, "above 0"
    _cure = "use 'sqrt' if y can be 0, or None if it can be negative"

    def _allows(self, y: Floats) -> Flags:
        return y > 0

    def _forward(self, y: Floats) -> Floats:
        return np.log(y)

    def _forward_variance(self, y: Floats, variance: Floats | float) -> Floats:
        return np.asarray(np.log1p(np.minimum(np.sqrt(variance) / y, 1e100) ** 2))

    def _expected(self, mean: Floats, variance: Floats | float) -> Floats:
        return np.asarray(np.exp(np.minimum(np.maximum(mean + variance / 2, -700.0), _LARGEST_LOG)))

    slope = _expected

    def _covariance(self, first: Floats, second: Floats, covariance: Floats) -> Floats:
        with np.errstate(over="ignore"):
            product = first * np.expm1(np.minimum(covariance, _LARGEST_LOG)) * second
        return np.asarray(np.minimum(product, 1e305))

    def quantile(self, latent: Moments, error: Floats, noisy: bool) -> Floats:
        return np.where(error > -np.inf, self.value(latent, error, noisy), 0.0)


@saved_as("squared normal")
class SquaredNormal(Transformed):
    transform, _domain, _cure = "sqrt", "of at least 0", "use None if y can be negative"

    def _allows(self, y: Floats) -> Flags:
        return y >= 0

    def _forward(self, y: Floats) -> Floats:
        return np.sqrt(y)

    def _forward_variance(self, y: Floats, variance: Floats | float) -> Floats:
        # The second part keeps it finite at y = 0, where the root has no slope to go by.
        return np.asarray(variance / np.maximum(4 * y + np.sqrt(2 * variance), 1e-300))

    def _expected(self, mean: Floats, variance: Floats | float) -> Floats:
        return mean**2 + variance

    def slope(self, mean: Floats, variance: Floats | float) -> Floats:
        return 2 * mean

    def _covariance(self, first: Floats, second: Floats, covariance: Floats) -> Floats:
        return first * second * covariance + 2 * covariance**2

    def quantile(self, latent: Moments, error: Floats, noisy: bool) -> Floats:
        """The square is not monotone, so what lies below 0 is taken for 0."""
        root = np.maximum(np.abs(latent.mean) + error, 0)
        return self._expected(root, self._averaged(latent, noisy))


#: By the name that `y_transform` takes.
TRANSFORMS: dict[str, type[Transformed]] = {"log": LogNormal, "sqrt": SquaredNormal}
