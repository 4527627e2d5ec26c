"""Calibrates a latent function by the likelihood of held-out rows.

Among the rows it may gain a shift, a slope and a factor on its std, if together they pay their
penalty. Away from them the std may gain a further factor.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._learning.distance_bands import TAIL
from .._learning.folds import folds_for
from .._learning.gaps import VOID_WEIGHT, Gaps
from .._learning.holdouts import HeldOutErrors, HoldOut, hold_out, hold_out_folds
from .._learning.propagation import minimum
from .._likelihoods import Responses
from .._model.calibration import Calibration
from .._parallel import Dispatcher
from .._types import Floats, Ints
from .response import Response
from .target import Target

LATENT_ROWS = 1500  # held out alone: a class or a count says less than a Gaussian value
_PRIOR_STDS = np.array([0.5, 0.25, 0.5])  # of the shift, and of the logs of the slope and factor
_BOUNDS = np.array([[-3.0, 3.0], [-2.0, 1.0], [-1.5, 3.0]])

_Pair = tuple[float, float]


class _Held(NamedTuple):
    data: Responses
    mean: Floats  # on the link's scale
    variance: Floats
    log_distance: Floats

    @classmethod
    def of(cls, target: Target, data: Responses, errors: HeldOutErrors, rows: Ints) -> _Held:
        """Of the first copy of each of the distinct `rows`. `data` has the rows that are kept."""
        done, output, at_rows = errors.predictions, target.output, target.baseline_at_rows
        rows = target.numbers.among_kept(rows)
        assert done.latent_variance is not None
        mean = output.centre + output.width * done.mean + (0 if at_rows is None else at_rows[rows])
        variance = output.width**2 * done.latent_variance
        return cls(data.take(rows), mean, variance, done.fits.log_distance)

    def loss(self, response: Response, factor: Floats | float) -> float:
        latent = response.latent(self.mean, self.variance * factor**2)
        return -float(response.family.moments(self.data, *latent)[0].sum())


def _widened(
    response: Response, factor: float, among: _Held, away: _Held, share: float
) -> tuple[_Pair, _Pair] | None:
    """Two knots in log distance, and the factor at each. `share` weighs the rows `away`."""
    edge = float(np.quantile(among.log_distance, 1 - TAIL))
    if not (beyond := away.log_distance > edge).any():
        edge, beyond = float(away.log_distance.min()) - 1, ~beyond
    knots = edge, float(np.median(away.log_distance[beyond]))

    def loss(x: Floats) -> float:
        near, far = (
            held.loss(response, factor * np.interp(held.log_distance, knots, np.exp(x)))
            for held in (among, away)
        )
        prior = float(x @ x / _PRIOR_STDS[2] ** 2) / 2
        return (1 - share) * near + max(share, VOID_WEIGHT) * far + prior

    found = factor * np.exp(minimum(loss, np.zeros(2), _BOUNDS[[2, 2]].clip(0)))
    return knots, (float(found[0]), float(found.max()))


def recalibrated(
    target: Target, data: Responses, sample: HoldOut, gaps: Gaps | None, dispatcher: Dispatcher
) -> Target:
    model, plain = target.model, target.response
    assert plain is not None
    among = _Held.of(target, data, hold_out(model, sample, dispatcher), sample.rows)
    centre, identity = float(among.mean.mean()), plain.family.link.name == "identity"

    def moved(x: Floats) -> Response:
        slope = float(np.exp(x[1]))
        return replace(plain, intercept=float(x[0]) + centre * (1 - slope), slope=slope)

    def loss(x: Floats) -> float:
        return among.loss(moved(x), np.exp(x[2])) + float(((x / _PRIOR_STDS) ** 2).sum()) / 2

    # On y's own scale, a GP's errors have no level or slope to speak of.
    free = np.array([not identity, not identity, True])
    best = minimum(loss, np.zeros(3), _BOUNDS * free[:, None])
    best *= loss(best) < loss(0 * best) - free.sum() * np.log(len(among.mean)) / 2
    response, factor = moved(best), float(np.exp(best[2]))
    knots, factors, kinds = (0.0, 1.0), (factor, factor), {"among the rows": among}
    if gaps is not None:
        rows = gaps.rows[np.concatenate(gaps.sites)]
        away = _Held.of(target, data, hold_out_folds(model, folds_for(model, gaps)), rows)
        kinds["away from them"] = away
        knots, factors = _widened(response, factor, among, away, gaps.weight) or (knots, factors)

    scores = []
    for name, held in kinds.items():
        count = len(held.mean)
        flat = held._replace(mean=np.full(count, centre), variance=held.variance + among.mean.var())
        own = np.interp(held.log_distance, knots, factors)
        scores.append((name, count, held.loss(response, own) / count, flat.loss(plain, 1) / count))
    model = replace(model, calibration=Calibration(knots, factors))
    return replace(target, model=model, response=replace(response, scores=tuple(scores)))
