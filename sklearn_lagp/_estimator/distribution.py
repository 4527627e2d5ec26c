"""What `predict_distribution` returns."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._inputs.checks import check_coverage
from .._types import Floats, Ints
from .marginals import Marginal

_BLOCK = 2048  # values at a time, to bound memory
_STRATA = 256  # draws for each site's CRPS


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
        """The log density. For a count, or a zero that can occur, it is the log probability."""
        return self._each("y", y, lambda output: output.logpdf)

    def crps(self, y: ArrayLike) -> Floats:
        """The continuous ranked probability score of `y`, from 256 stratified draws a site."""
        rng, q = np.random.default_rng(0), (np.arange(_STRATA) + 0.5) / _STRATA

        def method(output: Marginal) -> Callable[[Floats, Ints], Floats]:
            def score(y: Floats, sites: Ints) -> Floats:
                draws = output.sample(np.tile(q, len(y)), sites.repeat(_STRATA), rng)
                errors = np.sort(draws.reshape(len(y), _STRATA), axis=1) - y[:, None]
                return np.asarray(2 * (errors * ((errors > 0) - q)).mean(axis=1))

            return score

        return self._each("y", y, method)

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
        found = np.empty(table.shape)
        for k, output in enumerate(self._outputs):
            for part in (slice(first, first + _BLOCK) for first in range(0, len(table), _BLOCK)):
                found[part, k] = method(output)(table[part, k], sites[part])
        return found.reshape(values.shape)
