"""What `emulation` needs of a fitted estimator beyond its public methods."""

from __future__ import annotations

from copy import copy
from dataclasses import replace

import numpy as np
from scipy import special

from .._gp.data import Sites, TrainingData
from .._learning.holdouts import HoldOut, hold_out
from .._learning.patching import with_patches
from .._model.guards import Guards
from .._parallel import one_blas_thread
from .._types import Floats
from .base import BaseLocalGP
from .target import Target

_HELD_OUT_ROWS = 4000


def _holding(estimator: BaseLocalGP, target: Target) -> BaseLocalGP:
    """An estimator of one output, which takes plain arrays and shows no progress."""
    view = copy(estimator)
    if hasattr(view, "feature_names_in_"):
        del view.feature_names_in_
    view._targets, view._flat, view._basis, view.verbose = [target], True, None, 0
    return view


def output_count(estimator: BaseLocalGP) -> int:
    return len(estimator._outputs)


def single_outputs(estimator: BaseLocalGP) -> list[BaseLocalGP]:
    """An estimator for each output or component."""
    return [_holding(estimator, target) for target in estimator._targets]


def patched(estimator: BaseLocalGP) -> BaseLocalGP:
    """The same model of one output, predicting through patches. Nothing is learned again."""
    (target,) = estimator._targets
    if not target.has_patches:
        model = target.model
        if model.guards is not None and model.guards.plane is None:  # saved in format 1 or 2
            model = replace(model, guards=Guards.of(model.rows))
        model = with_patches(model, None, np.random.default_rng(0), estimator._dispatcher())
        target = replace(target, model=model)
    view = _holding(estimator, target)
    view.n_jobs = 1  # its calls are too short to share
    return view


def input_ranges(estimator: BaseLocalGP) -> Floats:
    """(columns, 2): the least and greatest value among the training rows."""
    target = estimator._targets[0]
    X = target.inputs.restore(target.model.rows.X)
    return np.column_stack([X.min(axis=0), X.max(axis=0)])


def surprise(estimator: BaseLocalGP, X: Floats, neighbours: int) -> Floats:
    """For each site, how far the squared errors at held-out rows near it exceed their variance.

    The ratios are shrunk toward 1 as far as chance could explain their spread.
    """
    (target,) = estimator._targets
    data = target.model.data
    if len(data.X) <= neighbours:
        return np.ones(len(X))
    with one_blas_thread():
        sample = HoldOut.draw(data, _HELD_OUT_ROWS, np.random.default_rng(0))
        held = hold_out(target.model, sample, estimator._dispatcher())
    rows = TrainingData.of_points(data.X[sample.rows])
    near = rows.nearest(Sites.at(target.inputs.apply(X)), neighbours)
    logs = np.log((held.error**2 / np.maximum(held.variance, 1e-300))[near].mean(axis=1) + 1e-12)
    by_chance = special.polygamma(1, neighbours / 2)  # the variance of a log chi-square
    return np.asarray(np.exp(logs * (1 - by_chance / max(logs.var(), by_chance))))
