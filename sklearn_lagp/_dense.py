"""Exact GP likelihoods on a few hundred rows, for the comparators and the global trend."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, optimize
from scipy.spatial.distance import cdist

from ._core import native
from ._replicates import Observations
from ._types import Floats
from ._units import column_spread

NUGGET_RANGE = (native.SMALLEST_NOISE, 1e4)
TWIN = 1e-4  # rows are near-copies within this share of a design's radius
_FLAT = 0.05  # a gain in log likelihood, over two steps, that is not worth more of them


@dataclass(frozen=True, eq=False)
class Hyperparameters:
    kernel: str
    theta: Floats  # for each column
    nugget: float
    variance: float = 1.0  # a parameter only where noise is known

    @property
    def logs(self) -> Floats:
        return np.asarray(np.log([*self.theta, max(self.nugget, 1e-300), self.variance]))

    def moved(self, step: Floats) -> Hyperparameters:
        """With `step` added to the logs. What does not move stays exactly as it is."""
        factor = np.exp(step)
        nugget, variance = float(self.nugget * factor[-2]), float(self.variance * factor[-1])
        return Hyperparameters(self.kernel, self.theta * factor[:-2], nugget, variance)

    def noise(self, rows: Observations) -> Floats:
        return self.nugget * rows.filled("weight") + rows.filled("known_noise") / self.variance


@dataclass(frozen=True)
class Freedom:
    """Which hyperparameters may be learned."""

    theta: bool = True
    separable: bool = True
    nugget: bool = True
    variance: bool = False

    def directions(self, columns: int) -> Floats:
        """A matrix from the free parameters to steps in `Hyperparameters.logs`."""
        axes = np.eye(columns + 2)
        thetas = axes[:columns] if self.separable else axes[:columns].sum(axis=0, keepdims=True)
        parts = (thetas, self.theta), (axes[-2:-1], self.nugget), (axes[-1:], self.variance)
        return np.vstack([axes[:0], *(part for part, free in parts if free)]).T


Loss = Callable[[Hyperparameters, Observations], tuple[float, Floats]]


def cholesky(K: Floats) -> Floats:
    """The lower factor of K, whose diagonal gets as much jitter as it needs."""
    for jitter in (0.0, *np.logspace(-12, 0, 7)):
        K.flat[:: len(K) + 1] += jitter
        factor, failed = linalg.lapack.dpotrf(K.T, lower=True)
        if not failed and factor.diagonal().min() ** 2 > native.SMALLEST_NOISE / 10:
            break
    return np.asarray(factor)


def factorise(hyper: Hyperparameters, rows: Observations) -> tuple[Floats, Floats]:
    """The inputs in lengthscales, and the Cholesky factor of their correlation plus noise."""
    Z = rows.X / np.sqrt(hyper.theta)
    K = native.correlation(hyper.kernel, Z, Z, False)
    K.flat[:: len(K) + 1] += hyper.noise(rows)
    return Z, cholesky(K)


def theta_gradient(kernel: str, A: Floats, B: Floats, by_entry: Floats) -> Floats:
    """``sum_ij by_entry_ij * dK(A, B)_ij / dlog theta_k`` for each column k."""
    terms = by_entry * native.correlation(kernel, A, B, True)
    cross = np.einsum("ik,ik->k", A, terms @ B)
    return np.asarray(terms.sum(axis=1) @ A**2 + terms.sum(axis=0) @ B**2 - 2 * cross)


def replicate_evidence(rows: Observations) -> tuple[float, float]:
    """The sum of squares among copies, and its degrees of freedom. Equal copies give none."""
    spread = rows.filled("spread") * (rows.known_noise is None)
    return float(spread.sum()), float((rows.filled("count") - 1) @ (spread > 0))


def exact_loss(hyper: Hyperparameters, rows: Observations) -> tuple[float, Floats]:
    """Minus the log likelihood of a zero-mean GP, per row, and its gradient in the logs."""
    Z, factor = factorise(hyper, rows)
    alpha = linalg.cho_solve((factor, True), rows.y, check_finite=False)
    squares, extra = replicate_evidence(rows)
    nugget, size = max(hyper.nugget, NUGGET_RANGE[0]), len(Z) + extra
    psi = max(rows.y @ alpha + squares / nugget, 1e-200)
    known = rows.known_noise is not None
    variance = hyper.variance if known else psi / size
    loss = psi / variance + size * np.log(variance) + extra * np.log(nugget)
    loss += 2 * np.log(factor.diagonal()).sum()

    inverse = linalg.lapack.dpotri(factor, lower=True)[0]  # its upper triangle is zero
    by_entry = inverse + inverse.T - np.outer(alpha / variance, alpha)
    by_noise = inverse.diagonal() - alpha**2 / variance
    np.fill_diagonal(by_entry, 0)
    by_nugget = (
        hyper.nugget * by_noise @ rows.filled("weight") + extra - squares / nugget / variance
    )
    by_variance = size - (psi + by_noise @ rows.filled("known_noise")) / variance
    gradient = np.append(theta_gradient(hyper.kernel, Z, Z, by_entry), [by_nugget, by_variance])
    return float(loss) / (2 * len(Z)), gradient / (2 * len(Z))


def without_twins(rows: Observations) -> Observations:
    """Drops near-copies. If they share their noise too, the likelihood finds no noise at all."""
    distance = cdist(*[rows.X / column_spread(rows.X)[1]] * 2)
    radius = np.median(np.sort(distance, axis=1)[:, min(30, len(distance) - 1)])
    return rows.take(np.flatnonzero(~np.tril(distance < TWIN * radius, -1).any(axis=1)))


def first_guess(X: Floats, kernel: str, *, separable: bool = True) -> Hyperparameters:
    """Lengthscales near the typical distance between rows, and some noise."""
    squares = column_spread(X)[1] ** 2
    varying = X.min(axis=0) < X.max(axis=0)
    if not varying.any():
        return Hyperparameters(kernel, np.ones(X.shape[1]), 1e-2)
    squares = np.where(varying & separable, squares, squares[varying].mean())
    return Hyperparameters(kernel, np.clip(squares * varying.sum(), 1e-200, 1e200), 1e-2)


def minimise(
    loss: Loss, start: Hyperparameters, rows: Observations, freedom: Freedom, evaluations: int = 60
) -> tuple[Hyperparameters, float]:
    """L-BFGS in the logs. The result is rounded, so that rounding errors rarely reach it."""
    columns = rows.X.shape[1]
    centre, width = column_spread(rows.X)
    # The gradient's sums of squares would lose all their digits to one wild row.
    rows = Observations(**{**vars(rows), "X": np.clip(rows.X - centre, -1e3 * width, 1e3 * width)})
    directions = freedom.directions(columns)
    nugget_room = np.log(NUGGET_RANGE) - start.logs[-2]
    low = np.append(np.full(columns, -16.0), [nugget_room[0], -30])
    high = np.append(np.full(columns, 16.0), [nugget_room[1], 30])

    axis = directions.argmax(axis=0)
    first, slope = loss(start, rows)
    unit = float(np.linalg.norm(slope @ directions)) or 1.0  # L-BFGS-B's first step is the gradient
    history = [np.inf, np.inf, first]

    def objective(free: Floats) -> tuple[float, Floats]:
        value, gradient = (
            loss(start.moved(directions @ free), rows) if free.any() else (first, slope)
        )
        return value / unit, gradient @ directions / unit

    def stop_when_flat(intermediate_result: optimize.OptimizeResult) -> None:
        history.append(intermediate_result.fun * unit)
        if (history[-3] - history[-1]) * len(rows.y) < _FLAT:
            raise StopIteration

    found = optimize.minimize(
        objective,
        np.zeros(len(axis)),
        jac=True,
        method="L-BFGS-B",
        bounds=list(zip(low[axis], high[axis], strict=True)),
        callback=stop_when_flat,
        options={"maxfun": evaluations, "ftol": 0, "maxls": 8},
    )
    return start.moved(directions @ (np.round(found.x * 16) / 16)), float(found.fun * unit)


def from_two_starts(
    start: Hyperparameters, rows: Observations, freedom: Freedom
) -> Hyperparameters:
    """Short scales find structure that long ones write off as noise, so try both."""
    starts = start, replace(start, theta=start.theta / 50)
    return min(
        (minimise(exact_loss, each, rows, freedom) for each in starts), key=lambda fit: fit[1]
    )[0]
