"""Fits one response: sets gross errors aside, finds structure, and learns GPs for what is left."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from .._inputs.frames import UNSEEN
from .._inputs.transforms import TRANSFORMS
from .._learning.categories import novelties
from .._learning.ordering import EXACT_ROWS
from .._learning.settings import Settings
from .._model.guards import Guards
from .._parallel import Dispatcher
from .._structure.outliers import find_outliers
from .._structure.regressor import UserBaseline, cross_fit
from .._types import Floats, Ints
from .between import between_levels
from .diagnostics import Diagnostics
from .exploring import Findings, explore
from .problem import Problem
from .progress import Report
from .rows import DROPPED, OUTLIER
from .target import Target, open_columns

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
    whole = Problem(X, y, noise, weight, groups, settings)
    report("gross errors")
    if settings.sets_aside_outliers:
        problem = whole.without(why < 0)
        why[np.flatnonzero(why == 0)[find_outliers(problem.X, problem.y)]] = OUTLIER
    problem = whole.without(why < 0)
    report("kernel and structure")
    # What stands out from a regressor's residuals may be the regressor's own error.
    spikes = settings.sets_aside_outliers and settings.learn_scales and settings.regressor is None
    spikes &= not len(settings.categorical)
    found = _explore(problem, spikes, dispatcher, report)
    if not isinstance(found, Findings):
        why[np.flatnonzero(why == 0)[found]] = OUTLIER
        problem = whole.without(why < 0)
        found = _explore(problem, False, dispatcher, report)
    assert isinstance(found, Findings)
    report("calibration")
    target = _completed(problem, found, len(y), dispatcher)
    return replace(target, numbers=target.numbers.around(why, X), weight_unit=unit)


def _explore(
    problem: Problem, spikes: bool, dispatcher: Dispatcher, report: Report
) -> Findings | Ints:
    """As `explore`, for what any regressor of the user's leaves."""
    settings = problem.settings
    if settings.regressor is None:
        return explore(problem, spikes, dispatcher, report)
    columns, data = settings.frame_columns, (problem.X, problem.y, problem.groups)
    baseline, fitted = cross_fit(settings.regressor, columns, *data, settings.seed, problem.weight)
    found = explore(replace(problem, y=problem.y - fitted), spikes, dispatcher, report)
    return (
        replace(found, baseline=baseline, fitted=fitted) if isinstance(found, Findings) else found
    )


def _completed(problem: Problem, found: Findings, rows: int, dispatcher: Dispatcher) -> Target:
    """With guards, patches and a calibration, if wanted. `rows` counts those set aside too."""
    settings, scaled, learned = problem.settings, found.scaled, found.learned
    model, lengths = learned.model(settings, scaled.classic, dispatcher)
    inputs, categorical = replace(scaled.inputs, lengths=lengths), settings.categorical
    if not settings.all_fixed:
        site = np.array(problem.X[:1], dtype=np.float64)
        site[:, categorical] = UNSEEN
        unseen = dict(
            zip(categorical.tolist(), inputs.apply(site)[0, categorical].tolist(), strict=True)
        )
        kernel = (learned.estimates or learned.choice.finalist).kernel
        guards = Guards.of(model.rows, open_columns(found.baseline, categorical))
        model = replace(model, guards=replace(guards, novelties=novelties(model, kernel, unseen)))
    if settings.patches:
        model = learned.with_patches(model, settings.seed, dispatcher)
    target = Target(
        model,
        inputs,
        scaled.output,
        scaled.numbers,
        settings.local_nugget,
        groups=scaled.ordered.groups,
        baseline=found.baseline,
        baseline_at_rows=found.fitted,
        transform=settings.transform,
        sets_aside_outliers=settings.sets_aside_outliers,
        assumes_no_noise=problem.noise is None and model.rows.known_noise is not None,
        estimates=learned.estimates,
    )
    if not (settings.calibrate and scaled.learnable):
        return target
    # Groups were kept apart in cross-fitting already.
    flexible = isinstance(target.baseline, UserBaseline) and problem.groups is None
    refit = partial(_refitted_residuals, problem, target) if flexible else None
    calibration, checks = learned.calibrate(model, refit, settings.seed, dispatcher)
    model, output = replace(model, calibration=calibration), scaled.output
    if model.guards is not None:
        between = between_levels(target, problem.X, categorical, dispatcher)
        model = replace(model, guards=replace(model.guards, between=between))
    y_std = float(np.std(output.apply(problem.y)))
    tuned = learned.estimates is not None and len(learned.tuned) <= EXACT_ROWS
    diagnostics = Diagnostics.of(checks, output.width, y_std, rows, tuned)
    return replace(target, model=model, diagnostics=diagnostics)


def _refitted_residuals(problem: Problem, target: Target, seen: Ints, sites: Ints) -> Floats:
    """In the model's units and row numbers."""
    assert isinstance(target.baseline, UserBaseline)
    X, y, first = problem.X, problem.y, target.numbers.first_row
    sites = sites if first is None else first[sites]
    rows = np.isin(target.numbers.distinct(np.arange(len(y))), seen)
    fitted = target.baseline.refitted(X, y, problem.weight, rows).mean(X[sites])
    return target.output.apply(target.numbers.means(y, sites) - fitted)
