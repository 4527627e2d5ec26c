"""The weighted average of a target's function over each of some regions."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri, owens_t

from .._gp.dense import unit_diagonal
from .._gp.index import NeighborIndex
from .._inputs.validation import check_regions, check_weights
from .._observation.distribution import PredictiveDistribution, TransformedGaussian
from .._parallel import Dispatcher, thread_map
from .._predictors.error_correlation import KrigingErrors
from .._predictors.moments import MEAN, VARIANCES, Moments
from .._predictors.sequential import VecchiaFactor
from .._types import Floats, Ints
from .simulation import CORRELATIONS, errors_of, split_errors
from .target import Target

_BATCH = 1 << 17  # sites whose designs are held at once, unless one region has more
_FIRST_SAMPLE, _AGREEMENT = 128, 0.035  # with these, sampling moves a std by about 3%


@dataclass(frozen=True, eq=False)
class Regions:
    """The sites of positive weight, region by region."""

    sites: Ints
    shares: Floats  # they sum to 1 in each region
    starts: Ints  # of each region among those, and then the end

    @classmethod
    def of(cls, regions: Any, weights: Any, count: int) -> Regions:
        if not count:
            raise ValueError("X has no sites, so there is nothing to average. Give at least one.")
        labels, codes = check_regions(regions, count)
        weight = check_weights(weights, count, "weights")
        weight = np.ones(count) if weight is None else weight
        totals = np.bincount(codes, weight)
        if not totals.all():
            raise ValueError(
                f"The weights of region {labels[totals.argmin()]!r} are all zero, so it "
                "has no average. Drop its sites, or give one a positive weight."
            )
        sites = np.argsort(codes, kind="stable")
        sites = sites[weight[sites] > 0]
        starts = np.searchsorted(codes[sites], np.arange(len(labels) + 1))
        return cls(sites, weight[sites] / totals[codes[sites]], starts)

    def sums(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self.starts[:-1])

    def batches(self) -> list[Regions]:
        firsts = np.unique(self.starts[:-1] // _BATCH, return_index=True)[1]
        batches = []
        for first, end in zip(firsts, [*firsts[1:], len(self.starts) - 1], strict=True):
            starts = self.starts[first : end + 1]
            part = slice(starts[0], starts[-1])
            batches.append(Regions(self.sites[part], self.shares[part], starts - starts[0]))
        return batches


def average(
    target: Target, X: Floats, regions: Regions, with_std: bool, dispatcher: Dispatcher
) -> list[Any]:
    """The sites' flags of jitter; and the mean and std of each region, in y's units."""
    wanted = CORRELATIONS if with_std else MEAN if target.observation.is_linear else VARIANCES
    parts = []
    for batch in regions.batches():
        out = target.predict(sites := X[batch.sites], wanted, dispatcher)
        mean = batch.sums(batch.shares * target.observation.mean(out))
        with dispatcher.team():
            parts.append((out.jittered, mean, _stds(target, sites, out, batch) if with_std else ()))
    return list(map(np.concatenate, zip(*parts, strict=True)))


def distribution(target: Target, mean: Floats, std: Floats) -> PredictiveDistribution:
    """That of averages with these moments, which keep to the range of the function."""
    route = target.observation
    low, high = route.bounds or ((0.0, np.inf) if route.transform else route.link.support)
    pairs = zip(np.column_stack([mean]).T, np.column_stack([std]).T.clip(1e-300), strict=True)
    return PredictiveDistribution([_with_moments(low, high, *pair) for pair in pairs], mean, std)


def _with_moments(low: float, high: float, mean: Floats, std: Floats) -> TransformedGaussian:
    """A Gaussian; beside one limit a log-normal; and between two a probit-normal (Vasicek)."""
    if np.isinf([low, high]).all():
        return TransformedGaussian(lambda z, k: mean[k] + std[k] * z)
    if np.isinf(width := high - low):
        end, sign = (low, 1) if np.isfinite(low) else (high, -1)
        s = np.log1p((std / (room := np.maximum(abs(mean - end), 1e-9 * std))) ** 2 + 1e-300) ** 0.5
        grow: Any = np.errstate(over="ignore")(lambda z, k: np.exp(s[k] * (z - s[k] / 2)) * room[k])
        return TransformedGaussian(lambda z, k: end + sign * grow(sign * z, k))
    h, s = ndtri(((mean - low) / width).clip(1e-300, 1 - 1e-16)), np.ones(len(mean))
    for step in 0.5 ** np.arange(-4.0, 20):  # bisection, on the log scale
        variance = ndtr(h) * ndtr(-h) - 2 * owens_t(h, (1 + 2 * s**2) ** -0.5)
        s *= np.exp(np.where(variance < (std / width) ** 2, step, -step))
    return TransformedGaussian(lambda z, k: low + width * ndtr(h[k] * np.hypot(1, s[k]) + s[k] * z))


def _stds(target: Target, X: Floats, out: Moments, regions: Regions) -> Floats:
    errors, observation = errors_of([target], X, [out]), target.observation
    own, root = split_errors(target, X, out)
    plain = observation.is_linear and observation.extrapolation is None

    def correlation(sites: Ints) -> Floats:
        """That in y's units."""
        between = errors.correlation(sites)
        if plain and not root[sites].any():
            return between
        between = between * np.outer(own[sites], own[sites]) + root[sites] @ root[sites].T
        if not plain:
            between = observation.covariance(out.take(sites), between, False)
        return unit_diagonal(between)

    # The sum is the std if a region has one site. Otherwise it keeps the squares finite.
    weights = regions.shares * observation.std(out, False)
    stds, starts = regions.sums(weights), regions.starts
    weights /= np.repeat(np.maximum(stds, 1e-300), np.diff(starts))

    def variance(k: Any) -> Any:
        """Two independent samples' averages have it as their covariance, at far less cost."""
        sites, size = np.arange(starts[k], starts[k + 1]), _FIRST_SAMPLE
        while 8 * size <= len(sites):
            a, b = _two_samples(errors, sites, weights, size)
            factor = VecchiaFactor.of(errors, np.flatnonzero(a + b), correlation, exact=False)
            of_mean, of_gap = factor.variance(np.array([a + b, a - b]) / 2)
            if of_gap < _AGREEMENT * size**0.5 * (of_mean - of_gap):
                return of_mean - of_gap
            size *= 4 if of_gap < 0.8 * of_mean else 16
        return VecchiaFactor.of(errors, sites, correlation, exact=False).variance(weights)

    several = np.flatnonzero(np.diff(starts) > 1)
    stds[several] *= np.sqrt(thread_map(variance, several))
    return stds


def _two_samples(errors: KrigingErrors, sites: Ints, weights: Floats, size: int) -> list[Floats]:
    """Their weights. Each takes a site from each of `size` compact strata of equal weight."""
    order = sites[np.lexsort(errors.X[sites].T)]  # whatever order they came in
    order = order[NeighborIndex.build(errors.X[order] / errors.metrics()[0]).order]
    places = (np.arange(size) + np.random.default_rng(0).random((2, size))) / size
    picks = order[np.searchsorted(np.cumsum(weights[order[:-1]]), places)]
    return [np.bincount(each, minlength=len(weights)) / size for each in picks]
