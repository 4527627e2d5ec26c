"""y as a function of a Gaussian value: the models of `y_transform` and `y_bounds`."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from scipy.special import ndtr

from .._data.dataset import Dataset
from .._likelihoods.quadrature import gaussian_rule
from .._predictors.moments import Moments
from .._saving import saved_as
from .._types import Flags, Floats
from .base import Normal, Observation
from .linked import in_blocks, mehler

_LARGEST_LOG = 346.0  # that of the largest y; its square is finite
_SHIFTS = 3  # of a clipped Gaussian's centre, towards its mean; more would pin it to a bound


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


@saved_as("clipped normal")
@dataclass(frozen=True, eq=False)
class Clipped(Normal):
    """With a `family`, values on a bound were fitted as censored. Without one, the GPs model y's
    mean, which clipping must not move: so the noise shrinks near a bound, and its centre shifts.
    """

    is_linear, gradient = False, Observation.gradient
    typical_weight: float = 1.0
    variance_limit: float = np.inf

    def check(self, data: Dataset, kept: Flags) -> None:
        for row in np.flatnonzero(kept & (data.y.clip(*self.bounds) != data.y)):
            where = f"y is {data.y[row]} in row {row}, outside y_bounds={self.bounds}"
            raise ValueError(f"{where}. Drop such rows, clip y, or widen the bounds.")
        super().check(data, kept)

    def forward(self, data: Dataset) -> Dataset:
        sides = np.select([data.y == end for end in self.bounds], [-1, 1], data.filled("censored"))
        censors = self.family or data.censored is not None
        return super().forward(replace(data, censored=sides) if censors else data)

    def for_rows(self, typical_weight: float, y: Floats | None) -> Any:
        return replace(super().for_rows(typical_weight, y), typical_weight=typical_weight)

    def _limits(self) -> Floats:
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(self.bounds) if self.transform else self.bounds)

    def _clipped(self, mean: Floats, variance: Floats, in_y: bool = True) -> list[Floats]:
        """A Gaussian's expected value once clipped; and the bounds, in its stds from its mean."""
        std, (low, high) = np.sqrt(variance + 1e-300), self.bounds if in_y else self._limits()
        with np.errstate(over="ignore", invalid="ignore"):  # infinity times no chance counts as 0
            a, b = (np.nan_to_num((end - mean) / std).clip(-40, 40) for end in self._limits())
            if in_y and self.transform:
                inside = np.exp(mean + variance / 2) * (ndtr(b - std) - ndtr(a - std))
            else:
                densities = (np.exp(-a * a / 2) - np.exp(-b * b / 2)) / np.sqrt(2 * np.pi)
                inside = mean * (ndtr(b) - ndtr(a)) + std * densities
            return [np.nansum([low * ndtr(a), inside, high * ndtr(-b)], 0).clip(low, high), a, b]

    def _gaussian(self, latent: Moments, noisy: bool, weight: Any, limit: float) -> list[Floats]:
        """Its centre, the std of the error about that, and the variance that is averaged over."""
        weight = (1 if weight is None else weight) if noisy else self.typical_weight
        centre, noise = latent.mean, (latent.noise.T / weight).T * latent.unit**2
        variance = np.minimum(latent.latent * latent.unit**2, limit) + 1e-300
        if not self.family:
            inside = centre.clip(*(ends := self._limits()))
            room = np.minimum(inside - ends[0], ends[1] - inside).clip(max=1e150) ** 2
            noise = np.minimum(noise, room)
            # Averaging over that noise flattens the function, by this slope.
            variance /= ndtr(np.sqrt(room + variance) / np.sqrt(noise + 1e-300)) ** 2
            for _ in range(_SHIFTS):
                centre = centre + (inside - self._clipped(centre, variance + noise, False)[0])
        return [centre, np.sqrt(variance + noise * noisy), noise * (not noisy)]

    def mean(self, latent: Moments) -> Floats:
        centre, std, noise = self._gaussian(latent, False, None, self.variance_limit)
        return self._clipped(centre, std**2 + noise)[0]

    def value(self, latent: Moments, error: Floats, noisy: bool) -> Floats:
        centre, std, noise = self._gaussian(latent, noisy, None, np.inf)
        return self._clipped(centre + error * (std / np.hypot(latent.std(noisy), 1e-150)), noise)[0]

    def _rule(self, centre: Floats, std: Floats, noise: Floats) -> list[Floats]:
        """The arguments of `mehler`, on panels that end at the bounds."""
        (mean, a, b), ones = self._clipped(centre, std**2 + noise), np.ones(len(std))
        z, share = gaussian_rule(0 * ones, ones, (a + b) / 2, (b - a) / 5)
        y = (self._clipped(centre + std * z.T, noise)[0] - mean).T
        return [z, share, y, np.sqrt((share * y**2).sum(axis=1) + 1e-300)]

    def std(self, latent: Moments, noisy: bool, weight: Floats | None = None) -> Floats:
        each = map(np.ravel, self._gaussian(latent, noisy, weight, self.variance_limit))
        return in_blocks(lambda *part: self._rule(*part)[3], *each).reshape(latent.mean.shape)

    def covariance(self, latent: Moments, between: Floats, noisy: bool) -> Floats:
        rule = self._rule(*self._gaussian(latent, noisy, None, self.variance_limit))
        return mehler(between + np.diag(latent.noise * noisy), *rule)


@saved_as("clipped log-normal")
class ClippedLogNormal(Clipped, LogNormal):
    """With bounds of at least 0."""


#: By the name that `y_transform` takes.
TRANSFORMS: dict[str, type[Transformed]] = {"log": LogNormal, "sqrt": SquaredNormal}
