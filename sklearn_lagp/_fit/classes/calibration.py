"""Fits the softmax to held-out rows: each alone, and in blocks where the rows leave gaps."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import optimize, special

from ..._model.classes import SOFTNESS, ClassTarget
from ..._types import Floats, Ints
from ..settings import Settings
from ..validation.folds import Folds
from ..validation.held_out import BlockedValidation, LeaveOneOut
from ..validation.novelty import reach_of
from .global_gp import GlobalGP

PRIOR_SLOPES = np.array([0.5, 0.5, 0.0, 0.0])  # the two GPs' geometric mean; their stds are 1
_HELD_OUT, _FOLDS = 2000, 20


def calibrate_classes(
    target: ClassTarget, gp: GlobalGP, order: Ints, folds: Folds | None, settings: Settings
) -> float:
    """Gives the target its softmax and log scores, if asked. Returns the total loss under that."""
    predictor, away = target.predictor, folds.weight if folds else 0.0
    sample = LeaveOneOut.at(predictor.data, order[-_HELD_OUT:])
    out, rows = sample.hold_out(predictor, settings.dispatcher).raw, sample.rows
    # The global GP hides a share of those rows at a time, each with its near-duplicates.
    sites = predictor.sites_at(predictor.rows.X[rows], sample.radius)
    near = predictor.data.nearest(sites, min(predictor.method.n, len(order)))
    near = np.where(predictor.data.in_gaps(sites, near), near, rows[:, None])
    broad = np.empty((len(rows), len(target.rates)))
    for k in range(min(_FOLDS, len(rows))):
        broad[k::_FOLDS] = gp.hold_out(rows[k::_FOLDS], near[k::_FOLDS])
    parts = [[target.local(out.design, out.weights), broad]]
    if folds is not None:
        confined = BlockedValidation(folds, predictor).confined(predictor)
        for (own, X), hidden, chosen in zip(confined, folds.hidden, folds.sites, strict=True):
            out = own.predict(X, {"weights"})
            broad = gp.hold_out(folds.rows[chosen], folds.rows[hidden])
            parts.append([target.local(folds.rows[~hidden][out.design], out.weights), broad])
        rows = np.append(rows, folds.site_rows)
    estimates, prior = np.concatenate(parts, axis=1), np.log(target.rates)
    truth = target.mixtures[target.mixture[rows]] + target.rates
    kind, weight = np.arange(len(rows)) >= len(sample.rows), predictor.rows.filled("weight")[rows]
    within = weight / np.bincount(kind, weight)[1 * kind]
    weight = within * np.where(kind, away, 1 - away) / (within[~kind] ** 2).sum()  # Kish's count

    def fitted(log: float) -> tuple[float, ClassTarget, Floats]:
        """Under that log of a factor on the softness. Also the held-out log probabilities."""
        own = replace(target, softness=SOFTNESS * float(np.exp(log)))
        features = own.features(estimates)

        def logs(x: Floats) -> Floats:
            return np.asarray(special.log_softmax(prior + np.tensordot(x, features, 1), axis=1))

        def loss(x: Floats) -> tuple[float, Floats]:
            guess, off = logs(x), x - PRIOR_SLOPES
            gradient = np.tensordot(features, weight[:, None] * (np.exp(guess) - truth))
            return float(off @ off / 2 - weight @ (truth * guess).sum(axis=1)), gradient + off

        best = optimize.minimize(loss, PRIOR_SLOPES, jac=True, bounds=optimize.Bounds(0, np.inf))
        return best.fun + log**2 / 2, replace(own, slopes=best.x), logs(best.x)

    least, winner, held = min(map(fitted, (0.0, -1.5, -3.0, 1.5)), key=lambda each: each[0])
    if settings.calibrate:
        target.slopes, target.softness = winner.slopes, winner.softness
        target.reach = reach_of(target, predictor.rows.X, sample, folds)
        scores = [np.bincount(kind, -within * (truth * p).sum(axis=1)) for p in (held, prior)]
        columns = (each.tolist() for each in (np.bincount(kind), *scores))
        target.log_scores = tuple(zip(("among the rows", "away from them"), *columns, strict=False))
    return least
