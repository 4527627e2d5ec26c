"""The trend for large data: kernels at a few hundred rows, fitted to many thousands.

This is the subset-of-regressors GP. Fitting to many more rows than it has inducing points is
what averages heavy noise away.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from .._data.dataset import Dataset
from .._gp.data import Sites, TrainingData, combination
from .._gp.dense import cholesky
from .._gp.kernel import Kernel
from .._parallel import thread_map
from .._saving import saved_as
from .._types import Floats, Ints
from .base import TREND_VARIANCE_INFLATION, Trend
from .expansion import KernelExpansion

_JITTER = 1e-11  # lets the inducing points' correlation factor, however smooth the kernel
_RIDGE_ALLOWANCE = 8.0  # loss given up for each fitted term, when all are in play
_DOWNDATE_JITTER = 1e-8  # outweighs the rounding in what is left when rows are taken out
_LEAST_NOISE = 0.02  # of the mean: a few small residuals do not make a row exact
_PROBES = 200  # rows that show what the inducing points miss
_BATCH = 2000  # rows at a time, to bound memory
_HELD_ROWS = 10_000  # whose correlations with those are held at once


def inducing_points(kernel: Kernel, X: Floats, count: int) -> tuple[Floats, Floats]:
    """Rows chosen by pivoted Cholesky to be inducing points, and L^-1 for their correlation L L'.

    A row that adds no more than the jitter does is left out.
    """
    pool = X[: 3 * count]
    K, least = kernel.correlation(pool, pool), 2 * _JITTER * kernel.sill
    K.flat[:: len(K) + 1] += _JITTER * kernel.diagonal(pool)
    factor, pivots, rank, _ = linalg.lapack.dpstrf(K.T, tol=least, lower=True, overwrite_a=True)
    count = min(count, rank)
    whiten = linalg.lapack.dtrtri(np.tril(factor[:count, :count]), lower=True)[0]
    return pool[pivots[:count] - 1], whiten


@saved_as("sparse trend")
@dataclass(frozen=True, eq=False)
class SparseTrend(KernelExpansion):
    """A subset-of-regressors GP.

    With G the `influence`, row j's fit moves by ``(G k_j)' (G k_i) / noise_i`` per unit y_i.
    """

    rows: Ints  # those it was fitted to, sorted
    noise: Floats  # relative, of each of them
    influence: Floats  # square
    absolute: bool = False  # whether the kernel's variance and the known noise were taken as given

    @classmethod
    def condition(
        cls, kernel: Kernel, rows: Dataset, chosen: Ints, count: int, absolute: bool = False
    ) -> SparseTrend:
        """Fit to the `chosen` rows, with up to `count` inducing points among the first of them."""
        sample = rows.take(chosen)
        X, noise = sample.X, kernel.noise(sample)
        inducing, whiten = inducing_points(kernel, X, count)
        # What those cannot express acts as more noise, alike at every row of an output.
        for own in (np.flatnonzero(flags) for flags in kernel.by_output(X).T if flags.any()):
            probes = X[own[-_PROBES:]]
            seen = ((kernel.correlation(probes, inducing) @ whiten.T) ** 2).sum(axis=1)
            noise[own] += max(float((kernel.diagonal(probes) - seen).mean()), _JITTER)
        unit = float(np.mean(1 / noise))
        noise *= unit

        def sums(first: int) -> tuple[Floats, Floats]:
            part = slice(first, first + _BATCH)
            scale = noise[part] ** -0.5
            k = kernel.correlation(X[part], inducing)
            k *= scale[:, None]
            features = linalg.blas.dtrmm(1.0, whiten, k.T, lower=True, overwrite_b=True)
            return features @ features.T, features @ (sample.y[part] * scale)

        gram, moment = map(sum, zip(*thread_map(sums, range(0, len(X), _BATCH)), strict=True))

        # In the eigenvectors of the Gram matrix, every ridge's likelihood is a short sum.
        values, vectors = linalg.eigh(gram, check_finite=False, driver="evd")
        values, moment = np.maximum(values, 0), moment @ vectors
        ridges = np.geomspace(1e-10, 1e6, 97)[:, None]
        total = sample.y @ (sample.y / noise)
        psi = total - (moment**2 / (values + ridges)).sum(axis=1)
        psi = np.maximum(psi, 1e-13 * total + 1e-200)
        losses = len(X) * np.log(psi) + np.log1p(values / ridges).sum(axis=1)
        losses += 2 * np.log1p(ridges[:, 0] / unit)  # the kernel's prior, that there is some signal
        # When nearly every term is in play, the likeliest ridge lets the trend swing in corners
        # that few rows reach. Local models mend a stiffer trend's bias, but not that. Under noise
        # few are in play, and the likeliest ridge stands.
        terms = (values / (values + ridges[np.argmin(losses)])).sum()
        allowance = _RIDGE_ALLOWANCE * terms * (terms / len(inducing)) ** 4
        best = np.flatnonzero(losses <= losses.min() + allowance)[-1]
        ridge = 1 / unit if absolute else float(ridges[best, 0])

        basis = vectors.T @ whiten
        explained = np.sqrt(values / (values + ridge))[:, None] * basis
        root = linalg.qr(explained[:, ::-1], mode="r", check_finite=False)[0][::-1, ::-1]
        by_row, inflation = np.argsort(chosen), TREND_VARIANCE_INFLATION ** (kernel.outputs == 1)
        if absolute:  # under a link, a variance above the kernel's whole one would raise the mean
            seen = ((kernel.correlation(X[-_PROBES:], inducing) @ root.T) ** 2).sum(axis=1)
            inflation = 1 / np.clip(1 - seen.mean() / kernel.sill, 1 / inflation, 1)
        return cls(
            kernel=kernel.with_nugget(ridge),
            inducing=inducing,
            inflation=inflation,
            beta=(moment / (values + ridge)) @ basis,
            root=np.ascontiguousarray(root),
            variance=kernel.variance if absolute else float(psi[best] / ridge / len(X)),
            rows=chosen[by_row],
            noise=noise[by_row],
            influence=basis / np.sqrt(values + ridge)[:, None],
            absolute=absolute,
        )

    def reweighted(self, rows: Dataset, rng: np.random.Generator) -> SparseTrend:
        """Fitted again, with each row's noise estimated from its neighbours' residuals."""
        chosen = rng.permutation(self.rows)
        X = rows.X[chosen]
        Z, squares = X / np.sqrt(self.kernel.theta), (rows.y[chosen] - self.mean(X)) ** 2
        noise = np.zeros(len(rows.y))
        near = TrainingData.of_points(Z).nearest(Sites.at(Z), min(30, len(Z)))
        noise[chosen] = squares[near].mean(axis=1)
        kernel = self.kernel.with_nugget(_LEAST_NOISE * noise[chosen].mean() / self.kernel.variance)
        return self.condition(kernel, replace(rows, known_noise=noise), chosen, len(self.beta))

    def leave_out(
        self, X: Floats, residual: Floats, rows: Ints, design: Ints, weights: Floats
    ) -> tuple[Floats, Floats]:
        shift, gain = np.zeros((2, len(rows)))
        place = np.minimum(np.searchsorted(self.rows, rows), len(self.rows) - 1)
        fitted, together = self.rows[place] == rows, rows.shape[1]
        seen = np.flatnonzero(fitted.any(axis=1))
        step = _BATCH if len(X) <= _HELD_ROWS else max(1, _HELD_ROWS // design.shape[1])
        for first in range(0, len(seen), step):
            part = seen[first : first + step]
            features = self._with_inducing(X[rows[part].ravel()]) @ self.influence.T
            features = features.reshape(len(part), together, -1)
            # The trend loses the rows' influence, and the local GP restores what it sees of that.
            change, left_out = -features[:, 0], features * fitted[part, :, None]
            if weights[part].any():
                used, combine = combination(design[part], weights[part])
                change += combine @ self._with_inducing(X[used]) @ self.influence.T
            noise = self.noise[place[part], None] * np.eye(together)
            room, axes = np.linalg.eigh(noise - left_out @ left_out.transpose(0, 2, 1))
            moves = np.einsum("ij,ijk->ik", (left_out @ change[..., None])[..., 0], axes)
            steps = moves / np.maximum(room, 1e-6)
            shift[part] = np.einsum("ij,ijk,ik->i", residual[rows[part]], axes, steps)
            gain[part] = self.variance * self.kernel.nugget * (steps * moves).sum(axis=1)
        # Only the rows of a scarce output have so much leverage that the gain counts.
        return shift, gain * (together > 1)

    @property
    def fitted_rows(self) -> Ints:
        return self.rows

    def without(self, rows: Dataset, hidden: Ints) -> Trend:
        """Takes the rows' terms out of the normal equations, keeping the basis and the ridge."""
        gone = np.flatnonzero(np.isin(self.rows, hidden))
        size = len(self.beta)
        # Where `influence` whitens them, the equations' matrix is the identity.
        matrix, moment = np.eye(size), np.zeros(size)
        for first in range(0, len(gone), _BATCH):
            part = gone[first : first + _BATCH]
            k, scale = self._with_inducing(rows.X[self.rows[part]]), self.noise[part] ** -0.5
            features = k @ self.influence.T * scale[:, None]
            matrix -= features.T @ features
            moment += ((rows.y[self.rows[part]] - k @ self.beta) * scale) @ features
        matrix.flat[:: size + 1] += _DOWNDATE_JITTER
        inverse = linalg.lapack.dtrtri(cholesky(matrix), lower=True)[0]
        beta = self.beta - (inverse @ moment) @ inverse @ self.influence
        before = self.kernel.nugget**0.5 * self.influence
        return replace(self, beta=beta, lost=(inverse @ before, before))
