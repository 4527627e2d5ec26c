"""What `emulation` and `geo` need of a fitted estimator beyond its public methods."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from dataclasses import replace

import numpy as np

from .._gp.terms import outputs_of
from .._learning.holdouts import HoldOut, hold_out
from .._learning.patching import with_patches
from .._model.guards import Guards
from .._parallel import Dispatcher, one_blas_thread
from .._types import Floats
from . import moments
from .base import BaseLocalGP
from .fitted import FittedTargets
from .results import TargetPredictions
from .target import Target, remaining_std

_HELD_OUT_ROWS = 4000
_PATCHED_COLUMNS = 4  # beyond so many, patches lose accuracy


def _holding(estimator: BaseLocalGP, *targets: Target) -> BaseLocalGP:
    """An estimator of these outputs, which takes plain arrays and shows no progress."""
    if any(target.response is not None for target in targets):
        raise ValueError(
            "This needs a model with likelihood='gaussian' and no censored values. Fit one, with a "
            "y_transform if y is skewed."
        )
    if any(target.inputs.output is not None for target in targets):
        raise ValueError(
            "This does not take cokriged outputs. Fit a model with outputs='separate'."
        )
    view = copy(estimator)
    view._joint = view._geometry = view._basis = None
    if hasattr(view, "feature_names_in_"):
        del view.feature_names_in_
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
    if target.has_patches:
        return target
    model, output, noise = target.model, target.inputs.output, target.noise_model
    if model.guards is not None and model.guards.plane is None:  # saved in format 1 or 2
        model = replace(model, guards=Guards.of(model.rows))
    number = None if output is None else int(outputs_of(np.array([[output]]))[0])
    model = with_patches(model, None, None, Dispatcher(), number)
    return replace(target, model=model, noise_model=noise and _with_patches(noise))


def patched(estimator: BaseLocalGP) -> BaseLocalGP:
    """The same model, predicting through patches. With one output, it has no axis for that."""
    view = _holding(estimator, *map(_with_patches, estimator._targets))
    view._basis, view._flat = estimator._basis, output_count(estimator) == 1
    view.n_jobs = 1  # its calls are too short to share
    return view


def for_maps(estimator: FittedTargets) -> FittedTargets:
    """A light copy that can only predict, through patches where they are as accurate."""
    view = copy(estimator)
    view._history = None
    view._joint = None
    if estimator.n_features_in_ <= _PATCHED_COLUMNS:
        view._targets = list(map(_with_patches, estimator._targets))
    return view


def input_map(estimator: BaseLocalGP) -> Callable[[Floats], Floats]:
    """Takes points to the coordinates in which a model of one output measures distances."""
    (target,) = estimator._targets
    return target.inputs.apply


def training_inputs(estimator: FittedTargets) -> Floats:
    """The rows that the model holds, in the user's units."""
    target = estimator._targets[0]
    return target.inputs.restore(target.model.rows.X)


def input_ranges(estimator: BaseLocalGP) -> Floats:
    """(columns, 2): the least and greatest value among the training rows."""
    X = training_inputs(estimator)
    return np.column_stack([X.min(axis=0), X.max(axis=0)])


def mean_and_stds(estimator: BaseLocalGP, X: Floats) -> tuple[Floats, ...]:
    """The mean, the function's std and a new observation's."""
    return estimator._pointwise(X, "mean", "latent_std", "std")


def covariance_and_noise(estimator: BaseLocalGP, X: Floats) -> tuple[Floats, Floats]:
    """The function's covariance and the noise variance, for a model of one output."""
    (target,), (out,) = estimator._targets, estimator._jointly(X)
    latent = out.latent_root @ out.latent_root.T
    std = np.sqrt(latent.diagonal())
    each = TargetPredictions(out.jittered, out.mean, np.hypot(std, out.noise_std), std)
    each = moments.in_y_units(target, each, ["std", "latent_std"])
    noise = remaining_std(np.asarray(each.std), np.asarray(each.latent_std)) ** 2
    return moments.in_y(target, out.mean, latent, out.noise_std, False)[1], noise


def held_out_ratios(estimator: BaseLocalGP) -> tuple[Floats, Floats]:
    """The inputs of some rows, and each one's squared error over its variance when held out."""
    (target,) = estimator._targets
    data = target.model.data
    if len(data.X) < 2:
        return target.inputs.restore(data.X), np.ones(len(data.X))
    with one_blas_thread():
        sample = HoldOut.draw(data, _HELD_OUT_ROWS, np.random.default_rng(0))
        held = hold_out(target.model, sample, estimator._dispatcher())
    ratios = held.error**2 / np.maximum(held.variance, 1e-300)
    return target.inputs.restore(data.X[sample.rows]), ratios
