"""The trend for large data: kernels at a few hundred rows, fitted to many thousands.

This is the subset-of-regressors GP. Fitting to many more rows than there are centres is what
averages heavy noise away.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import linalg

from .._gp.data import Sites, TrainingData, combination
from .._gp.dense import cholesky
from .._gp.kernel import Kernel
from .._inputs.replicates import Observations
from .._parallel import thread_map
from .._saving import saved_as
from .._types import Floats, Ints
from .base import TrendValues
from .expansion import CENTRE_JITTER, KernelExpansion, centre_correlation

_RIDGE_ALLOWANCE = 8.0  # loss given up for each fitted term, when all are in play
_DOWNDATE_JITTER = 1e-8  # outweighs the rounding in what is left when rows are taken out
_LEAST_NOISE = 0.02  # of the mean: a few small residuals do not make a row exact
_NO_WEIGHT = 1e-5  # local GPs with no greater kriging weight only measure noise
_PROBES = 200  # rows that show what the centres miss
_BATCH = 2000  # rows at a time, to bound memory
_HELD_ROWS = 10_000  # whose correlations with the centres are held at once


def inducing_points(kernel: Kernel, X: Floats, count: int) -> tuple[Floats, Floats]:
    """Rows chosen by pivoted Cholesky to be the centres, and L^-1 for their correlation L L'.

    A row that adds no more than the jitter does is left out.
    """
    pool = X[: 3 * count]
    K, least = centre_correlation(kernel, pool), 2 * CENTRE_JITTER * kernel.sill
    factor, pivots, rank, _ = linalg.lapack.dpstrf(K.T, tol=least, lower=True, overwrite_a=True)
    count = min(count, rank)
    whiten = linalg.lapack.dtrtri(np.tril(factor[:count, :count]), lower=True)[0]
    return pool[pivots[:count] - 1], whiten


@saved_as("sparse trend")
@dataclass(frozen=True, eq=False)
class SparseTrend(KernelExpansion):
    """A subset-of-regressors GP, whose centres are its inducing points.

    With G the `influence`, row j's fit moves by ``(G k_j)' (G k_i) / noise_i`` per unit y_i.
    """

    rows: Ints  # those it was fitted to, sorted
    noise: Floats  # relative, of each of them
    influence: Floats  # (centres, centres)
    absolute: bool = False  # whether the kernel's variance and the known noise were taken as given

    @classmethod
    def condition(
        cls, kernel: Kernel, rows: Observations, chosen: Ints, count: int, absolute: bool = False
    ) -> SparseTrend:
        """Fit to the `chosen` rows, with up to `count` centres spread among the first of them."""
        sample = rows.take(chosen)
        X, noise = sample.X, kernel.noise(sample)
        centres, whiten = inducing_points(kernel, X, count)
        # What the centres cannot express acts as more noise, alike at every row of an output.
        for own in (np.flatnonzero(flags) for flags in kernel.by_output(X).T if flags.any()):
            probes = X[own[-_PROBES:]]
            seen = ((kernel.correlation(probes, centres) @ whiten.T) ** 2).sum(axis=1)
            noise[own] += max(float((kernel.diagonal(probes) - seen).mean()), CENTRE_JITTER)
        unit = float(np.mean(1 / noise))
        noise *= unit

        def sums(first: int) -> tuple[Floats, Floats]:
            part = slice(first, first + _BATCH)
            scale = noise[part] ** -0.5
            k = kernel.correlation(X[part], centres)
            k *= scale[:, None]
            features = linalg.blas.dtrmm(1.0, whiten, k.T, lower=True, overwrite_b=True)
            return features @ features.T, features @ (sample.y[part] * scale)

        gram, moment = map(sum, zip(*thread_map(sums, range(0, len(X), _BATCH)), strict=True))

        # In the eigenvectors of the Gram matrix, every ridge's likelihood is a short sum.
        values, vectors = linalg.eigh(gram, check_finite=False, driver="evd")
        values, moment = np.maximum(values, 0), moment @ vectors
        ridges = np.geomspace(1e-10, 1e6, 97)[:, None]
        total = sample.y @ (sample.y / noise)
        psi = np.maximum(
            total - (moment**2 / (values + ridges)).sum(axis=1), 1e-13 * total + 1e-200
        )
        losses = len(X) * np.log(psi) + np.log1p(values / ridges).sum(axis=1)
        # When nearly every centre is in play, the likeliest ridge lets the trend swing in corners
        # that few rows reach. Local models mend a stiffer trend's bias, but not that. Under noise
        # few are in play, and the likeliest ridge stands.
        terms = (values / (values + ridges[np.argmin(losses)])).sum()
        allowance = _RIDGE_ALLOWANCE * terms * (terms / len(centres)) ** 4
        best = np.flatnonzero(losses <= losses.min() + allowance)[-1]
        ridge = 1 / unit if absolute else float(ridges[best, 0])

        basis = vectors.T @ whiten
        explained = np.sqrt(values / (values + ridge))[:, None] * basis
        root = linalg.qr(explained[:, ::-1], mode="r", check_finite=False)[0][::-1, ::-1]
        by_row = np.argsort(chosen)
        return cls(
            kernel=replace(kernel, nugget=ridge),
            centres=centres,
            beta=(moment / (values + ridge)) @ basis,
            root=np.ascontiguousarray(root),
            variance=kernel.variance if absolute else float(psi[best] / ridge / len(X)),
            rows=chosen[by_row],
            noise=noise[by_row],
            influence=basis / np.sqrt(values + ridge)[:, None],
            absolute=absolute,
        )

    def reweighted(self, rows: Observations, rng: np.random.Generator) -> SparseTrend:
        """Fitted again, with each row's noise estimated from its neighbours' residuals."""
        chosen = rng.permutation(self.rows)
        X = rows.X[chosen]
        Z, squares = X / np.sqrt(self.kernel.theta), (rows.y[chosen] - self.mean(X)) ** 2
        data, noise = TrainingData.of_points(Z), np.zeros(len(rows.y))
        for first in range(0, len(Z), _BATCH):
            part = slice(first, first + _BATCH)
            noise[chosen[part]] = squares[data.nearest(Sites.at(Z[part]), min(30, len(Z)))].mean(
                axis=1
            )
        kernel = replace(
            self.kernel, nugget=_LEAST_NOISE * noise[chosen].mean() / self.kernel.variance
        )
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
            features = self._with_centres(X[rows[part].ravel()]) @ self.influence.T
            features = features.reshape(len(part), together, -1)
            # The trend loses the rows' influence, and the local GP restores what it sees of that.
            change, left_out = -features[:, 0], features * fitted[part, :, None]
            if np.abs(weights[part]).max() > _NO_WEIGHT:
                used, combine = combination(design[part], weights[part])
                change += combine @ self._with_centres(X[used]) @ self.influence.T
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

    def without(self, rows: Observations, hidden: Ints) -> SparseTrend:
        """Takes the rows' terms out of the normal equations, keeping the centres and the ridge."""
        gone = np.flatnonzero(np.isin(self.rows, hidden))
        size = len(self.beta)
        # Where `influence` whitens them, the equations' matrix is the identity.
        matrix, moment = np.eye(size), np.zeros(size)
        for first in range(0, len(gone), _BATCH):
            part = gone[first : first + _BATCH]
            k, scale = self._with_centres(rows.X[self.rows[part]]), self.noise[part] ** -0.5
            features = k @ self.influence.T * scale[:, None]
            matrix -= features.T @ features
            moment += ((rows.y[self.rows[part]] - k @ self.beta) * scale) @ features
        matrix.flat[:: size + 1] += _DOWNDATE_JITTER
        inverse = linalg.lapack.dtrtri(cholesky(matrix), lower=True)[0]
        beta = self.beta - (inverse @ moment) @ inverse @ self.influence
        return _Downdated(**{**vars(self), "beta": beta}, inverse_factor=inverse)


@dataclass(frozen=True, eq=False)
class _Downdated(SparseTrend):
    """A sparse trend that has lost some rows, and so is less sure where they were."""

    inverse_factor: Floats = field(kw_only=True)  # of the normal equations that remain

    def evaluate(self, X: Floats, *, variance: bool, gradient: bool) -> TrendValues:
        values = super().evaluate(X, variance=variance, gradient=gradient)
        if not variance:
            return values
        before = self._with_centres(X) @ self.influence.T
        lost = ((before @ self.inverse_factor.T) ** 2 - before**2).sum(axis=1).clip(0)
        return values._replace(variance=values.variance + self.variance * self.kernel.nugget * lost)
