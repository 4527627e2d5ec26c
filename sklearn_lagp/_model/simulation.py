"""Conditional simulation of the latent function, and its covariance between sites."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from tqdm import tqdm

from .._parallel import Dispatcher
from .._predictors.error_correlation import KrigingErrors
from .._predictors.moments import DESIGNS, VARIANCES, Moments
from .._predictors.sequential import LARGEST_SET, VecchiaFactor
from .._types import Floats
from .target import Target

#: The fields that `KrigingErrors` and `split_errors` read.
CORRELATIONS = VARIANCES | DESIGNS | {"process", "unexplained", "errors"}


def errors_of(targets: Sequence[Target], X: Floats, moments: Sequence[Moments]) -> KrigingErrors:
    """At the sites of one target, or at those of each of several that share a predictor."""
    Z = np.vstack([target.inputs.apply(target.points(X)) for target in targets])
    return KrigingErrors.of(targets[0].predictor, Z, Moments.joined(moments))


def split_errors(target: Target, X: Floats, out: Moments) -> tuple[Floats, Floats]:
    """The std of the predictor's own error, and a root of the covariance of all the others."""
    root = target.error_root(X)
    root = root if out.errors is None else np.hstack([root, out.errors])
    return np.sqrt(np.maximum(out.latent - (root**2).sum(axis=1), 0)), root


def simulate(
    targets: Sequence[Target],
    X: Floats,
    draws: int | None,
    rng: np.random.Generator,
    dispatcher: Dispatcher,
) -> list[Moments]:
    """The moments of targets that share a predictor, with joint `errors`.

    Those are so many `draws`, or without a number a root of their covariance.
    """
    if draws is None and len(X) > LARGEST_SET:
        raise ValueError(
            f"{len(X):,} sites are too many for a dense covariance: the limit is "
            f"{LARGEST_SET:,}. Split the set, or use return_std=True, sample_y or predict_average."
        )
    moments = [target.predict(X, CORRELATIONS, dispatcher) for target in targets]
    errors = np.empty((0, draws or 0))
    if len(X):
        with dispatcher.team():
            errors = _unit_errors(errors_of(targets, X, moments), draws, rng, dispatcher.verbose)
    for target, out, own in zip(targets, moments, np.split(errors, len(targets)), strict=True):
        std, root = split_errors(target, X, out)
        own *= std[:, None]
        if draws is None:
            out.errors = np.hstack([own, root])
        else:
            out.errors = own + root @ rng.standard_normal((root.shape[1], draws))
    return moments


def _unit_errors(
    errors: KrigingErrors, draws: int | None, rng: np.random.Generator, verbose: int
) -> Floats:
    """Of unit variance. Equal sites have equal errors."""
    _, firsts, same = np.unique(errors.X, axis=0, return_index=True, return_inverse=True)
    count = len(errors.X)
    factor = VecchiaFactor.of(errors, np.sort(firsts), errors.correlation, exact=True)
    with tqdm(total=len(firsts), desc="simulate", unit="site", disable=not verbose) as bar:
        if draws is None:
            values = factor.root(count, bar.update)
        else:
            values = factor.draws(count, draws, rng, bar.update)
    return values if len(firsts) == len(values) else values[firsts[same.ravel()]]
