"""Exact GP likelihoods on a few hundred rows, for the comparators and the global trend."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import linalg, optimize
from scipy.spatial.distance import cdist

from .._core import native
from .._inputs.replicates import Observations
from .._inputs.units import column_spread
from .._types import Floats
from .kernel import NUGGET_BOUNDS, Freedom, Kernel

TWIN = 1e-4  # rows are near-copies within this share of a design's radius
_FLAT = 0.05  # a gain in log likelihood, over two steps, that is not worth more of them
_LONGEST_STEP = {"theta": 16.0, "variance": 30.0}  # in logs; this keeps the matrices finite
_GRID = 16  # results are rounded to its inverse, so that rounding errors rarely reach them

#: Gives a loss per row, and its gradient in the logs of the kernel's hyperparameters.
Loss = Callable[[Kernel, Observations], tuple[float, Floats]]


def noise_diagonal(kernel: Kernel, rows: Observations) -> Floats:
    """Each row's noise variance, as a share of the process variance."""
    return kernel.nugget * rows.filled("weight") + rows.filled("known_noise") / kernel.variance


def cholesky(K: Floats) -> Floats:
    """The lower factor of K, whose diagonal gets as much jitter as it needs."""
    for jitter in (0.0, *np.logspace(-12, 0, 7)):
        K.flat[:: len(K) + 1] += jitter
        factor, failed = linalg.lapack.dpotrf(K.T, lower=True)
        if not failed and factor.diagonal().min() ** 2 > native.SMALLEST_NOISE / 10:
            break
    return np.asarray(factor)


def factorise(kernel: Kernel, rows: Observations) -> tuple[Floats, Floats]:
    """The inputs in lengthscales, and the Cholesky factor of their correlation plus noise."""
    Z = kernel.in_lengthscales(rows.X)
    K = kernel.correlation(Z, Z)
    K.flat[:: len(K) + 1] += noise_diagonal(kernel, rows)
    return Z, cholesky(K)


def replicate_evidence(rows: Observations) -> tuple[float, float]:
    """The sum of squares among copies, and its degrees of freedom. Equal copies give none."""
    spread = rows.filled("spread") * (rows.known_noise is None)
    return float(spread.sum()), float((rows.filled("count") - 1) @ (spread > 0))


def exact_loss(kernel: Kernel, rows: Observations) -> tuple[float, Floats]:
    """Minus the log likelihood of a zero-mean GP, per row, and its gradient in the logs."""
    Z, factor = factorise(kernel, rows)
    alpha = linalg.cho_solve((factor, True), rows.y, check_finite=False)
    squares, extra = replicate_evidence(rows)
    nugget, size = max(kernel.nugget, NUGGET_BOUNDS[0]), len(Z) + extra
    psi = max(rows.y @ alpha + squares / nugget, 1e-200)
    known = rows.known_noise is not None
    variance = kernel.variance if known else psi / size
    loss = psi / variance + size * np.log(variance) + extra * np.log(nugget)
    loss += 2 * np.log(factor.diagonal()).sum()

    inverse = linalg.lapack.dpotri(factor, lower=True)[0]  # its upper triangle is zero
    by_entry = inverse + inverse.T - np.outer(alpha / variance, alpha)
    by_noise = inverse.diagonal() - alpha**2 / variance
    np.fill_diagonal(by_entry, 0)
    by_nugget = (
        kernel.nugget * by_noise @ rows.filled("weight") + extra - squares / nugget / variance
    )
    by_variance = size - (psi + by_noise @ rows.filled("known_noise")) / variance
    by_theta = kernel.theta_gradient(Z, Z, by_entry)
    gradient = kernel.vector(theta=by_theta, nugget=by_nugget, variance=by_variance)
    return float(loss) / (2 * len(Z)), gradient / (2 * len(Z))


def without_twins(rows: Observations) -> Observations:
    """Drops near-copies. If they share their noise too, the likelihood finds no noise at all."""
    distance = cdist(*[rows.X / column_spread(rows.X)[1]] * 2)
    radius = np.median(np.sort(distance, axis=1)[:, min(30, len(distance) - 1)])
    return rows.take(np.flatnonzero(~np.tril(distance < TWIN * radius, -1).any(axis=1)))


def first_guess(X: Floats, name: str, *, separable: bool = True) -> Kernel:
    """Lengthscales near the typical distance between rows, and some noise."""
    squares = column_spread(X)[1] ** 2
    varying = X.min(axis=0) < X.max(axis=0)
    if not varying.any():
        return Kernel(name, np.ones(X.shape[1]), 1e-2)
    squares = np.where(varying & separable, squares, squares[varying].mean())
    return Kernel(name, np.clip(squares * varying.sum(), 1e-200, 1e200), 1e-2)


def minimise(
    loss: Loss, start: Kernel, rows: Observations, freedom: Freedom, evaluations: int = 60
) -> tuple[Kernel, float]:
    """L-BFGS in the logs. The result is rounded, so that rounding errors rarely reach it."""
    centre, width = column_spread(rows.X)
    # The gradient's sums of squares would lose all their digits to one wild row.
    rows = Observations(**{**vars(rows), "X": np.clip(rows.X - centre, -1e3 * width, 1e3 * width)})
    space = start.space(freedom, _LONGEST_STEP)
    directions = space.directions

    first, slope = loss(space.start, rows)
    unit = float(np.linalg.norm(slope @ directions)) or 1.0  # L-BFGS-B's first step is the gradient
    history = [np.inf, np.inf, first]

    def objective(free: Floats) -> tuple[float, Floats]:
        value, gradient = loss(space.kernel_at(free), rows) if free.any() else (first, slope)
        return value / unit, gradient @ directions / unit

    def stop_when_flat(intermediate_result: optimize.OptimizeResult) -> None:
        history.append(intermediate_result.fun * unit)
        if (history[-3] - history[-1]) * len(rows.y) < _FLAT:
            raise StopIteration

    found = optimize.minimize(
        objective,
        np.zeros(len(space.low)),
        jac=True,
        method="L-BFGS-B",
        bounds=list(zip(space.low, space.high, strict=True)),
        callback=stop_when_flat,
        options={"maxfun": evaluations, "ftol": 0, "maxls": 8},
    )
    return space.kernel_at(np.round(found.x * _GRID) / _GRID), float(found.fun * unit)


def from_two_starts(start: Kernel, rows: Observations, freedom: Freedom) -> Kernel:
    """Short scales find structure that long ones write off as noise, so try both."""
    starts = start, replace(start, theta=start.theta / 50)
    return min(
        (minimise(exact_loss, each, rows, freedom) for each in starts), key=lambda fit: fit[1]
    )[0]
