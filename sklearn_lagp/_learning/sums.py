"""Proposes a kernel of two terms, for data whose near and far sites want different kernels."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._gp.kernel import KERNELS, NUGGET_BOUNDS, Kernel
from .._inputs.units import column_spread
from .._types import Floats
from .proposals import COARSE_SIZE, SETTLED, Proposal, Tuner

_FEW_SITES = 250  # enough to tell a good start from a bad one


def best_sum(tuner: Tuner, far: Proposal, near: Proposal, line_theta: Floats) -> Proposal:
    """`far` suits sites away from the rows and `near` sites among them, under the same trend."""
    # A start can be far off, so each takes a few steps on a few of the sites.
    few = replace(tuner, sample=tuner.sample.thinned(_FEW_SITES))
    folds = [replace(fold, sites=fold.sites[::2].copy()) for fold in far.folds]
    trials = [
        few.coarse(replace(far, kernel=start, folds=folds), rounds=1)
        for start in _starts(tuner, far, near, line_theta)
    ]
    # The first assumes least about the deepest voids, so another must be clearly better.
    best = min(trials, key=lambda trial: trial.score - SETTLED * (trial is trials[0]))
    found = tuner.coarse(replace(near, kernel=best.kernel))
    if not tuner.freedom.nugget:  # a given nugget is a share of the main term, which must stay so
        return found
    return replace(found, kernel=found.kernel.stronger_first())


def _starts(tuner: Tuner, far: Proposal, near: Proposal, line_theta: Floats) -> list[Kernel]:
    """A random walk plus the near kernel; then the far kernel plus each of several terms.

    Those are the near kernel, and three that take over what the far kernel calls noise: the near
    kernel at two shorter ranges, and an offset of each line.
    """
    among = replace(tuner, away=0.0).kinds(near, COARSE_SIZE)[0]
    away = replace(tuner, away=1.0).kinds(far, COARSE_SIZE)[0]
    near_variance = among.process_variance(near.kernel)

    def plus_near(kernel: Kernel) -> Kernel:
        variance = away.process_variance(kernel)
        if tuner.freedom.nugget:
            nugget = near_variance * near.kernel.nugget / variance
            kernel = replace(kernel, nugget=max(nugget, NUGGET_BOUNDS[0]))
        return kernel.plus(near.kernel, near_variance / variance)

    # The roughest kernel is a random walk, if its range is beyond the data.
    theta, width = far.kernel.theta, column_spread(near.data.X)[1]
    stretch = np.max(width**2 / theta, where=away.extent > 0, initial=1)
    walk = replace(far.kernel, name=KERNELS[0], theta=theta * 2 ** np.ceil(np.log2(stretch)))
    starts, shortest = (
        [plus_near(walk), plus_near(far.kernel)],
        np.minimum(near.kernel.theta, theta),
    )
    for each in shortest / 4, shortest / 100, line_theta:
        starts.append(starts[1].plus(replace(near.kernel, theta=each), far.kernel.nugget))
    return starts
