"""One GP of many rows, with free regressors: the partially independent conditional (PITC).

Inducing rows carry the long range, and each block of near rows shares what those miss.
"""

from __future__ import annotations

import numpy as np
from scipy import linalg, special

from .._data.dataset import Dataset
from .._gp.dense import cholesky
from .._gp.kernel import Kernel
from .._trends.sparse import inducing_points
from .._types import Floats
from .column_values import spread

INDUCING, _BLOCK = 1000, 250  # rows
ENTRIES = 15_000_000  # the most in a matrix
BENDS = 12  # regressors that may share a learned variance
_JITTER = 1e-11
_FLAT = 1e-3  # a prior precision that has no say


class BlockGP:
    """Its coefficients are those of the whitened inducing points, and then the regressors'."""

    def __init__(
        self, kernel: Kernel, rows: Dataset, regressors: Floats, y: Floats, log_variances: Floats
    ) -> None:
        """Near rows must come together. Any `log_variances` are those that the last `BENDS`
        regressors' coefficients may have, over the least that the rows could show.
        """
        pool, noise = spread(rows.X, min(INDUCING, ENTRIES // len(rows.X))), kernel.noise(rows)
        self.inducing, whiten = inducing_points(kernel, pool, len(pool))
        self.whiten, size = whiten * kernel.variance**0.5, len(whiten)
        table = np.c_[kernel.correlation(rows.X, self.inducing) @ self.whiten.T, regressors, y]
        for part in (slice(first, first + _BLOCK) for first in range(0, len(table), _BLOCK)):
            X, carried = rows.X[part], table[part, :size]
            K = kernel.correlation(X, X) + np.diag(noise[part] + _JITTER * kernel.sill)
            root = cholesky(kernel.variance * K - carried @ carried.T)
            table[part] = linalg.solve_triangular(root, table[part], lower=True)

        gram, end = table.T @ table, size + regressors.shape[1]
        prior = np.where(np.arange(len(gram)) < size, 1, _FLAT) + _JITTER * gram.diagonal()
        if len(log_variances):
            root = cholesky(gram + np.diag(prior))[end - BENDS :, end - BENDS : end]
            prior[end - BENDS :] += _precision_of_bends(root, log_variances)
        self._factor = cholesky(gram + np.diag(prior))[:end, :end], True
        self.coefficients = linalg.cho_solve(self._factor, gram[:end, end:])
        self._table, groups = table[:, :end], rows.filled("groups")
        self._errors = table[:, end:] - self._table @ self.coefficients
        self._groups = np.where(groups < 0, groups.max() + 1 + np.arange(len(groups)), groups)

    def variance(self, sums: Floats) -> Floats:
        """Of these sums of the coefficients: the posterior's, or any greater sandwich estimate."""
        solved = linalg.cho_solve(self._factor, sums.T).T
        sandwich = [
            [np.sum(np.bincount(self._groups, weights * each) ** 2) for each in self._errors.T]
            for weights in solved @ self._table.T
        ]
        return np.asarray(np.maximum((solved * sums).sum(axis=1, keepdims=True), sandwich))


def _precision_of_bends(root: Floats, logs: Floats) -> float:
    """At the posterior mean of their log variance. `root` factors their and y's Gram matrix."""
    _, sizes, axes = linalg.svd(root[:BENDS])
    gains = 1 + np.exp(logs)[:, None, None] * (sizes / sizes[0]) ** 2
    losses = (np.log(gains) + (root[BENDS:] @ axes.T) ** 2 / gains).sum(axis=(1, 2)) / 2
    return float(sizes[0] ** 2 / np.exp(special.softmax(-losses) @ logs))
