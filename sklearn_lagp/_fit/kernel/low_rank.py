"""The likelihood of thousands of noisy rows, under a kernel that a few inducing points express.

The covariance is ``C = K_nm K_mm^-1 K_mn + noise``, with the first rows as those. Let
``B = K_mm^-1 K_mn``. Then ``dC = dK_nm B + B' dK_mn - B' dK_mm B``, and the rest as in `exact.py`.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ..._core import native
from ..._data.dataset import Dataset
from ..._gp.dense import cholesky
from ..._gp.kernel import Kernel
from ..._types import Floats, Ints
from .exact import centred_and_clipped, derivatives
from .likelihood import Evaluation, Likelihood, ScaleBounds, best_scale

#: Enough for what noisy rows can show, and pseudo-observations. Each evaluation costs their square.
_INDUCING = (256, 144)
_JITTER = 1e-8  # keeps B, and so the derivatives, accurate


@dataclass(frozen=True, eq=False)
class LowRankLikelihood(Likelihood):
    """The subset-of-regressors likelihood. It has a zero mean and no features, as a trend has."""

    rank: int = _INDUCING[0]  # the first of the scored rows are the inducing points

    @classmethod
    def of(cls, rows: Dataset, scored: Ints, kernel: Kernel, latent: bool = False) -> Likelihood:
        """With inducing points that are spread out in the kernel's lengthscales."""
        rank = min(_INDUCING[latent], len(scored))
        first = native.maxmin(rows.X[scored] / np.sqrt(kernel.theta), rank)
        return cls(rows, np.append(scored[first], np.delete(scored, first)), False, rank=rank)

    def evaluate(
        self, kernel: Kernel, scale_bounds: ScaleBounds, with_derivatives: bool = True
    ) -> Evaluation:
        rows = self.rows.take(self.scored)
        X, count = centred_and_clipped(rows.X, kernel), len(rows.y)
        noise = kernel.noise(rows) + _JITTER
        inducing = X[: self.rank]
        own = kernel.correlation(inducing, inducing) + _JITTER * kernel.sill * np.eye(len(inducing))
        whiten = linalg.lapack.dtrtri(cholesky(own), lower=True)[0]
        K, std = kernel.correlation(X, inducing), np.sqrt(noise)[:, None]
        white = linalg.blas.dtrmm(1.0, whiten, (K / std).T, lower=True, overwrite_b=True).T
        factor = cholesky(white.T @ white + np.eye(len(inducing)))
        inverse = linalg.cho_solve((factor, True), np.eye(len(inducing)), check_finite=False)

        def solve(values: Floats) -> Floats:
            scaled = values / std
            return np.asarray((scaled - white @ (inverse @ (white.T @ scaled))) / std)

        alpha = solve(rows.y[:, None])[:, 0]
        squares = alpha @ rows.y / kernel.variance
        pure_error, replicates = self._replicates(kernel)
        scale = best_scale(squares + pure_error, count + replicates, scale_bounds)
        kernel = kernel.with_variance(kernel.variance * scale)
        loss = (squares / scale + np.log(kernel.variance * noise).sum()) / 2
        loss += np.log(factor.diagonal()).sum()
        gradient, information = np.empty(0), np.empty((0, 0))
        if with_derivatives:
            alpha /= np.sqrt(kernel.variance)
            b, across = alpha * std[:, 0] @ white @ whiten, white @ (inverse @ whiten)
            across /= std  # these are B alpha, and C^-1 B'
            among = whiten.T @ (np.eye(len(inducing)) - inverse) @ whiten  # B C^-1 B'
            traces, right, left = derivatives(kernel, X, inducing, across, b, alpha)
            own_traces, own_right, _ = derivatives(kernel, inducing, inducing, among, b)
            products = right + std * (white @ (whiten @ (left - own_right)))
            learned = kernel.learned_noise(rows)[:, None] * kernel.by_output(X)
            of_noise = (1 - np.einsum("ij,ij->i", across, K)) / noise @ learned
            products = np.column_stack([products, learned * alpha[:, None]])
            gradient = (np.append(2 * traces - own_traces, of_noise) - alpha @ products) / 2
            information = products.T @ solve(products) / 2
        none = np.empty(0), np.empty((0, 0))
        return self._with_replicates(Evaluation(kernel, float(loss), gradient, information, *none))
