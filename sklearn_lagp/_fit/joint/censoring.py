"""Carries on the expectation propagation of a censored output, under the joint kernel.

Alone, it took for noise what the other outputs explain, and guessed badly beyond its limits.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._data.dataset import Dataset
from ..._gp.kernel import Kernel
from ..._likelihoods import Responses
from ..._model.target import Target
from ..._predictors.moments import VARIANCES
from ..assemble import Candidate
from ..latent.propagation import cavity_from, damped, pseudo_observations
from ..selection.choice import trial
from ..settings import Settings
from .likelihood import Stacked

ROUNDS = 3  # of tuning, and of sweeps before each


def propagated(
    view: Target, data: Dataset, stacked: Stacked, kernel: Kernel, settings: Settings
) -> Stacked:
    """`data` holds the output's kept rows. Its nugget becomes the noise of the view's likelihood.

    Replicates keep their pseudo-observations: they have shown their noise.
    """
    labels, family, width = (
        view.labels[view.labels >= 0],
        view.observation.family,
        view.output.width,
    )
    if family is None or not (lone := np.bincount(labels)[labels] == 1).any():
        return stacked
    cells, responses, at_rows = (
        labels[lone],
        Responses.of_rows(data).take(lone),
        view.baseline_at_rows,
    )
    level, weight = view.output.centre + (0 if at_rows is None else at_rows[lone]), responses.weight
    nugget = kernel.variance * kernel.nuggets[view.inputs.output]
    if settings.nugget is None:
        family = family.with_noise(float(nugget * width**2 * weight.mean()))
        view.observation = replace(view.observation, family=family)
    y, known, share = (stacked.rows.filled(a).copy() for a in ("y", "known_noise", "nugget_share"))
    share[cells], exact = weight.mean() / weight, (responses.side == 0) & (settings.nugget is None)
    stacked = stacked.with_rows(replace(stacked.rows, y=y, known_noise=known, nugget_share=share))
    for _ in range(ROUNDS):  # which change those arrays in place
        predictor = trial(Candidate(kernel), stacked.rows, stacked.data, settings)
        out, learned = predictor.predict(stacked.rows.X[cells], VARIANCES), nugget * share[cells]
        old = y[cells], known[cells] + learned
        mean, variance = cavity_from(out.mean, out.latent, *old)
        cavity = np.array([level + width * mean, width**2 * variance])
        new = pseudo_observations(family, responses, cavity)
        y[cells], variances = damped(old, ((new[0] - level) / width, new[1] / width**2))
        known[cells] = np.maximum(variances - learned, 0) * ~exact
    return stacked
