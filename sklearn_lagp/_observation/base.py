"""The interface of observation models, and the Gaussian one.

Methods take the latent function's `Moments`. With `noisy` they describe a new observation, and
otherwise the function, which in y's units is y's expected value.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from copy import copy
from dataclasses import dataclass, field
from typing import Any, ClassVar, TypeVar

import numpy as np

from .._data.dataset import Dataset
from .._likelihoods import Family
from .._likelihoods.links import Link
from .._predictors.calibration import Calibration
from .._predictors.moments import Moments
from .._saving import saved_as
from .._types import Flags, Floats, Ints
from .distribution import Marginal, TransformedGaussian

_Self = TypeVar("_Self", bound="Observation")
_STEP = 1e-3  # of a central difference, in stds


@dataclass(frozen=True, eq=False)
class Observation(ABC):
    """How y arises from the latent function."""

    is_linear: ClassVar[bool] = False  # whether y is that function plus Gaussian noise
    transform: ClassVar[str | None] = None  # as `y_transform` names it

    #: The likelihood, if the GPs were fitted to pseudo-observations; and the standard error of the
    #: log of each parameter that it learned.
    family: Family | None = None
    errors: dict[str, float] = field(default_factory=dict)
    settled: bool = True  # whether expectation propagation did
    bounds: Any = ()  # y's least and greatest, under `y_bounds`
    #: Under censoring: the least and greatest exact value as modelled, or infinity on a side that
    #: has no bounds; and the relative error of a mean's distance beyond those.
    extrapolation: tuple[float, float, float] | None = None

    @property
    def link(self) -> Link:
        return Link() if self.family is None else self.family.link

    @abstractmethod
    def check(self, data: Dataset, kept: Flags) -> None:
        """That it allows the values of the rows that are `kept`."""

    def forward(self, data: Dataset) -> Dataset:
        """On the scale on which y is modelled."""
        return data

    def for_rows(self: _Self, typical_weight: float, y: Floats | None) -> _Self:
        """With what it needs to know of the training rows. `y` is as modelled, unless censored."""
        return self

    def rounding_std(self, mean: Floats, step: float) -> Floats | float:
        """On the modelled scale, if y is rounded to a `step`."""
        return float(step / np.sqrt(12))

    @abstractmethod
    def mean(self, latent: Moments) -> Floats: ...

    @abstractmethod
    def std(self, latent: Moments, noisy: bool, weight: Floats | None = None) -> Floats: ...

    def gradient(self, latent: Moments) -> Floats:
        if self.is_linear:
            return np.asarray(latent.gradient)
        step, moved = _STEP * latent.std(True) + 1e-11 * abs(latent.mean) + 1e-300, copy(latent)
        ends = latent.mean - step, latent.mean + step
        down, up = (self.mean(moved) for moved.mean in ends)
        return np.asarray(latent.gradient * ((up - down) / (ends[1] - ends[0]))[:, None])

    @abstractmethod
    def covariance(self, latent: Moments, between: Floats, noisy: bool) -> Floats:
        """`between` is the latent covariance of the sites, in squares of `latent.unit`."""

    @abstractmethod
    def draws(self, latent: Moments, noisy: bool, rng: np.random.Generator) -> Floats:
        """(draws, sites), from `latent.errors`."""

    @abstractmethod
    def marginal(
        self, latent: Moments, noisy: bool, weight: Floats | None, calibration: Calibration
    ) -> Marginal: ...


@saved_as("normal")
class Normal(Observation):
    """y is the latent function plus Gaussian noise. Its arrays may have a last axis of outputs."""

    is_linear = True

    def check(self, data: Dataset, kept: Flags) -> None:
        """It allows any."""

    def mean(self, latent: Moments) -> Floats:
        return latent.mean

    def _outward(self, latent: Moments) -> Floats:
        """The RMS of an error that is common to all the sites, with its sign.

        It is half of a Gaussian: the function may lie farther out, but bounds say it is no nearer.
        """
        assert self.extrapolation is not None
        low, high, share = self.extrapolation
        return np.asarray(share * (latent.mean - latent.mean.clip(low, high)))

    def std(self, latent: Moments, noisy: bool, weight: Floats | None = None) -> Floats:
        own = latent.std(noisy, weight)
        return own if self.extrapolation is None else np.hypot(own, self._outward(latent))

    def covariance(self, latent: Moments, between: Floats, noisy: bool) -> Floats:
        covariance = (between + np.diag(latent.noise * noisy)) * latent.unit**2
        if self.extrapolation is not None:
            outward = self._outward(latent)
            covariance += np.outer(outward, outward)
        return np.asarray(covariance)

    def value(self, latent: Moments, error: Floats, noisy: bool) -> Floats:
        """y, where the modelled value is the mean plus an `error`."""
        return latent.mean + error

    def quantile(self, latent: Moments, error: Floats, noisy: bool) -> Floats:
        """The one that goes with this quantile of the error."""
        return self.value(latent, error, noisy)

    def draws(self, latent: Moments, noisy: bool, rng: np.random.Generator) -> Floats:
        errors = latent.errors.T
        errors = errors + noisy * np.sqrt(latent.noise) * rng.standard_normal(errors.shape)
        errors *= latent.unit
        if self.extrapolation is not None and self.is_linear:  # as in the std
            errors += rng.normal(0, 2**0.5, (len(errors), 1)).clip(0) * self._outward(latent)
        return self.value(latent, errors, noisy)

    def marginal(
        self, latent: Moments, noisy: bool, weight: Floats | None, calibration: Calibration
    ) -> Marginal:
        std, latent = np.maximum(latent.std(noisy, weight), 1e-300), copy(latent)
        latent.noise = latent.noise / (weight if noisy and weight is not None else 1)

        def quantile(z: Floats, sites: Ints) -> Floats:
            own, size = latent.take(sites), std[sites]
            if self.extrapolation is not None:
                size = np.hypot(size, 2**0.5 * (np.sign(z) * self._outward(own)).clip(0))
            with np.errstate(over="ignore"):
                return self.quantile(own, calibration.quantiles(own, z) * size, noisy)

        return TransformedGaussian(quantile)
