"""What `predict_distribution` returns, and the distribution of each output behind it.

A `Marginal`'s methods take values, and the site of each.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .._inputs.checks import check_coverage
from .._likelihoods import Family, Responses
from .._likelihoods.quadrature import gaussian_rule
from .._types import Floats, Ints

_FARTHEST = 20.0  # the asinh of a Gaussian quantile that no error reaches
_STEP = 1e-3  # in that quantile, for a density: less is lost in the rounding of a precise mean
_WIDENINGS = 60  # of a bracket
_BLOCK = 2048  # values at a time, to bound memory
_STRATA = 256  # draws for each site's CRPS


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
            values = self.quantile(np.sinh(u), sites)
            return np.asarray(values.clip(-1e300, 1e300) - y.clip(-2e300, 2e300))

        ends = np.full(len(y), _FARTHEST)
        return np.asarray(np.sinh(_root(excess, -ends, ends, 16)))

    def cdf(self, y: Floats, sites: Ints) -> Floats:
        return np.asarray(special.ndtr(self._normal(y, sites)))

    def sf(self, y: Floats, sites: Ints) -> Floats:
        return np.asarray(special.ndtr(-self._normal(y, sites)))

    def ppf(self, q: Floats, sites: Ints) -> Floats:
        return self.quantile(special.ndtri(q), sites)

    def logpdf(self, y: Floats, sites: Ints) -> Floats:
        """At an end that has a probability of its own, it is the log of that."""
        least, most = (self.ppf(np.full(len(y), q), sites) for q in (0.0, 1.0))
        z = self._normal(np.where(y == most, np.nextafter(y, -np.inf), y), sites)
        step = _STEP * np.maximum(np.abs(z), 1)
        ends = [self.quantile(z + by, sites).clip(-1e300, 1e300) for by in (-step, step)]
        slope = np.maximum((ends[1] - ends[0]) / 2 / step, 1e-300)
        logs = -(z**2 + np.log(2 * np.pi)) / 2 - np.log(slope), *special.log_ndtr([z, -z])
        cases = [(least < y) & (y < most), y == least, y == most]
        return np.asarray(np.select(cases, logs, -np.inf))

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
        value, weight = y.clip(max(low, -1e150), min(high, 1e150)), self.weight[sites]
        if family.counts:  # a rate that was held in single precision may fall short of its count
            count, single = np.rint(value * weight) / weight, np.float32(value.clip(max=1e30))
            value = np.where((single == value) & np.isclose(value, count, 1e-6, 0), count, value)
        data = Responses.of(value, weight)
        f, share = gaussian_rule(self.mean[sites], self._std(sites), *family.peak_and_width(data))
        values = (share * family.cdf(data.take((slice(None), None)), f)).sum(axis=1)
        return np.where(y < low, 0, np.where(y >= high, 1, values.clip(0, 1)))

    def logpdf(self, y: Floats, sites: Ints) -> Floats:
        inside, values = self.family.allows(y) & (np.abs(y) < 1e150), np.full(len(y), -np.inf)
        data, sites = Responses.of(y[inside], self.weight[sites[inside]]), sites[inside]
        values[inside] = self.family.moments(data, self.mean[sites], self.variance[sites])[0]
        return values

    def ppf(self, q: Floats, sites: Ints) -> Floats:
        low, high = self.family.link.support
        values, inside = np.where(q < 1, low, high), (q > 0) & (q < 1)
        if low == 0:
            inside &= q > self.cdf(np.zeros(len(q)), sites)
        search = self._count if self.family.counts else self._amount
        values[inside] = search(q[inside], sites[inside])
        return values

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
            values = self.cdf(link.inverse(f), sites[rows]).clip(1e-300, 1 - 1e-16)
            return np.asarray(special.ndtri(values) - z[rows])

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


class PredictiveDistribution:
    """The distribution of y at each site, like a frozen one of SciPy's.

    Results have the shape of `predict`'s, and arguments are broadcast against that. It says
    nothing of how sites go together: `sample_y` does.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_lagp import LocalApproxGPRegressor
    >>> X = np.linspace(0, 1, 200)[:, None]
    >>> counts = np.random.default_rng(0).poisson(np.exp(4 * X[:, 0] - 2))
    >>> model = LocalApproxGPRegressor(likelihood="poisson").fit(X, counts)
    >>> at = model.predict_distribution([[0.1], [0.9]])
    >>> at.median()
    array([0., 5.])
    >>> at.sf(1).round(1)
    array([0., 1.])
    """

    def __init__(self, outputs: Sequence[Marginal], mean: Floats, std: Floats) -> None:
        self._outputs, self._mean, self._std = outputs, mean, std

    def mean(self) -> Floats:
        """As from `predict`."""
        return self._mean.copy()

    def std(self) -> Floats:
        """As from `predict`."""
        return self._std.copy()

    def var(self) -> Floats:
        """The square of the std."""
        return self._std**2

    def median(self) -> Floats:
        """The quantile at one half."""
        return self.ppf(0.5)

    def cdf(self, y: ArrayLike) -> Floats:
        """The probability of a value of at most `y`."""
        return self._each("y", y, lambda output: output.cdf)

    def sf(self, y: ArrayLike) -> Floats:
        """The probability of a value above `y`."""
        return self._each("y", y, lambda output: output.sf)

    def ppf(self, q: ArrayLike) -> Floats:
        """The least value at which the `cdf` reaches the probability `q`."""
        if not np.all((np.asarray(q) >= 0) & (np.asarray(q) <= 1)):
            raise ValueError("q must hold probabilities from 0 to 1, such as 0.95.")
        return self._each("q", q, lambda output: output.ppf)

    def interval(self, confidence: float = 0.95) -> tuple[Floats, Floats]:
        """The central interval of that probability, as from `predict_interval`."""
        level = check_coverage(confidence, "confidence")
        return self.ppf((1 - level) / 2), self.ppf((1 + level) / 2)

    def logpdf(self, y: ArrayLike) -> Floats:
        """The log density. For a count, a possible zero or a bound, it is the log probability."""
        return self._each("y", y, lambda output: output.logpdf)

    def crps(self, y: ArrayLike) -> Floats:
        """The continuous ranked probability score of `y`, from 256 stratified draws a site."""
        rng, q = np.random.default_rng(0), (np.arange(_STRATA) + 0.5) / _STRATA

        def score(output: Marginal, y: Floats, sites: Ints) -> Floats:
            draws = output.sample(np.tile(q, len(y)), sites.repeat(_STRATA), rng)
            errors = np.sort(draws.reshape(len(y), _STRATA), axis=1) - y[:, None]
            return np.asarray(2 * (errors * ((errors > 0) - q)).mean(axis=1))

        return self._each("y", y, lambda output: partial(score, output))

    def _each(self, name: str, given: ArrayLike, method: Callable[[Marginal], Any]) -> Floats:
        values, shape = np.asarray(given, dtype=np.float64), self._mean.shape
        if np.isnan(values).any():
            raise ValueError(f"{name} contains NaN. Drop those entries.")
        try:
            values = np.broadcast_to(values, np.broadcast_shapes(values.shape, shape))
        except ValueError:
            raise ValueError(
                f"{name} has shape {values.shape}, but the predictions have shape {shape}. Give "
                "one number, or one for each."
            ) from None
        table = values.reshape(-1, len(self._outputs))
        sites = np.arange(shape[0]).reshape(-1, *[1] * (len(shape) - 1))
        sites = np.broadcast_to(sites, values.shape).reshape(table.shape)[:, 0]
        results = np.empty(table.shape)
        for k, output in enumerate(self._outputs):
            for part in (slice(first, first + _BLOCK) for first in range(0, len(table), _BLOCK)):
                results[part, k] = method(output)(table[part, k], sites[part])
        return results.reshape(values.shape)
