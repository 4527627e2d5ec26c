"""Structure that only a second whole fit can judge."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._structure.additive import AdditiveFit
from .._structure.baseline import Regression
from .._structure.search import Structure
from .._trends import ExactTrend
from .problem import Draft, Problem

_RIVAL_ROWS = 2000  # on which an additive trend is compared with the model that has none
_FEW_COLUMNS = 5  # in these, an exact GP leaves too little to gain for a second fit


def or_additive(problem: Problem, plain: Draft, found: Structure) -> Draft:
    """With an additive trend instead, if that alone beats the model, and with GPs surely."""
    if not (found.relative_error and AdditiveFit.suits(problem.X)):
        return plain
    if isinstance(plain.target.model.trend, ExactTrend) and problem.X.shape[1] <= _FEW_COLUMNS:
        return plain
    rng = np.random.default_rng([problem.settings.seed, 3])
    noise = problem.noise
    if problem.weight is not None:
        noise = (1.0 if noise is None else noise) / problem.weight
    additive = AdditiveFit(problem.X, problem.y, noise, rng)
    if additive.relative_error > found.relative_error:
        return plain
    additive.smooth()
    baseline, fitted = additive.baseline()
    rows = rng.choice(len(problem.y), min(len(problem.y), _RIVAL_ROWS), replace=False)
    left = (problem.y - fitted) / plain.target.output.width
    errors = plain.target.numbers.means(left - left.mean(), rows)
    for part in rows[: _RIVAL_ROWS // 8], rows:  # a few rows settle most cases
        first = plain.held_out(part, problem.dispatcher)
        change = first.error**2 - errors[: len(part)] ** 2
        doubt = np.sqrt(change @ change)
        if change.sum() < (doubt if part is rows else -doubt):
            return plain
    rival = problem.draft_for(replace(found, rotation=None), baseline, fitted)
    return rival if rival.surely_beats(plain, rows, problem.dispatcher) else plain


def or_plain(problem: Problem, draft: Draft) -> Draft:
    """Without its structure, if that is likelier by Schwarz's criterion.

    The screens judged it for local GPs. Under noise, so few held-out rows could not show what
    it does to an exact GP.
    """
    plain, target = problem.draft_for(Structure(), None, None), draft.target
    if not isinstance(plain.target.model.sole_trend, ExactTrend):
        return draft
    fitted = len(target.inputs.warps) + (target.inputs.rotation is not None)
    fitted += len(target.baseline.coefficients) if isinstance(target.baseline, Regression) else 0
    cost = fitted * np.log(len(target.model.rows.y)) / 2
    return draft if draft.log_likelihood - cost > plain.log_likelihood else plain
