"""Fits one response: sets gross errors aside, finds structure, and learns GPs for what is left."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._inputs.transforms import TRANSFORMS
from .._learning.settings import Settings
from .._parallel import Dispatcher
from .._structure.baseline import Baseline
from .._structure.outliers import find_outliers
from .._structure.regressor import cross_fit
from .._structure.search import Structure, Wanted
from .._trends import ExactTrend
from .._types import Floats, Ints
from .between import between_levels
from .problem import Problem
from .progress import Report
from .rivals import or_additive, or_plain
from .rows import DROPPED, OUTLIER
from .target import Target
from .unseen import novelties

_WEIGHT_STEP = 64.0  # sample weights are scaled by a power of this


def fit_target(
    X: Floats,
    y: Floats,
    noise: Floats | None,
    weight: Floats | None,
    groups: Ints | None,
    settings: Settings,
    dispatcher: Dispatcher,
    report: Report,
) -> Target:
    why, unit = np.zeros(len(y), dtype=np.int64), 1.0
    if weight is not None:
        why = DROPPED * (weight == 0)
        if settings.nugget is None:  # a learned nugget has bounds, which suit weights near 1
            unit = _WEIGHT_STEP ** round(np.log(np.median(weight[why == 0])) / np.log(_WEIGHT_STEP))
    if settings.transform is not None:
        y, noise = TRANSFORMS[settings.transform].apply(np.where(why, 1.0, y), noise)
    if weight is not None and unit != 1:
        weight, noise = weight / unit, None if noise is None else noise / unit
    whole = Problem(X, y, noise, weight, groups, settings, dispatcher)
    report("gross errors")
    if settings.sets_aside_outliers:
        problem = whole.without(why < 0)
        why[np.flatnonzero(why == 0)[find_outliers(problem.X, problem.y)]] = OUTLIER
    problem = whole.without(why < 0)
    report("structure")
    found = problem.structure(settings.sets_aside_outliers)
    if found.spikes is not None:
        why[np.flatnonzero(why == 0)[found.spikes]] = OUTLIER
        problem = whole.without(why < 0)
        found = problem.structure(spikes=False)
    target = _solve(problem, found, report)
    return replace(target, numbers=target.numbers.around(why, X), weight_unit=unit)


def _solve(problem: Problem, found: Structure, report: Report) -> Target:
    X, y, settings = problem.X, problem.y, problem.settings
    baseline: Baseline | None = found.baseline
    fitted = None if baseline is None else baseline.mean(X)
    if settings.regressor is not None:
        columns, seed = settings.frame_columns, settings.seed
        baseline, fitted = cross_fit(
            settings.regressor, columns, X, y, problem.groups, seed, problem.weight
        )
        wanted = Wanted(warps=settings.seeks_warps)
        found = problem.screened(y - fitted, wanted)
    report("kernel and trend")
    draft = problem.draft_for(found, baseline, fitted)
    report("rival models")
    chosen = found.warps or found.rotation or (settings.seeks_baseline and found.baseline)
    own_mean = settings.linear or settings.regressor is not None
    if chosen and not own_mean and isinstance(draft.target.model.sole_trend, ExactTrend):
        draft = or_plain(problem, draft)
    # Rows held out alone say nothing of how an additive trend does in voids.
    plain = settings.formula is None and not draft.target.model.has_voids
    if settings.seeks_baseline and draft.learner.learnable and plain:
        draft = or_additive(problem, draft, found)
    report("calibration")
    target = problem.completed(draft)
    if (guards := target.model.guards) is None:
        return target
    categorical, dispatcher = settings.categorical, problem.dispatcher
    guards = replace(guards, novelties=novelties(target, X, categorical, dispatcher))
    if settings.calibrate:
        guards = replace(guards, between=between_levels(target, X, categorical, dispatcher))
    return replace(target, model=replace(target.model, guards=guards))
