"""Calibrates a latent function by the likelihood of held-out rows.

Among the rows it may gain a shift, a slope and a factor on its std, if together they pay their
penalty. Away from them the std may gain a further factor.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..._data.dataset import Dataset
from ..._likelihoods import Responses
from ..._model.target import Target
from ..._observation.linked import Linked
from ..._predictors.calibration import Calibration
from ..._predictors.corrections import Corrections
from ..._predictors.moments import Moments
from ..._types import Floats, Ints
from ..kernel.newton import minimum
from ..settings import Settings
from ..validation.folds import GAP_WEIGHT
from ..validation.held_out import HeldOut, Validation
from .bands import TAIL

_PRIOR_STDS = np.array([0.5, 0.25, 0.5])  # of the shift, and of the logs of the slope and factor
_ROUNDS = 3  # of shifting: the mean is nearly in proportion to its exponential
_BOUNDS = np.array([[-3.0, 3.0], [-2.0, 1.0], [-1.5, 3.0]])


def calibrate_latent(
    target: Target, validation: Validation, data: Dataset, settings: Settings
) -> None:
    """Gives the target its calibration and log scores. The arguments are as in `complete`."""
    predictor, folds, family = target.predictor, validation.folds, target.observation.family
    assert family is not None

    def on_link_scale(held: HeldOut, distinct: Ints) -> tuple[Responses, Moments]:
        """Each distinct row is judged by its first replicate."""
        rows, at_rows = target.numbers.among_kept(distinct), target.baseline_at_rows
        out = held.moments
        out.mean = target.output.restore(out.mean) + (0 if at_rows is None else at_rows[rows])
        out.latent *= target.output.width**2
        return Responses.of_rows(data).take(rows), out

    sample = validation.sample
    alone = sample.hold_out(predictor, settings.dispatcher, target.corrections)
    among = on_link_scale(alone, sample.rows)
    centre, kinds = float(among[1].mean.mean()), {"among the rows": among}

    def loss(held: tuple[Responses, Moments], x: Floats, widening: Any = 1.0) -> float:
        mean = x[0] + centre + np.exp(x[1]) * (held[1].mean - centre)
        variance = (np.exp(x[1] + x[2]) * widening) ** 2 * held[1].latent
        return -float(family.moments(held[0], mean, variance)[0].sum())

    def penalised(x: Floats) -> float:
        return loss(among, x) + float(((x / _PRIOR_STDS) ** 2).sum()) / 2

    # On y's own scale, a GP's errors have no level or slope to speak of.
    free = np.array([not settings.has_identity_link] * 2 + [True])
    best = minimum(penalised, np.zeros(3), _BOUNDS * free[:, None])[0]
    best *= penalised(best) < penalised(0 * best) - free.sum() * np.log(len(sample.rows)) / 2

    knots, widths = (0.0, 1.0), np.ones(2)

    def widened(held: tuple[Responses, Moments], widths: Floats) -> float:
        return loss(held, best, np.interp(held[1].log_distance, knots, widths))

    if folds is not None:
        far = validation.blocked(predictor).hold_out(predictor, target.corrections)
        away = kinds["away from them"] = on_link_scale(far, folds.site_rows)
        edge, distance = float(np.quantile(among[1].log_distance, 1 - TAIL)), away[1].log_distance
        edge = edge if distance.max() > edge else float(distance.min()) - 1
        knots = edge, float(np.median(distance[distance > edge]))

        def of_widths(x: Floats) -> float:
            near, far = widened(among, np.exp(x)), widened(away, np.exp(x))
            prior = float(x @ x / _PRIOR_STDS[2] ** 2) / 2
            return (1 - folds.weight) * near + max(folds.weight, GAP_WEIGHT) * far + prior

        logs = minimum(of_widths, np.zeros(2), _BOUNDS[[2, 2]].clip(0))[0]
        widths = np.maximum.accumulate(np.exp(logs))

    target.log_scores = ()
    for name, (responses, out) in kinds.items():
        count, spread = len(out.mean), out.latent + among[1].mean.var()
        flat = -float(family.moments(responses, np.full(count, centre), spread)[0].mean())
        target.log_scores += ((name, count, widened((responses, out), widths) / count, flat),)
    calibration = Calibration(knots, tuple((np.exp(best[2]) * widths).tolist()))
    target.corrections = Corrections(calibration, target.corrections.guards)
    if isinstance(target.observation, Linked):
        slope = float(np.exp(best[1]))
        intercept = float(best[0]) + centre * (1 - slope)
        linked = target.observation = replace(target.observation, intercept=intercept, slope=slope)
        if family.link.name != "identity":
            among[1].latent *= np.interp(among[1].log_distance, knots, calibration.factor) ** 2
            labels, (y, weight, _) = target.labels[target.labels >= 0], Responses.of_rows(data)
            sums: Any = (np.bincount(labels, each) for each in (y * weight, weight))
            target.observation = _with_right_total(linked, among[1], sample.rows, *sums)


def _with_right_total(
    linked: Linked, moments: Moments, held: Ints, sums: Floats, weight: Floats
) -> Linked:
    """Shifted so that it expects the observed rate, if that pays its penalty.

    A rate or a rare chance rests on the function's upper tail, which the likelihood hardly tests.
    `sums` holds each row's weight times y, and `weight` its weight, over all replicates. The rate
    is that of the `held` rows, or of all the rows if those tell its expectation more surely.
    """
    if not (own := sums[held].sum()):
        return linked
    share, expected = weight[held] / weight[held].sum(), linked.mean(moments)
    parts, unseen = share * expected / (expected @ share), 1 - len(held) / len(sums)
    error, rate = min(
        (np.hypot.reduce(sums[held] / own - parts), own / weight[held].sum()),
        (np.hypot.reduce(share - parts) * unseen**0.5, sums.sum() / weight.sum()),
    )
    pays = np.log(rate / (expected @ share)) ** 2 > np.log(len(held)) * error**2
    for _ in range(_ROUNDS if pays else 0):
        shift = float(np.log(rate / (linked.mean(moments) @ share)))
        linked = replace(linked, intercept=linked.intercept + shift)
    return linked
