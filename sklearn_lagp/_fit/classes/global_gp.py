"""A sparse GP of all the classes' indicators (FITC). It averages more labels than a design can."""

from __future__ import annotations

import numpy as np

from ..._predictors.base import Predictor
from ..._trends.sparse import inducing_points
from ..._types import Floats, Ints

_INDUCING, _BATCH = 400, 2000
_LEAST_NOISE = (
    1e-6  # as a share of the process variance; it outweighs rounding when rows are hidden
)


class GlobalGP:
    """Under a predictor's kernel, on the `rows` among its own. See `ClassTarget` for the rest."""

    def __init__(self, predictor: Predictor, rows: Ints, mixtures: Floats, mixture: Ints) -> None:
        self.kernel, self.data, self.rows = predictor.kernel, predictor.rows, rows
        self.mixtures, self.mixture = mixtures, mixture
        self.inducing, self.whiten = inducing_points(self.kernel, self.data.X[rows], _INDUCING)
        self.sums = self._sums(rows) + np.eye(count := len(self.inducing), count + len(mixtures.T))

    def beta(self, hidden: Ints) -> Floats:
        """(classes, inducing points), without those rows."""
        sums = self.sums - self._sums(np.intersect1d(hidden, self.rows))
        return np.ascontiguousarray(np.linalg.solve(*np.hsplit(sums, [len(sums)])).T @ self.whiten)

    def hold_out(self, rows: Ints, hidden: Ints) -> Floats:
        return self.kernel.correlation(self.data.X[rows], self.inducing) @ self.beta(hidden).T

    def _sums(self, rows: Ints) -> Floats:
        """The two sides of the normal equations, beside each other."""

        def of(part: Ints) -> Floats:
            own, y = self.data.take(part), self.mixtures[self.mixture[part]]
            white = self.kernel.correlation(own.X, self.inducing) @ self.whiten.T
            missed = np.maximum(self.kernel.sill - (white**2).sum(axis=1), _LEAST_NOISE)
            return np.asarray(white.T / (self.kernel.noise(own) + missed) @ np.hstack([white, y]))

        return np.asarray(sum(map(of, np.split(rows, range(_BATCH, len(rows), _BATCH)))))
