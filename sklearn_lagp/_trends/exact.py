"""The trend for small data: an exact GP on every row."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from .._data.dataset import Dataset
from .._gp.dense import factorise
from .._gp.kernel import NUGGET_BOUNDS, Kernel
from .._saving import saved_as
from .._types import Floats, Ints
from .base import Trend
from .expansion import KernelExpansion


@saved_as("exact trend")
@dataclass(frozen=True, eq=False)
class ExactTrend(KernelExpansion):
    """An exact GP, whose inducing points are the training rows."""

    noise: Floats  # of each row, as a share of the variance
    precision: Floats  # the diagonal of K^-1

    @classmethod
    def condition(cls, kernel: Kernel, rows: Dataset) -> ExactTrend:
        factor = factorise(kernel, rows)
        beta = linalg.cho_solve((factor, True), rows.y, check_finite=False)
        root = np.ascontiguousarray(linalg.lapack.dtrtri(factor, lower=True)[0])
        squares, extra = rows.pure_error()
        psi = rows.y @ beta + squares / max(kernel.nugget, NUGGET_BOUNDS[0])
        variance = psi / (len(beta) + extra) if rows.known_noise is None else kernel.variance
        precision = np.einsum("ij,ij->j", root, root)
        variance, noise = max(float(variance), 0.0), kernel.noise(rows)
        return cls(kernel, rows.X, beta, root, variance, noise, precision)

    @property
    def fitted_rows(self) -> Ints:
        return np.arange(len(self.beta))

    def without(self, rows: Dataset, hidden: Ints) -> Trend:
        """The precision matrix loses its projection on the hidden rows' columns of `root`."""
        basis = linalg.qr(self.root[:, hidden], mode="economic", check_finite=False)[0]
        white = self.root @ rows.y
        beta = (white - basis @ (white @ basis)) @ self.root
        return replace(self, beta=beta, lost=(basis.T @ self.root, self.root[:0]))

    def absorbed_noise(self, design: Ints) -> Floats:
        leverage = np.maximum(1 - self.noise * self.precision, 0)
        return np.asarray(self.variance * self.kernel.nugget * leverage[design].sum(axis=1))

    def leave_out(
        self, X: Floats, residual: Floats, rows: Ints, design: Ints, weights: Floats
    ) -> tuple[Floats, Floats]:
        own, kept = rows[:, 0], rows >= 0
        noise, precision = self.noise[own], self.precision[own]
        gain, error = (1 - noise * precision) ** 2 / precision, self.beta[own] / precision
        for i in np.flatnonzero(kept[:, 1:].any(axis=1)):
            together = rows[i, kept[i]]
            first = linalg.pinvh(self.root[:, together].T @ self.root[:, together], rtol=0)[0]
            gain[i], error[i] = gain[i] + first[0] - 1 / precision[i], first @ self.beta[together]
        return residual[own] - error, self.variance * gain
