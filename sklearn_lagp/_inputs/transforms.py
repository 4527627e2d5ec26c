"""The scale on which y is modelled, and the moments of y that a Gaussian on that scale implies.

In every method, `centre` is the Gaussian's mean, `latent` the variance or covariance of the
function, and `noise` the variance of the noise. In y's units, the function is y's expected value.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from .._types import Flags, Floats

_LARGEST_LOG = 346.0  # that of the largest y; its square is finite


class Transform(ABC):
    name: ClassVar[str]
    widest: ClassVar[float] = np.inf  # a variance beyond which the mean lies far out in the tail
    _domain: ClassVar[str]
    _cure: ClassVar[str]

    def apply(self, y: Floats, noise: Floats | None) -> tuple[Floats, Floats | None]:
        """Also converts known noise variances, to first order."""
        outside = np.flatnonzero(~self.allows(y))
        if len(outside):
            raise ValueError(
                f"y_transform={self.name!r} needs y {self._domain}, but {len(outside):,} of its "
                f"values are not: the first is {y[outside[0]]:g}, in row {outside[0]}. "
                f"Drop those rows, or {self._cure}."
            )
        with np.errstate(over="ignore"):
            return self._forward(y), None if noise is None else self._noise(y, noise)

    @abstractmethod
    def allows(self, y: Floats) -> Flags: ...

    @abstractmethod
    def _forward(self, y: Floats) -> Floats: ...

    @abstractmethod
    def _noise(self, y: Floats, noise: Floats) -> Floats: ...

    @abstractmethod
    def expected(self, centre: Floats, variance: Floats | float) -> Floats:
        """The mean of y, if on the model's scale it has this mean and variance."""

    @abstractmethod
    def slope(self, centre: Floats, variance: Floats) -> Floats:
        """The derivative of that in `centre`."""

    @abstractmethod
    def covariance(self, first: Floats, second: Floats, covariance: Floats) -> Floats:
        """That of two values in y's units, from their `slope`s and their modelled covariance."""

    def quantile(self, centre: Floats, error: Floats, noise: Floats | float) -> Floats:
        """The one that goes with this quantile of the error, with so much noise averaged over."""
        return np.where(error > -np.inf, self.expected(centre + error, noise), 0.0)


class Log(Transform):
    name, widest, _domain = "log", 4.0, "above 0"
    _cure = "use 'sqrt' if y can be 0, or None if it can be negative"

    def allows(self, y: Floats) -> Flags:
        return y > 0

    def _forward(self, y: Floats) -> Floats:
        return np.log(y)

    def _noise(self, y: Floats, noise: Floats) -> Floats:
        return np.asarray(np.log1p(np.minimum(np.sqrt(noise) / y, 1e100) ** 2))

    def expected(self, centre: Floats, variance: Floats | float) -> Floats:
        return np.asarray(
            np.exp(np.minimum(np.maximum(centre + variance / 2, -700.0), _LARGEST_LOG))
        )

    def slope(self, centre: Floats, variance: Floats) -> Floats:
        return self.expected(centre, variance)

    def covariance(self, first: Floats, second: Floats, covariance: Floats) -> Floats:
        with np.errstate(over="ignore"):
            found = first * np.expm1(np.minimum(covariance, _LARGEST_LOG)) * second
        return np.asarray(np.minimum(found, 1e305))


class Sqrt(Transform):
    name, _domain, _cure = "sqrt", "of at least 0", "use None if y can be negative"

    def allows(self, y: Floats) -> Flags:
        return y >= 0

    def _forward(self, y: Floats) -> Floats:
        return np.sqrt(y)

    def _noise(self, y: Floats, noise: Floats) -> Floats:
        # The second part keeps it finite at y = 0, where the root has no slope to go by.
        return noise / np.maximum(4 * y + np.sqrt(2 * noise), 1e-300)

    def expected(self, centre: Floats, variance: Floats | float) -> Floats:
        return centre**2 + variance

    def slope(self, centre: Floats, variance: Floats) -> Floats:
        return 2 * centre

    def covariance(self, first: Floats, second: Floats, covariance: Floats) -> Floats:
        return first * second * covariance + 2 * covariance**2

    def quantile(self, centre: Floats, error: Floats, noise: Floats | float) -> Floats:
        """The square is not monotone, so what lies below 0 is taken for 0."""
        return np.asarray(np.maximum(np.abs(centre) + error, 0) ** 2 + noise)


TRANSFORMS: dict[str, Transform] = {each.name: each for each in (Log(), Sqrt())}
