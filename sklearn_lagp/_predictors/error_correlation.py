"""The correlation between the errors of pointwise predictions.

Site i errs by ``f(x_i) - w_i' y``, a linear function of the process. So under one GP the errors
have a covariance that is positive semi-definite and, when the designs hold all the data, the exact
posterior's. It is computed under the sites' median theta and nugget, and any trend's is added.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from .._gp.data import Kriging, Sites, combination
from .._gp.dense import cholesky, unit_diagonal
from .._types import Floats, Ints
from .base import Predictor
from .moments import Moments
from .pointwise import GlobalPredictor

_BLOCK_ENTRIES = 1 << 19  # correlations held at once
_SPARSE = 12  # with more rows than so many designs hold, sparse products are the faster
_SHARED = 8  # sites to a design, from which factoring it once is the faster
_NEGLIGIBLE = 1e-3  # a trend with no greater share of any site's variance is left out
_PROBES = 200  # sites that show that share
_LEAST_NUGGET = 1e-11  # under a smaller one, rounding swamps the covariances of smooth errors


@dataclass(frozen=True, eq=False)
class KrigingErrors:
    """A predictor's errors at some sites, whose correlation it gives on demand.

    The arrays have a row for each site.
    """

    predictor: Predictor
    X: Floats
    design: Ints  # it has no columns if the local GPs add nothing
    theta: Floats
    nugget: float
    local_std: Floats
    trend_factor: Floats | None  # on the trend's std

    @classmethod
    def of(cls, predictor: Predictor, X: Floats, sites: Moments) -> KrigingErrors:
        local = sites.process * sites.unexplained
        left, trend = predictor.trend_variance_share(sites.unexplained), predictor.trend
        probes = slice(None, None, -(-len(X) // _PROBES))
        of_trend = trend.evaluate(X[probes].copy(), variance=True, gradient=False).variance
        alone = isinstance(predictor.pointwise, GlobalPredictor)
        counts = alone or np.any(of_trend * left[probes] > _NEGLIGIBLE * local[probes])
        design, factor = sites.design[:, : 0 if alone else None], np.sqrt(left) if counts else None
        theta, nugget = np.median(sites.theta, axis=0), max(np.median(sites.nugget), _LEAST_NUGGET)
        return cls(predictor, X, design, theta, nugget, np.sqrt(local), factor)

    def metrics(self) -> list[Floats]:
        """Lengthscales under which near sites have related errors: those of each term."""
        data = self.predictor.data
        lengths = np.broadcast_to(data.lengths(self.theta), self.X.shape[1])
        if data.outputs > 1:  # any output, and a site's own
            return [np.append(lengths[:-1], last) for last in (1e30, 1)]
        return [lengths, *(lengths / np.sqrt(ratio) for ratio in data.term_ratios())]

    def correlation(self, sites: Ints) -> Floats:
        """It costs the square of the number of these sites and of the rows in their designs."""
        X, total = self.X[sites], np.zeros((1, 1))
        if self.design.shape[1]:
            total = unit_diagonal(self._local_covariance(X, self.design[sites]), 1e-15)
            if self.trend_factor is None:
                return total
            total *= np.outer(self.local_std[sites], self.local_std[sites])
        assert self.trend_factor is not None
        factor = self.trend_factor[sites]
        of_trend = np.asarray(self.predictor.trend.covariance(X))
        return unit_diagonal(total + of_trend * np.outer(factor, factor))

    def _local_covariance(self, X: Floats, design: Ints) -> Floats:
        """As a share of the process variance."""
        data, design = self.predictor.data, design.astype(np.int64)
        used, W = combination(design, self._weights(X, design))
        W = W.toarray() if len(used) <= _SPARSE * design.shape[1] else W.tocsc()
        rows, noise = data.X[used], data.noise(used, self.nugget)
        half = data.correlation(X, X, self.theta) / 2
        step = max(8, _BLOCK_ENTRIES // len(used))
        for first in range(0, len(used), step):  # the rows' lower triangle, a strip at a time
            part = slice(first, first + step)
            K = data.correlation(rows[first:], rows[part], self.theta)
            K[:step] = (K[:step] + np.diag(noise[part])) / 2
            half += W[:, part] @ (W[:, first:] @ K - data.correlation(X, rows[part], self.theta)).T
        return half + half.T

    def _weights(self, X: Floats, design: Ints) -> Floats:
        """The kriging weights. A design that many sites share, as in a patch, is factored once."""
        data, keys = self.predictor.data, design @ np.cos(np.arange(design.shape[1]))
        firsts, shared = np.unique(keys, return_index=True, return_inverse=True)[1:]
        if _SHARED * len(firsts) > len(X) or not np.array_equal(design[firsts[shared]], design):
            sites = Sites.at(X, self.theta, self.nugget)
            return np.asarray(Kriging.of(data, sites, design, weights=True).weights)
        weights = np.empty(design.shape)
        for k, rows in enumerate(design[firsts]):
            own, points = shared == k, data.X[rows]
            K = data.correlation(points, points, self.theta)
            K += np.diag(data.noise(rows, self.nugget))
            right = np.vstack([np.ones(len(rows)), data.correlation(X[own], points, self.theta)])
            solved = linalg.cho_solve((cholesky(K), True), right.T, check_finite=False).T
            level, simple = solved[0] / solved[0].sum() * data.constant_mean, solved[1:]
            weights[own] = simple + np.outer(1 - simple.sum(axis=1), level)
        return weights
