"""What `emulation` and `geo` need of a fitted estimator beyond its public methods."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from dataclasses import replace

import numpy as np

from .._fit.patches import with_patches
from .._fit.validation.held_out import LeaveOneOut
from .._inputs.frames import Column
from .._model.chained import leans_on_others
from .._model.target import Target
from .._parallel import Dispatcher, one_blas_thread
from .._predictors.moments import VARIANCES
from .._types import Floats
from .fitted import FittedTargets
from .regressor import BaseLocalGP

_HELD_OUT_ROWS = 4000
_PATCHED_COLUMNS = 4  # beyond so many, patches lose accuracy


def _holding(estimator: BaseLocalGP, *targets: Target) -> BaseLocalGP:
    """An estimator of these outputs, which takes arrays, with codes for labels, and is quiet."""
    if any(target.is_latent and not target.observation.bounds for target in targets):
        raise ValueError(
            "This needs a model with likelihood='gaussian' and no censored values. Fit one, with a "
            "y_transform if y is skewed."
        )
    if any(map(leans_on_others, targets)):
        raise ValueError(
            "This does not take cokriged outputs. Fit a model with outputs='separate'."
        )
    view = copy(estimator)
    view._joint = view._geometry = view._basis = None
    view.__dict__.pop("feature_names_in_", None)
    view._columns = (Column(),) * estimator.n_features_in_
    view._targets, view._flat, view.verbose = list(targets), len(targets) == 1, 0
    return view


def of_output(estimator: BaseLocalGP, k: int) -> BaseLocalGP:
    """Its results may have an axis of length 1 for the output."""
    if estimator._basis is None:
        return _holding(estimator, estimator._targets[k])
    view = _holding(estimator, *estimator._targets)
    view._basis, view._flat = estimator._basis.of_output(k), False
    return view


def output_count(estimator: BaseLocalGP) -> int:
    return len(estimator._outputs)


def single_outputs(estimator: BaseLocalGP) -> list[BaseLocalGP]:
    """An estimator for each output or component."""
    return [_holding(estimator, target) for target in estimator._targets]


def _with_patches(target: Target) -> Target:
    """Nothing is learned again."""
    if target.has_patches or target.predictor.rows.gradient is not None:
        return target
    noise = target.noise_model and _with_patches(target.noise_model)
    return replace(target, predictor=with_patches(target, None, Dispatcher()), noise_model=noise)


def patched(estimator: BaseLocalGP) -> BaseLocalGP:
    """The same model, predicting through patches. With one output, it has no axis for that."""
    view = _holding(estimator, *map(_with_patches, estimator._targets))
    view._basis, view._flat = estimator._basis, output_count(estimator) == 1
    view.n_jobs = 1  # its calls are too short to share
    return view


def for_maps(estimator: FittedTargets) -> FittedTargets:
    """A light copy that can only predict, through patches where they are as accurate."""
    view = copy(estimator)
    view._history = view._joint = None
    if estimator.n_features_in_ <= _PATCHED_COLUMNS:
        view._targets = list(map(_with_patches, estimator._targets))
    return view


def input_map(estimator: BaseLocalGP) -> Callable[[Floats], Floats]:
    """Takes points to the coordinates in which a model of one output measures distances."""
    target = estimator._targets[0]
    return lambda X: target.inputs.apply(target.points(X))


def training_inputs(estimator: FittedTargets) -> Floats:
    """The rows that the model holds, in the user's units, with any missing values filled in."""
    target = estimator._targets[0]
    return target.inputs.restore(target.predictor.rows.X)[:, : estimator.n_features_in_]


def input_ranges(estimator: BaseLocalGP) -> Floats:
    """(columns, 2): the least and greatest value among the training rows."""
    X = training_inputs(estimator)
    return np.column_stack([X.min(axis=0), X.max(axis=0)])


def mean_and_stds(estimator: BaseLocalGP, X: Floats) -> tuple[Floats, ...]:
    """The mean, the function's std and a new observation's."""
    outputs, latent = estimator._latent(X, VARIANCES)
    return outputs.mean(latent), outputs.std(latent, False), outputs.std(latent, True)


def covariance_and_noise(estimator: BaseLocalGP, X: Floats) -> tuple[Floats, Floats]:
    """The function's covariance and the noise variance, for a model of one output."""
    outputs = estimator._outputs
    latent = outputs.simulate(X, None)
    noise = np.maximum(outputs.std(latent, True) ** 2 - outputs.std(latent, False) ** 2, 0)
    return outputs.covariance(latent, False), noise


def held_out_ratios(estimator: BaseLocalGP) -> tuple[Floats, Floats]:
    """The inputs of some rows, and each one's squared error over its variance when held out."""
    (target,) = estimator._targets
    data = target.predictor.data
    if len(data.X) < 2:
        return training_inputs(estimator), np.ones(len(data.X))
    with one_blas_thread():
        sample = LeaveOneOut.draw(data, _HELD_OUT_ROWS, np.random.default_rng(0))
        held = sample.hold_out(target.predictor, estimator._dispatcher(), target.corrections)
    X = target.inputs.restore(held.truth.X)[:, : estimator.n_features_in_]
    return X, held.error**2 / held.variance
