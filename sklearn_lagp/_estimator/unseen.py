"""Measures how much categories differ, which is how little is known of a new one."""

from __future__ import annotations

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
    for k in categorical.tolist():
        levels = np.append(UNSEEN, rng.permutation(np.unique(X[:, k]))[:_LEVELS])
        sites = np.tile(X[rng.integers(len(X), size=_SITES)], (len(levels), 1))
        sites[:, k] = levels.repeat(_SITES)
        mean = np.asarray(target.predict(sites, ["mean"], dispatcher).mean) / target.output.width
        unseen, seen = np.split(mean.reshape(len(levels), -1), [1])
        # One category shows nothing of the others, which may differ as much as y does.
        variance = float(np.mean((seen - unseen) ** 2)) if len(seen) > 1 else 1.0
        found.append(Novelty(k, float(target.inputs.apply(sites[:1])[0, k]), variance))
    return tuple(found)
