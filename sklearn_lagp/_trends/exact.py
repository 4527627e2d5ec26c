"""The trend for small data: an exact GP on every row."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import linalg

from .._data.dataset import Dataset
from .._gp.dense import cholesky, factorise
from .._gp.kernel import NUGGET_BOUNDS, Kernel
from .._parallel import one_blas_thread
from .._saving import saved_as
from .._types import Floats, Ints
from .base import Trend
from .expansion import KernelExpansion

#: Under less noise, the variance is near rounding error, and would change with a new factor.
_STEADY_NOISE = 1e-10


def _root(kernel: Kernel, X: Floats, noise: Floats) -> Floats:
    with one_blas_thread():
        factor = cholesky(kernel.correlation(X, X) + np.diag(noise))
        return np.ascontiguousarray(linalg.lapack.dtrtri(factor, lower=True)[0])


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
    def _is_steady(self) -> bool:
        return bool(self.noise.min() >= _STEADY_NOISE)

    def to_saved(self) -> dict[str, Any]:
        """The root is far larger than the rows. Half of it is 0, and mostly it can be remade."""
        root = None if self._is_steady else self.root[np.tril_indices(len(self.root))]
        return {**vars(self), "root": root}

    @classmethod
    def from_saved(cls, root: Any, **fields: Any) -> ExactTrend:
        if root is None:
            root = _root(fields["kernel"], fields["inducing"], fields["noise"])
        elif root.ndim == 1:
            packed, root = root, np.zeros((len(fields["beta"]),) * 2)
            root[np.tril_indices(len(root))] = packed
        return cls(root=root, **fields)

    def at(self, kernel: Kernel, inducing: Floats) -> ExactTrend:
        """Its root is the one that loading would make, to the bit."""
        root = _root(kernel, inducing, self.noise) if self._is_steady else self.root
        return replace(self, kernel=kernel, inducing=inducing, root=root)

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
