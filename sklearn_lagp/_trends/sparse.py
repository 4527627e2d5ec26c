"""The trend for large data: kernels at a few hundred rows, fitted to many thousands.

This is the subset-of-regressors GP. Fitting to many more rows than there are centres is what
averages heavy noise away.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from .._gp.data import Sites, TrainingData, combination
from .._gp.dense import cholesky, exact_loss, first_guess, minimise, without_twins
from .._gp.kernel import Freedom, Kernel
from .._inputs.factorial import least_theta
from .._inputs.replicates import Observations, relative_noise
from .._saving import saved_as
from .._types import Floats, Ints
from .base import TrendValues
from .exact import ExactTrend
from .expansion import KernelExpansion, centre_correlation

_CENTRES = (400, 750)  # ten for each row of a design, so that it costs in step with the local GPs
_EXACT_ROWS = 400  # for the exact GP that gives the first hyperparameters
_ROWS = 10_000  # enough to settle the centres' coefficients, if there is little noise
_NOISY_ROWS = (30_000, 100_000)  # under noise, a tenth of the rows within this range
_LEARNING_CENTRES, _LEARNING_ROWS = 100, 4000  # few enough for dozens of likelihood gradients
# Shares of variance that a few hundred rows leave unexplained. Above each, more rows are used.
_NOISY, _SWAMPED = 0.05, 0.75
_CLEAR_EVIDENCE = 2.0  # in log likelihood
_CAUTION = 8.0  # loss given up for each fitted term, when all are in play
_DOWNDATE_JITTER = 1e-8  # outweighs the rounding in what is left when rows are taken out
_BATCH = 2000  # rows at a time, to bound memory
_HELD_ROWS = 10_000  # whose correlations with the centres are held at once


def _whitener(kernel: Kernel, centres: Floats) -> Floats:
    """L^-1, for the centres' correlation L L'."""
    factor = cholesky(centre_correlation(kernel, centres))
    return np.asarray(linalg.lapack.dtrtri(factor, lower=True)[0])


def _spread_out(kernel: Kernel, Z: Floats, count: int) -> Floats:
    """Rows that each differ most from those before, so that edges and corners get centres too."""
    pool = Z[: 3 * count]
    K = centre_correlation(kernel, pool)
    pivots = linalg.lapack.dpstrf(K.T, tol=0, lower=True, overwrite_a=True)[1] - 1
    return np.asarray(pool[pivots[:count]])


def _relative_noise(rows: Observations) -> Floats:
    if rows.known_noise is None:  # copies average noise away, but not the trend's misfit
        return relative_noise(rows.filled("weight"), misfit=0.25)
    return relative_noise(rows.known_noise)


def _sample(rows: Observations, chosen: Ints) -> Observations:
    taken = rows.take(chosen)
    return Observations(taken.X, taken.y, weight=_relative_noise(taken))


def sparse_loss(kernel: Kernel, rows: Observations) -> tuple[float, Floats]:
    """As `exact_loss`, with the first rows as centres and `rows.weight` as the relative noise."""
    Z, scale = kernel.in_lengthscales(rows.X), rows.filled("weight") ** -0.5
    centres, size, y = Z[:_LEARNING_CENTRES], len(Z), rows.y * scale
    whiten = _whitener(kernel, centres)
    features = kernel.correlation(Z, centres) @ whiten.T * scale[:, None]
    gram = features.T @ features
    factor = cholesky(gram + kernel.nugget * np.eye(len(gram)))
    inverse = linalg.cho_solve((factor, True), np.eye(len(gram)), check_finite=False)
    coefficients = inverse @ (y @ features)
    alpha = (y - features @ coefficients) / kernel.nugget
    psi = max(kernel.nugget * alpha @ alpha + coefficients @ coefficients, 1e-200)
    log_det = 2 * np.log(factor.diagonal()).sum() + (size - len(gram)) * np.log(kernel.nugget)

    precision, beta = size / psi, coefficients @ whiten
    by_cross = features @ (inverse @ whiten) - np.outer(precision * alpha, beta)
    by_centres = whiten.T @ (gram @ inverse) @ whiten - precision * np.outer(beta, beta)
    np.fill_diagonal(by_centres, 0)
    np.fill_diagonal(by_cross, 0)
    by_theta = 2 * kernel.theta_gradient(Z, centres, by_cross * scale[:, None])
    by_theta -= kernel.theta_gradient(centres, centres, by_centres)
    by_nugget = size - len(gram) + kernel.nugget * (np.trace(inverse) - precision * alpha @ alpha)
    loss = size * np.log(psi) + log_det
    return float(loss) / (2 * size), kernel.vector(theta=by_theta, nugget=by_nugget) / (2 * size)


@saved_as("sparse trend")
@dataclass(frozen=True, eq=False)
class SparseTrend(KernelExpansion):
    """With G the `influence`, row j's fit moves by ``(G k_j)' (G k_i) / noise_i`` per unit y_i."""

    rows: Ints  # those it was fitted to, sorted
    noise: Floats  # relative, of each of them
    influence: Floats  # (centres, centres)
    loss: float  # minus twice the log likelihood

    @classmethod
    def learn(
        cls, rows: Observations, name: str | None, n: int, rng: np.random.Generator
    ) -> SparseTrend:
        """`n` is the local design size: the trend may cost in step with the local models."""
        count = len(rows.y)
        wanted = np.clip(count // 10, *_NOISY_ROWS)
        order = rng.choice(count, min(count, wanted), replace=False)
        few = without_twins(_sample(rows, order[:_EXACT_ROWS]))
        freedom = Freedom(least_theta=least_theta(rows.X))
        start = first_guess(few.X, name or "gaussian")
        kernel, loss = minimise(exact_loss, start, few, freedom, 40)
        unexplained = ExactTrend.condition(kernel, few).loo_mean_square / (np.var(few.y) + 1e-300)
        if unexplained <= _NOISY:
            return cls.condition(kernel, rows, order[:_ROWS], n)
        if name is None:
            # What looks like noise may be roughness, through which a smooth trend swings wide.
            rough, rough_loss = minimise(
                exact_loss, replace(kernel, name="matern12"), few, freedom, 20
            )
            if (loss - rough_loss) * len(few.y) > _CLEAR_EVIDENCE and unexplained <= _SWAMPED:
                return cls.condition(rough, rows, order[:_ROWS], n)
        # A few hundred noisy rows can miss an input altogether, so start afresh on thousands.
        sample = _sample(rows, order[: _LEARNING_ROWS * (3 if unexplained > _SWAMPED else 1)])
        start = replace(start, theta=start.theta / 4, nugget=float(unexplained))
        refined = minimise(sparse_loss, start, sample, freedom, 30)[0]
        # That fit's few centres oversmooth a function that is intricate, not noisy.
        everyone = np.arange(len(sample.y))
        trials = [cls.condition(each, sample, everyone, 0) for each in (kernel, refined)]
        return cls.condition(min(trials, key=lambda trial: trial.loss).kernel, rows, order, n)

    @classmethod
    def condition(cls, kernel: Kernel, rows: Observations, chosen: Ints, n: int) -> SparseTrend:
        """Fit to the `chosen` rows, with centres spread among the first of them."""
        sample = rows.take(chosen)
        Z, noise = kernel.in_lengthscales(sample.X), _relative_noise(sample)
        centres = _spread_out(kernel, Z, min(np.clip(10 * n, *_CENTRES), (len(Z) + 2) // 3))
        whiten = _whitener(kernel, centres)
        gram, moment = np.zeros((len(centres),) * 2), np.zeros(len(centres))
        for first in range(0, len(Z), _BATCH):
            part = slice(first, first + _BATCH)
            scale = noise[part] ** -0.5
            k = kernel.correlation(Z[part], centres)
            k *= scale[:, None]
            features = linalg.blas.dtrmm(1.0, whiten, k.T, lower=True, overwrite_b=True)
            gram += features @ features.T
            moment += features @ (sample.y[part] * scale)

        # In the eigenvectors of the Gram matrix, every ridge's likelihood is a short sum.
        values, vectors = linalg.eigh(gram, check_finite=False, driver="evd")
        values, moment = np.maximum(values, 0), moment @ vectors
        ridges = np.geomspace(1e-10, 1e6, 97)[:, None]
        total = sample.y @ (sample.y / noise)
        psi = np.maximum(
            total - (moment**2 / (values + ridges)).sum(axis=1), 1e-13 * total + 1e-200
        )
        losses = len(Z) * np.log(psi) + np.log1p(values / ridges).sum(axis=1)
        # When nearly every centre is in play, the likeliest ridge lets the trend swing in corners
        # that few rows reach. Local models mend a stiffer trend's bias, but not that. Under noise
        # few are in play, and the likeliest ridge stands.
        terms = (values / (values + ridges[np.argmin(losses)])).sum()
        allowance = _CAUTION * terms * (terms / len(centres)) ** 4
        best = np.flatnonzero(losses <= losses.min() + allowance)[-1]
        ridge = float(ridges[best, 0])

        basis = vectors.T @ whiten
        explained = np.sqrt(values / (values + ridge))[:, None] * basis
        root = linalg.qr(explained[:, ::-1], mode="r", check_finite=False)[0][::-1, ::-1]
        by_row = np.argsort(chosen)
        return cls(
            kernel=replace(kernel, nugget=ridge),
            centres=centres,
            beta=(moment / (values + ridge)) @ basis,
            root=np.ascontiguousarray(root),
            variance=float(psi[best] / ridge / len(Z)),
            rows=chosen[by_row],
            noise=noise[by_row],
            influence=basis / np.sqrt(values + ridge)[:, None],
            loss=float(losses.min()),
        )

    def reweighted(self, rows: Observations, n: int, rng: np.random.Generator) -> SparseTrend:
        """Fitted again, with each row's noise estimated from its neighbours' residuals."""
        chosen = rng.permutation(self.rows)
        X = rows.X[chosen]
        Z, squares = self.kernel.in_lengthscales(X), (rows.y[chosen] - self.mean(X)) ** 2
        data, noise = TrainingData.of_points(Z), np.zeros(len(rows.y))
        for first in range(0, len(Z), _BATCH):
            part = slice(first, first + _BATCH)
            noise[chosen[part]] = squares[data.nearest(Sites.at(Z[part]), min(30, len(Z)))].mean(
                axis=1
            )
        return self.condition(self.kernel, replace(rows, known_noise=noise), chosen, n)

    def leave_out(
        self, X: Floats, residual: Floats, rows: Ints, design: Ints, weights: Floats
    ) -> tuple[Floats, Floats]:
        shift = np.zeros(len(rows))
        place = np.minimum(np.searchsorted(self.rows, rows), len(self.rows) - 1)
        seen = np.flatnonzero(self.rows[place] == rows)
        step = _BATCH if len(X) <= _HELD_ROWS else max(1, _HELD_ROWS // design.shape[1])
        for first in range(0, len(seen), step):
            part = seen[first : first + step]
            own = self._with_centres(X[rows[part]]) @ self.influence.T
            leverage = (own**2).sum(axis=1)
            # The trend loses the row's pull, and the local model restores what it can see of that.
            used, combine = combination(design[part], weights[part])
            visible = combine @ self._with_centres(X[used])
            restored = np.einsum("ic,ic->i", visible, own @ self.influence)
            room = np.maximum(self.noise[place[part]] - leverage, 1e-6)
            shift[part] = (restored - leverage) * residual[rows[part]] / room
        return shift, np.zeros(len(rows))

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

    inverse_factor: Floats  # of the normal equations that remain

    def evaluate(self, X: Floats, *, variance: bool, gradient: bool) -> TrendValues:
        values = super().evaluate(X, variance=variance, gradient=gradient)
        if not variance:
            return values
        before = self._with_centres(X) @ self.influence.T
        lost = ((before @ self.inverse_factor.T) ** 2 - before**2).sum(axis=1).clip(0)
        return values._replace(variance=values.variance + self.variance * self.kernel.nugget * lost)
