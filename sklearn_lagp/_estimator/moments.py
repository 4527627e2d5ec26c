"""Takes a target's answers from the scale on which y is modelled to y's own."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from .._inputs.transforms import TRANSFORMS
from .._types import Floats, Ints
from .distribution import PredictiveDistribution
from .marginals import Marginal, Mixture, TransformedGaussian
from .response import Response
from .results import Draws, JointPredictions, TargetPredictions
from .target import Target, remaining_std

#: The fields that `interval` and `marginal` read.
INTERVAL_FIELDS = ("mean", "std", "latent_std", "df", "log_distance")
_ONE = np.ones(1)


class Scale(Protocol):
    """How y is modelled: what a `Target` has in common with a basis of components."""

    @property
    def transform(self) -> str | None: ...
    @property
    def response(self) -> Response | None: ...
    @property
    def typical_weight(self) -> float: ...
    @property
    def variance_limit(self) -> float: ...


def _linked(target: Scale) -> Response | None:
    """Its response, unless that is Gaussian."""
    return None if target.response is None or target.response.is_gaussian else target.response


def is_linear(target: Scale) -> bool:
    """Whether it models y on y's own scale."""
    return target.transform is None and _linked(target) is None


def needed(target: Scale, fields: Collection[str]) -> Collection[str]:
    """The fields from which `in_y_units` can work these out."""
    return fields if is_linear(target) else {*fields, "mean", "std", "latent_std"}


def _limited(target: Scale, latent: Floats) -> Floats:
    """The function's variance as y's moments count it.

    Far from the rows it is wide, and a log-normal mean would rest on a tail that nothing supports.
    """
    return np.minimum(latent, target.variance_limit)


def _stds(out: TargetPredictions, weight: Floats | None) -> tuple[Any, Any, Any]:
    """The function's; the noise's at a weight of 1; and that of an observation of this weight."""
    assert out.std is not None
    assert out.latent_std is not None
    noise = remaining_std(out.std, out.latent_std)
    total = out.std if weight is None else np.hypot(out.latent_std, noise / np.sqrt(weight))
    return out.latent_std, noise, total


def in_y_units(
    target: Scale, out: TargetPredictions, fields: Collection[str], weight: Floats | None = None
) -> TargetPredictions:
    """The mean, and at least the named `fields`. The std is for an observation of this weight."""
    if is_linear(target):
        return out if weight is None else replace(out, std=_stds(out, weight)[2])
    found = TargetPredictions(**vars(out))
    centre, variance = np.asarray(out.mean), np.asarray(out.latent_std) ** 2
    if (response := _linked(target)) is not None:
        found.mean, own = response.mean(centre, variance), _ONE if weight is None else weight
        for name in {"std", "latent_std"}.intersection(fields):
            setattr(found, name, np.sqrt(response.variance(centre, variance, name == "std", own)))
        if out.gradient is not None:
            found.gradient = out.gradient * response.derivative(centre, variance)[:, None]
        return found
    transform, limited = TRANSFORMS[str(target.transform)], _limited(target, variance)
    noise = np.square(_stds(out, None)[1])
    typical = limited + noise / target.typical_weight
    found.mean = transform.expected(centre, typical)
    if {"std", "latent_std", "gradient"}.isdisjoint(fields):
        return found
    slope = transform.slope(centre, typical)
    if "std" in fields:
        total = limited + (noise if weight is None else noise / weight)
        found.std = np.sqrt(transform.covariance(slope, slope, total))
    if "latent_std" in fields:
        found.latent_std = np.sqrt(transform.covariance(slope, slope, limited))
    if out.gradient is not None:
        found.gradient = out.gradient * slope[:, None]
    return found


def marginal(
    target: Target, out: TargetPredictions, noisy: bool, weight: Floats | None = None
) -> Marginal:
    """Of an observation of this weight, or else of the function."""
    mean, df, log_distance = (np.asarray(each) for each in (out.mean, out.df, out.log_distance))
    (latent, noise, total), calibration = _stds(out, weight), target.model.calibration
    if (response := _linked(target)) is not None:
        mean, variance = response.latent(mean, latent**2)
        if noisy:
            weight = np.broadcast_to(_ONE if weight is None else weight, len(mean))
            return Mixture(response.family, mean, variance, weight)
        std = np.maximum(np.sqrt(variance), 1e-300)
        return TransformedGaussian(lambda z, sites: response.function(mean[sites] + std[sites] * z))
    std = np.maximum(total if noisy else latent, 1e-300)

    def quantile(z: Floats, sites: Ints) -> Floats:
        with np.errstate(over="ignore"):
            error = calibration.quantiles(df[sites], log_distance[sites], z) * std[sites]
            if target.transform is None:
                return np.asarray(mean[sites] + error)
            averaged = 0 if noisy else noise[sites] ** 2 / target.typical_weight
            return TRANSFORMS[target.transform].quantile(mean[sites], error, averaged)

    return TransformedGaussian(quantile)


def interval(
    target: Target, out: TargetPredictions, coverage: float, noisy: bool
) -> tuple[Floats, Floats]:
    """The ends of central intervals."""
    mean = np.asarray(out.mean)
    return PredictiveDistribution([marginal(target, out, noisy)], mean, mean).interval(coverage)


def mean_and_covariance(
    target: Target, out: JointPredictions, noisy: bool
) -> tuple[Floats, Floats]:
    return in_y(target, out.mean, out.latent_root @ out.latent_root.T, out.noise_std, noisy)


def in_y(
    target: Scale, centre: Floats, covariance: Floats, noise: Floats, noisy: bool
) -> tuple[Floats, Floats]:
    """y's mean and covariance, from the function's and the noise's std. It changes `covariance`."""
    if (response := _linked(target)) is not None:
        mean = response.mean(centre, covariance.diagonal())
        return mean, response.covariance(centre, covariance, noisy)
    latent = _limited(target, covariance.diagonal())
    if np.any(latent < covariance.diagonal()):
        shrink = np.sqrt(latent / np.maximum(covariance.diagonal(), 1e-300))
        covariance *= np.outer(shrink, shrink)
    variance = latent + noise**2 / target.typical_weight
    covariance += np.diag(noise**2 * noisy)
    if target.transform is None:
        return centre, covariance
    transform = TRANSFORMS[target.transform]
    slope = transform.slope(centre, variance)
    covariance = transform.covariance(slope[:, None], slope, covariance)
    return transform.expected(centre, variance), (covariance + covariance.T) / 2


def draws(target: Target, out: Draws, noisy: bool, rng: np.random.Generator) -> Floats:
    if (response := _linked(target)) is not None:
        return response.draws(out.latent, noisy, rng)
    noise = out.noise_std[:, None]
    values = out.latent + noise * noisy * out.normals
    if target.transform is None:
        return np.asarray(values)
    averaged = 0 if noisy else noise**2 / target.typical_weight
    return TRANSFORMS[target.transform].expected(values, averaged)
