"""The predictive distribution of one output. Methods take values, and the site of each."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from .._likelihoods import Family, Responses
from .._likelihoods.quadrature import gaussian_rule
from .._types import Floats, Ints

_FARTHEST = 20.0  # the asinh of a Gaussian quantile that no error reaches
_STEP = (
    1e-3  # in that quantile, for a density: less would be lost in the rounding of a precise mean
)
_WIDENINGS = 60  # of a bracket


class Marginal(ABC):
    @abstractmethod
    def cdf(self, y: Floats, sites: Ints) -> Floats: ...

    def sf(self, y: Floats, sites: Ints) -> Floats:
        return 1 - self.cdf(y, sites)

    @abstractmethod
    def ppf(self, q: Floats, sites: Ints) -> Floats: ...

    @abstractmethod
    def logpdf(self, y: Floats, sites: Ints) -> Floats: ...

    @abstractmethod
    def sample(self, q: Floats, sites: Ints, rng: np.random.Generator) -> Floats:
        """Draws, if `q` is uniform. Evenly spread `q` give evenly spread draws."""


@dataclass(frozen=True)
class TransformedGaussian(Marginal):
    """The distribution of an increasing function, `quantile`, of a standard Gaussian."""

    quantile: Callable[[Floats, Ints], Floats]

    def _normal(self, y: Floats, sites: Ints) -> Floats:
        def excess(u: Floats) -> Floats:
            found = self.quantile(np.sinh(u), sites)
            return np.asarray(found.clip(-1e300, 1e300) - y.clip(-2e300, 2e300))

        ends = np.full(len(y), _FARTHEST)
        return np.asarray(np.sinh(_root(excess, -ends, ends, 16)))

    def cdf(self, y: Floats, sites: Ints) -> Floats:
        return np.asarray(special.ndtr(self._normal(y, sites)))

    def sf(self, y: Floats, sites: Ints) -> Floats:
        return np.asarray(special.ndtr(-self._normal(y, sites)))

    def ppf(self, q: Floats, sites: Ints) -> Floats:
        return self.quantile(special.ndtri(q), sites)

    def logpdf(self, y: Floats, sites: Ints) -> Floats:
        """At a least value that has a probability of its own, it is the log of that."""
        z, least = self._normal(y, sites), self.ppf(np.zeros(len(y)), sites)
        step = _STEP * np.maximum(np.abs(z), 1)
        ends = [self.quantile(z + by, sites).clip(-1e300, 1e300) for by in (-step, step)]
        slope = np.maximum((ends[1] - ends[0]) / 2 / step, 1e-300)
        found = np.where(y > least, -(z**2 + np.log(2 * np.pi)) / 2 - np.log(slope), -np.inf)
        return np.where(y == least, special.log_ndtr(z), found)

    def sample(self, q: Floats, sites: Ints, rng: np.random.Generator) -> Floats:
        return self.ppf(q, sites)


@dataclass(frozen=True)
class Mixture(Marginal):
    """A likelihood, averaged over a Gaussian latent function."""

    family: Family
    mean: Floats
    variance: Floats
    weight: Floats

    def _std(self, sites: Ints) -> Floats:
        return np.sqrt(self.variance[sites] + self.family.noise)

    def cdf(self, y: Floats, sites: Ints) -> Floats:
        family, (low, high) = self.family, self.family.link.support
        data = Responses.of(y.clip(max(low, -1e150), min(high, 1e150)), self.weight[sites])
        f, share = gaussian_rule(self.mean[sites], self._std(sites), *family.peak_and_width(data))
        found = (share * family.cdf(data.take((slice(None), None)), f)).sum(axis=1)
        return np.where(y < low, 0, np.where(y >= high, 1, found.clip(0, 1)))

    def logpdf(self, y: Floats, sites: Ints) -> Floats:
        inside, found = self.family.allows(y) & (np.abs(y) < 1e150), np.full(len(y), -np.inf)
        data, sites = Responses.of(y[inside], self.weight[sites[inside]]), sites[inside]
        found[inside] = self.family.moments(data, self.mean[sites], self.variance[sites])[0]
        return found

    def ppf(self, q: Floats, sites: Ints) -> Floats:
        low, high = self.family.link.support
        found, inside = np.where(q < 1, low, high), (q > 0) & (q < 1)
        if low == 0:
            inside &= q > self.cdf(np.zeros(len(q)), sites)
        search = self._count if self.family.counts else self._amount
        found[inside] = search(q[inside], sites[inside])
        return found

    def _count(self, q: Floats, sites: Ints) -> Floats:
        """By bisection, from a count that is too low and one that is high enough."""
        weight, guess = self.weight[sites], self.mean[sites] + special.ndtri(q) * self._std(sites)
        low, high = np.zeros(len(q)), np.ceil(2 * weight * self.family.link.inverse(guess) + 4)
        rows = np.arange(len(q))
        for _ in range(_WIDENINGS):
            rows = rows[self.cdf(high[rows] / weight[rows], sites[rows]) < q[rows]]
            low[rows], high[rows] = high[rows], 4 * high[rows]
            if not len(rows):
                break
        while len(rows := np.flatnonzero(high - low > np.maximum(1, 1e-12 * high))):
            middle = np.floor((low[rows] + high[rows]) / 2)
            enough = self.cdf(middle / weight[rows], sites[rows]) >= q[rows]
            high[rows[enough]], low[rows[~enough]] = middle[enough], middle[~enough]
        return np.minimum(high / weight, self.family.link.support[1])

    def _amount(self, q: Floats, sites: Ints) -> Floats:
        """It is sought on the link's scale."""
        link, z, mean = self.family.link, special.ndtri(q), self.mean[sites]

        def excess(f: Floats, rows: Ints | slice = slice(None)) -> Floats:
            found = self.cdf(link.inverse(f), sites[rows]).clip(1e-300, 1 - 1e-16)
            return np.asarray(special.ndtri(found) - z[rows])

        width = self.family.peak_and_width(Responses.of(link.inverse(mean), self.weight[sites]))[1]
        width = np.hypot(width, self._std(sites))
        ends = []
        for sign in -1, 1:
            step, rows = sign * width, np.arange(len(q))
            for _ in range(_WIDENINGS):
                rows = rows[sign * excess((mean + z * width + step)[rows], rows) < 0]
                step[rows] *= 3
                if not len(rows):
                    break
            ends.append(mean + z * width + step)
        return link.inverse(_root(excess, ends[0], ends[1], 4))

    def sample(self, q: Floats, sites: Ints, rng: np.random.Generator) -> Floats:
        f = self.mean[sites] + self._std(sites) * special.ndtri(q)
        return self.family.draw(self.family.link.inverse(f), self.weight[sites], rng)


def _root(rising: Callable[[Floats], Floats], low: Floats, high: Floats, halvings: int) -> Floats:
    """Where it last is at most 0, within the bracket: by bisection, and then by false position."""
    below, above = np.minimum(rising(low), 0), np.maximum(rising(high), 0)
    for step in range(halvings + 5):
        share = 0.5 if step < halvings else -below / np.maximum(above - below, 1e-300)
        trial = low + share * (high - low)
        if step < halvings + 4:
            under = (value := rising(trial)) <= 0
            low, below = np.where(under, trial, low), np.where(under, value, below)
            high, above = np.where(under, high, trial), np.where(under, above, value)
    return np.asarray(trial)
