"""Fits one response: sets gross errors aside, finds structure, and learns GPs for what is left."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import special

from .._gp.kernel import Kernel
from .._inputs.frames import UNSEEN
from .._inputs.replicates import Observations, merge
from .._inputs.rounding import rounding_step
from .._inputs.transforms import TRANSFORMS
from .._inputs.units import OutputUnits
from .._learning.categories import novelties
from .._learning.ordering import EXACT_ROWS
from .._learning.settings import Settings
from .._likelihoods import FAMILIES
from .._model.guards import Guards
from .._model.local import LocalModel
from .._parallel import Dispatcher
from .._structure.outliers import find_outliers
from .._structure.regressor import UserBaseline, cross_fit
from .._types import Floats, Ints
from .between_levels import between_levels
from .columns import OutputColumn, is_latent
from .diagnostics import Diagnostics
from .latent import check_latent, select_latent_model
from .model_selection import SelectedModel, select_model
from .problem import Problem
from .progress import Report
from .recalibration import LATENT_ROWS, recalibrated
from .response import Response
from .rows import EXTREME, OUTLIER, exclusion_codes
from .target import Target, local_noise_factor, open_columns
from .updating import with_bumps

_WEIGHT_STEP = 64.0  # sample weights are scaled by a power of this
#: Of an average row, beside itself, for their spread to show how the noise varies.
_FEWEST_COPIES = 2


def fit_target(
    X: Floats,
    column: OutputColumn,
    groups: Ints | None,
    settings: Settings,
    dispatcher: Dispatcher,
    report: Report,
) -> Target:
    (y, noise, weight, side), latent = column, is_latent(settings, column)
    why, written, unit, typical = exclusion_codes(y, weight), y, 1.0, 1.0
    if latent:
        check_latent(settings, column, why == 0)
    if FAMILIES[settings.likelihood].link.name != "identity":
        settings = settings.with_small_pool()
    if weight is not None:
        typical = float(weight[why == 0].mean())
        # A learned nugget has bounds, which suit weights near 1.
        if settings.nugget is None and not latent:
            unit = _WEIGHT_STEP ** round(np.log(np.median(weight[why == 0])) / np.log(_WEIGHT_STEP))
    if settings.transform is not None:
        y, noise = TRANSFORMS[settings.transform].apply(np.where(why, 1.0, y), noise)
    if weight is not None and unit != 1:
        weight, noise = weight / unit, None if noise is None else noise / unit
    problem = Problem(X, y, noise, weight, groups, settings).without(why < 0)
    report("gross errors")
    if settings.sets_aside_outliers and FAMILIES[settings.likelihood].link.name == "identity":
        gross = find_outliers(problem.X, problem.y, written[why == 0], settings.categorical)
        why[why == 0], problem = OUTLIER * gross, problem.without(gross)
    report("kernel and structure")
    noise_model = extremes = None
    if latent:
        target = _fit_latent(problem, None if side is None else side[why == 0], dispatcher, report)
    else:
        problem, noise_model = _with_noise_model(problem, dispatcher)
        found = _select_model(problem, dispatcher, report)
        if (extreme := found.extreme) is not None and extreme.any():
            extremes = merge(Observations(problem.X[extreme], problem.y[extreme]))[0]
            why[why == 0], problem = EXTREME * extreme, problem.without(extreme)
        report("calibration")
        target = _completed(problem, found, len(y), dispatcher)
    limit, learns_noise = np.inf, settings.nugget is None and noise is None and not latent
    if settings.transform is not None:
        widest = TRANSFORMS[settings.transform].widest  # censoring hides much of y's own variance
        limit = widest if latent else min(float(np.var(problem.y)), widest)
    target = replace(
        target,
        numbers=target.numbers.around(why, X),
        weight_unit=unit,
        extremes=extremes and Observations(extremes.X, extremes.y),
        noise_model=noise_model,
        step=_step_of(written[why == 0], target) if learns_noise else 0.0,
        typical_weight=typical,
        variance_limit=limit,
    )
    return with_bumps(target, settings.categorical, dispatcher)


def _fit_latent(
    problem: Problem, side: Floats | None, dispatcher: Dispatcher, report: Report
) -> Target:
    problem, found, pseudo = select_latent_model(problem, side, dispatcher, report)
    report("calibration")
    errors = [] if pseudo.errors is None else pseudo.errors.tolist()
    named = dict(zip(pseudo.learned, errors, strict=False))
    response = Response(pseudo.family, named, pseudo.is_settled)
    target = replace(_completed(problem, found, len(problem.y), dispatcher), response=response)
    if not (problem.settings.calibrate and found.scaled.learnable):
        return target
    hidden = found.learned.to_hold_out(target.model, problem.settings.seed, LATENT_ROWS)
    return recalibrated(target, pseudo.data, *hidden, dispatcher)


def _step_of(y: Floats, target: Target) -> float:
    """To which y was rounded. Contours have whole steps too, but no jumps between neighbours."""
    step, largest = rounding_step(y), target.largest_error
    on_contours = target.model.has_voids and target.transform is None and 0 < largest < step / 4
    return 0.0 if on_contours else step


def _with_noise_model(problem: Problem, dispatcher: Dispatcher) -> tuple[Problem, Target | None]:
    """Stochastic kriging: a GP of the log variances among copies gives each row its weight."""
    settings, weight = problem.settings, problem.weight
    if not (settings.follows_replicates and problem.noise is None):
        return problem, None
    y = OutputUnits.of(problem.y, centred=True).apply(problem.y)
    rows, distinct = merge(Observations.weighted(np.ascontiguousarray(problem.X), y, None, weight))
    halves = (rows.filled("count") - 1) / 2 * (rows.filled("spread") > 0)
    if 2 * halves.sum() < _FEWEST_COPIES * len(halves):
        return problem, None
    own, halves = rows.take(np.flatnonzero(halves)), halves[halves > 0]
    logs = np.log(own.filled("spread")) - special.digamma(halves)  # unbiased, but for a constant
    settings = replace(settings, local_nugget=False)
    plain = replace(settings, transform=None, keep_outliers=True, calibrate=False)
    plain = replace(plain, regressor=None, linear=False, seeks_baseline=False)
    column = logs - logs.mean(), special.polygamma(1, halves), None, None
    model = fit_target(own.X, column, None, plain, dispatcher, lambda _: None)
    relative = local_noise_factor(model, rows.X, dispatcher)[distinct]
    weight = (1.0 if weight is None else weight) / relative
    return replace(problem, weight=weight, settings=settings), model


def _select_model(problem: Problem, dispatcher: Dispatcher, report: Report) -> SelectedModel:
    """As `select_model`, for what any regressor of the user's leaves."""
    settings = problem.settings
    if settings.regressor is None:
        return select_model(problem, dispatcher, report)
    columns, data = settings.frame_columns, (problem.X, problem.y, problem.groups)
    baseline, fitted = cross_fit(settings.regressor, columns, *data, settings.seed, problem.weight)
    found = select_model(replace(problem, y=problem.y - fitted), dispatcher, report)
    fitted = fitted if found.extreme is None else fitted[~found.extreme]
    return replace(found, baseline=baseline, fitted=fitted)


def _completed(problem: Problem, found: SelectedModel, rows: int, dispatcher: Dispatcher) -> Target:
    """With guards, patches and a calibration, if wanted. `rows` counts those set aside too."""
    settings, scaled, learned = problem.settings, found.scaled, found.learned
    model, lengths = learned.model(settings, scaled.classic, dispatcher)
    inputs, categorical = replace(scaled.inputs, lengths=lengths), settings.categorical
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
    if not settings.all_fixed:
        model = guarded(target, (learned.estimates or learned.choice.finalist).kernel, categorical)
    if settings.patches:
        model = learned.with_patches(model, settings.seed, dispatcher)
    target = replace(target, model=model)
    if settings.latent or not (settings.calibrate and scaled.learnable):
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


def guarded(target: Target, kernel: Kernel, categorical: Ints) -> LocalModel:
    """Its model, with guards. `kernel` is that of y."""
    rows, columns = target.own_rows, categorical.tolist()
    site = target.inputs.restore(rows.X[:1])
    site[:, categorical] = UNSEEN
    unseen = dict(zip(columns, target.inputs.apply(site)[0, categorical].tolist(), strict=True))
    guards = Guards.of(rows, open_columns(target.baseline, categorical))
    guards = replace(guards, novelties=novelties(target.model, kernel, unseen))
    return replace(target.model, guards=guards)


def _refitted_residuals(problem: Problem, target: Target, seen: Ints, sites: Ints) -> Floats:
    """In the model's units and row numbers."""
    assert isinstance(target.baseline, UserBaseline)
    X, y, first = problem.X, problem.y, target.numbers.first_row
    sites = sites if first is None else first[sites]
    rows = np.isin(target.numbers.distinct(np.arange(len(y))), seen)
    fitted = target.baseline.refitted(X, y, problem.weight, rows).mean(X[sites])
    return target.output.apply(target.numbers.means(y, sites) - fitted)
