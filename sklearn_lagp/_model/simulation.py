"""Draws a model's errors at more sites than a dense covariance could hold.

As in `joint.py`, they are the local GPs' errors under one theta and nugget, plus the trend's.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import linalg
from tqdm import tqdm

from .._gp.data import TrainingData
from .._gp.dense import cholesky
from .._parallel import Dispatcher, team_of
from .._trends import CENTRE_JITTER, KernelExpansion, centre_correlation
from .._types import Floats
from .guards import LEAST_VARIANCE
from .local import LocalModel
from .results import Request
from .sequential import Sequential

_NEGLIGIBLE = 0.01  # a part with no greater share of any site's variance is left to the other
_TYPICAL_SITES = 500  # enough for a median theta and nugget
_BLOCK = 2048  # sites whose correlations with the centres are held at once

_Draw = Callable[[Sequential], Floats]


def unit_errors(
    model: LocalModel,
    X: Floats,
    trend_share: Floats,
    draws: int,
    rng: np.random.Generator,
    dispatcher: Dispatcher,
) -> Floats:
    """(sites, draws), of unit variance. `trend_share` is the trend's part of each site's."""
    _, firsts, copy_of = np.unique(X, axis=0, return_index=True, return_inverse=True)
    order = rng.permutation(len(firsts))
    X, share = X[firsts[order]], trend_share[firsts[order], None]
    trend = model.trend if isinstance(model.trend, KernelExpansion) else None
    trend = trend if share.max() > _NEGLIGIBLE else None
    local = trend is None or share.min() < 1 - _NEGLIGIBLE
    share = share if local and trend else np.full_like(share, not local)
    threads, errors = replace(dispatcher, local=True, verbose=0), np.zeros((len(X), draws))
    total = len(X) * (local + bool(trend))
    bar = tqdm(total=total, desc="simulate", unit="site", disable=not dispatcher.verbose)

    def draw(process: Sequential) -> Floats:
        return process.draw(draws, rng, threads, bar.update)

    with team_of(threads.threads), bar:
        if local:
            fits = model.fit_points(Request(variance=False), X[:_TYPICAL_SITES])
            theta, nugget = np.median(fits.theta, axis=0), float(np.median(fits.nugget))
            errors += np.sqrt(1 - share) * draw(Sequential(model.data, theta, nugget, X))
        if trend is not None:
            errors += np.sqrt(share) * _trend_errors(trend, X, draw, rng)
    return np.asarray(errors[np.argsort(order)[copy_of.ravel()]])


def _trend_errors(
    trend: KernelExpansion, X: Floats, draw: _Draw, rng: np.random.Generator
) -> Floats:
    """The error at the centres is drawn whole, and what that leaves between them sequentially."""
    kernel, centres, lengths = trend.kernel, trend.centres, np.sqrt(trend.kernel.theta)
    data = TrainingData.of_points(centres / lengths).under(kernel)
    errors = draw(Sequential(data, np.array(1.0), CENTRE_JITTER * kernel.sill, X / lengths))
    factor = cholesky(centre_correlation(kernel, centres))
    explained = trend.root @ np.tril(factor)
    values, vectors = linalg.eigh(np.eye(len(centres)) - explained.T @ explained, driver="evd")
    root = vectors * np.sqrt(np.maximum(values, 0))  # of the whitened errors at the centres
    whitened = root @ rng.standard_normal((len(centres), errors.shape[1]))
    for first in range(0, len(X), _BLOCK):
        part = slice(first, first + _BLOCK)
        k = kernel.correlation(X[part], centres).T
        features = linalg.solve_triangular(factor, k, lower=True, check_finite=False).T
        between = np.maximum(kernel.diagonal(X[part]) - (features**2).sum(axis=1), LEAST_VARIANCE)[
            :, None
        ]
        variance = between + ((features @ root) ** 2).sum(axis=1, keepdims=True)
        errors[part] = (features @ whitened + np.sqrt(between) * errors[part]) / np.sqrt(variance)
    return errors
