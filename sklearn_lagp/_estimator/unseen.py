"""Measures how much categories differ, which is how little is known of a new one."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._inputs.frames import UNSEEN
from .._model.guards import Novelty
from .._parallel import Dispatcher
from .._types import Floats, Ints
from .target import Target

_SITES, _LEVELS = 32, 8


def novelties(
    target: Target, X: Floats, categorical: Ints, dispatcher: Dispatcher
) -> tuple[Novelty, ...]:
    """For each column, how far predictions for seen categories lie from that for an unseen one."""
    rng, found = np.random.default_rng(0), []
    without_baseline = replace(target, baseline=None)
    for k in categorical.tolist():
        levels = np.append(UNSEEN, rng.permutation(np.unique(X[:, k]))[:_LEVELS])
        sites = np.tile(X[rng.integers(len(X), size=_SITES)], (len(levels), 1))
        sites[:, k] = levels.repeat(_SITES)
        mean = np.asarray(without_baseline.predict(sites, ["mean"], dispatcher).mean)
        unseen, seen = np.split(mean.reshape(len(levels), -1), [1])
        if target.baseline is not None:  # a user's regressor may refuse a code it has not seen
            own = target.baseline.mean(sites[_SITES:]).reshape(seen.shape)
            seen = seen + (own - own.mean(axis=0))
        change = (seen - unseen) / target.output.width
        # One category shows nothing of the others, which may differ as much as y does.
        variance = float(np.mean(change**2)) if len(seen) > 1 else 1.0
        found.append(Novelty(k, float(target.inputs.apply(sites[:1])[0, k]), variance))
    return tuple(found)
