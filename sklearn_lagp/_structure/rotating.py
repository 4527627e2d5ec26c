"""Finds directions, other than the columns', along which y changes slowly."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from .._gp.data import Kriging
from .._inputs.warps import Rotation
from .._types import Floats, Ints
from .screen import Screen, Trial

_MOST_COLUMNS = 4
_CORRELATED = 0.3  # slopes that are less correlated leave too little to gain
_WEAKEST = 1e-3  # a column whose slopes vary less, against the steepest, is left as it is
_ROUNDS = 5  # a better kernel gives better slopes, and those a better kernel
_GRID = 2.0**16  # covariances are rounded to its inverse, so that rounding errors rarely matter


def _slope_covariance(trial: Trial) -> Floats:
    """Of the mean's gradient at the held-out sites, those in gaps if there are any.

    Its eigenvectors are the axes of a stationary field. A few steep sites must not decide them.
    """
    kernel = trial.kernel
    slopes = np.vstack(
        [
            Kriging.of(part.data.under(kernel), part.sites(kernel), part.design, gradient=True)[-1]
            for part in trial.kinds[-1].parts
        ]
    )
    slopes -= slopes.mean(axis=0)
    size = np.sqrt((slopes**2).sum(axis=1))
    slopes /= np.maximum(size, np.quantile(size, 0.9) + 1e-300)[:, None]
    return np.asarray(slopes.T @ slopes / len(slopes))


def _correlated_columns(covariance: Floats) -> Ints:
    """The pair of columns whose slopes go together most, and any few that go with those."""
    variance = covariance.diagonal()
    scale = (variance > _WEAKEST * variance.max()) / np.sqrt(variance + 1e-300)
    correlation = np.abs(covariance) * np.outer(scale, scale)
    np.fill_diagonal(correlation, 0)
    chosen = [int(correlation.max(axis=1).argmax())]
    while len(chosen) < _MOST_COLUMNS:
        strongest = correlation[chosen].max(axis=0)
        strongest[chosen] = 0
        if strongest.max() < _CORRELATED:
            break
        chosen.append(int(strongest.argmax()))
    return np.sort(chosen)


def _axes(covariance: Floats) -> Floats:
    """The eigenvectors, each in the place of the column nearest to it, and pointing its way."""
    vectors = np.linalg.eigh(np.round(covariance / (covariance.max() + 1e-300) * _GRID))[1]
    vectors = vectors[:, linear_sum_assignment(-np.abs(vectors))[1]]
    return np.asarray(vectors * np.where(vectors.diagonal() < 0, -1, 1))


def find_rotation(screen: Screen, plain: Trial, rng: np.random.Generator) -> Rotation | None:
    """A rotation of `plain`'s coordinates, if one clearly helps."""
    Z, y = plain.proposal.data.X, plain.proposal.data.y
    columns = _correlated_columns(_slope_covariance(plain))
    if len(columns) < 2:
        return None
    best, found, axes = plain, None, np.eye(len(columns))
    for _ in range(_ROUNDS):
        turn = _axes(_slope_covariance(best)[np.ix_(columns, columns)])
        theta = best.kernel.theta.copy()
        theta[columns] = 1 / ((1 / theta[columns]) @ turn**2)
        rotation = Rotation(columns, axes @ turn)
        trial = screen.trial(rotation.apply(Z), y, replace(best.kernel, theta=theta))
        gain = trial.gain_over(best)
        if trial.scores.sum() < best.scores.sum():
            best, found, axes = trial, rotation, rotation.axes
        if gain <= 0:
            break
    return found if screen.confirms(best, plain, rng) else None
