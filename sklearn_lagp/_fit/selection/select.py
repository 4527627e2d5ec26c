"""Selects one response's structure, kernel and trend: the part of a fit that is cached."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..._baselines.additive import AdditiveFit
from ..._baselines.base import Baseline
from ..._baselines.regressor import cross_fit
from ..._data.dataset import Dataset
from ..._data.factorial import coarse_columns
from ..._gp.data import TrainingData
from ..._model.diagnostics import Estimates
from ..._parallel import thread_map
from ..._predictors.pointwise import ExactPredictor
from ..._types import Flags, Floats, Ints
from ...search import SEARCHES
from ..assemble import Candidate
from ..cache import cached
from ..kernel.fisher import evaluate
from ..kernel.formula_space import FormulaSpace
from ..kernel.ordering import EXACT_ROWS
from ..outliers.extremes import find_extremes
from ..problem import Problem
from ..settings import Settings
from ..structure.lines_and_cycles import plain_slopes
from ..structure.search import FEWEST_FOR_STRUCTURE, StructureSearch
from ..validation.folds import folds_like
from ..validation.held_out import LeaveOneOut
from ..validation.layout import Layout, layout_of
from .candidates import candidates_of
from .choice import Choice, Losses, trial

#: On which an additive trend is compared with the model: at first, and then if it is near.
_COMPARED_ROWS = (100, 1000)
_ROUNDS = 3  # of looking for extreme rows: the largest hide the smaller
_FEW_COLUMNS = 5  # an exact GP in so few is about as accurate, and its intervals are better
#: The settings that have no say in a selection.
_LATER: tuple[str, ...] = ("patches", "calibrate", "regressor", "observation", "report")
_LATER += ("named_search", "automatic")


@dataclass(eq=False)
class Selection:
    """The chosen structure, kernel and trend, before local theta and calibration."""

    problem: Problem  # of what the baseline leaves
    choice: Choice
    baseline: Baseline | None = None
    fitted: Floats | None = None  # the baseline's values at the rows
    estimates: Estimates | None = None
    extreme: Flags | None = None  # the rows that all the above is without


def select_model(data: Dataset, settings: Settings) -> Selection:
    if settings.regressor is None:
        return _cached(data, settings)
    baseline, fitted = cross_fit(settings.regressor, settings.frame_columns, data, settings.seed)
    left = _cached(data.with_y(data.y - fitted), settings)
    fitted = fitted if left.extreme is None else fitted[~left.extreme]
    return replace(left, baseline=baseline, fitted=fitted)


def _cached(data: Dataset, settings: Settings) -> Selection:
    problem, method = Problem.of(data, settings), settings.method
    if not problem.has_much_to_learn:
        return unlearned(data, problem, settings)
    search, rows = method.search.stand_in(), len(problem.ordered.order)
    if type(search) not in SEARCHES.values():
        return _select(data, problem, settings)  # what a user's search depends on is not known
    # The exact GP of a few rows does not depend on the size of designs either.
    exact = rows <= EXACT_ROWS and data.groups is None and settings.suits_exact_gp(rows)
    theta = None if problem.space.theta else method.inference.first_theta(problem.classic)
    told = vars(settings) | dict.fromkeys(_LATER) | {"dispatcher": settings.dispatcher.device}
    told["method"] = theta, search, 0 if exact else method.n
    return cached((vars(data), told), partial(_select, data, problem, settings))


def _select(data: Dataset, problem: Problem, settings: Settings) -> Selection:
    search, extreme = StructureSearch(data, problem, settings), np.zeros(len(data.y), dtype=bool)
    for _ in range(_ROUNDS * settings.sets_aside_outliers):
        ordered = search.problem.ordered
        rows = find_extremes(ordered.rows, ordered.order, search.fit.kernel)
        flags = np.isin(search.problem.numbers.labels(len(ordered.order)), rows)
        if not (len(rows) and (problem := Problem.of(data.without(flags), settings)).learnable):
            break
        extreme[~extreme], data = flags, data.without(flags)
        search = StructureSearch(data, problem, settings)
    problem, given = search.problem, (data, search.run(), settings)
    steps: list[Any] = [partial(each, *given) for each in (choose_model, _additive_rival)]
    selection: Selection
    selection, rival = thread_map(lambda step: step(), steps)
    del search, given, steps  # which may hold an index of all the rows
    if rival is not None and (additive := _additive(data, selection, rival, settings)):
        plain = replace(settings, warp=False, seeks_baseline=False)
        left = data.with_y(data.y - additive[1])
        search = StructureSearch(left, Problem.of(left, plain, problem), plain)
        selection = choose_model(left, search.run(), plain)
        selection.baseline, selection.fitted = additive
    selection.extreme = extreme
    return selection


def unlearned(data: Dataset, problem: Problem, settings: Settings) -> Selection:
    """With nothing to tune."""
    baseline = fitted = None
    if settings.linear:
        numeric = ~np.isin(np.arange(settings.columns), settings.categorical)
        fitted = (baseline := plain_slopes(data.X * numeric, data.y)).mean(data.X)
        output = problem.output if settings.latent else None
        problem = Problem.of(data.with_y(data.y - fitted), settings, problem, output=output)
    ordered, candidate = problem.ordered, Candidate(problem.starts(settings)[0])
    indexed = TrainingData.of(ordered.rows, ordered.constant_mean)
    choice = Choice(candidate, ordered, indexed, Layout(indexed, ordered.rows.groups))
    return Selection(problem, choice, baseline, fitted)


def choose_model(
    data: Dataset, structure: StructureSearch, settings: Settings, losses: Losses | None = None
) -> Selection:
    """Under the structure that was found. `losses` takes the numbers of `data`'s rows."""
    settings.report("trend and candidates")
    fit, baseline, layout = structure.fit, structure.baseline, structure.layout
    problem, fitted = structure.problem, None
    held = isinstance(fit.space, FormulaSpace) and fit.space.holds_a_variance(fit.kernel)
    if held or baseline is not None or structure.units is not problem.inputs:
        if baseline is not None:
            data = data.with_y(baseline.residuals(data.X, data.y, fitted := baseline.mean(data.X)))
        first, output = problem, problem.output if settings.latent else None
        problem = Problem.of(data, settings, first, structure.units, output, held)
        if np.array_equal((rows := problem.ordered.rows).X, fit.likelihood.rows.X):
            problem.ordered.rows = rows = rows.at(fit.likelihood.rows.X)  # to save memory
        likelihood = fit.likelihood.with_rows(rows).with_features(None)
        if len(problem.ordered.order) != len(first.ordered.order):  # rows have merged, or parted
            likelihood, layout = problem.ordered.likelihood(), layout_of(problem.ordered, settings)
        ratio = first.output.width / problem.output.width
        kernel = fit.kernel.with_variance(fit.kernel.variance * ratio**2)
        fit = evaluate(likelihood.under(kernel), kernel, problem.space)
        fit.converged = structure.fit.converged

    # No seed has a say, so that a fit can be repeated.
    ordered = problem.ordered.with_gaps(layout.has_gaps and not settings.all_fixed)
    indexed = TrainingData.of(ordered.rows, ordered.constant_mean, like=layout.data)
    candidates, exact = candidates_of(fit, ordered, settings)
    tuned = np.zeros(len(ordered.order), dtype=bool)
    for scored in fit.likelihood.scored, *(each.scored for each in candidates):
        tuned[[] if scored is None else scored] = True
    required = max((each.trend.fitted_rows for each in candidates), key=len)
    folds = folds_like(layout, ordered.order, required, np.random.default_rng(0))
    choice = Choice(candidates[0], ordered, indexed, layout, tuned, folds)
    if len(candidates) > 1 or choice.candidate.is_local:
        # From the end of the order, where it is random; and those that have tuned nothing first.
        judged = ordered.tuning[::-1][np.argsort(tuned[ordered.tuning[::-1]], kind="stable")]
        own = losses and (lambda rows, moments: losses(problem.numbers.first(rows), moments))
        tuned[choice.compare(candidates, judged, settings, own)] = True
    fit = exact if choice.candidate.kind is ExactPredictor else fit
    choice.theta_bounds = fit.space.theta_scale_bounds(choice.candidate.kernel)
    estimates = fit.estimates(structure.angle_errors, structure.period_errors)
    return Selection(problem, choice, baseline, fitted, estimates)


def _additive_rival(
    data: Dataset, structure: StructureSearch, settings: Settings
) -> AdditiveFit | None:
    """Rows held out alone say nothing of how it does in gaps, or between a column's few levels."""
    numbers, order = structure.problem.numbers, structure.problem.ordered.order
    open_to = settings.seeks_baseline and settings.is_numeric and not structure.layout.has_gaps
    open_to = open_to and all(len(each) < 3 for each in coarse_columns(data.X).values())
    if not (open_to and len(order) >= FEWEST_FOR_STRUCTURE and AdditiveFit.suits(data.X)):
        return None
    if settings.suits_exact_gp(len(order)) and data.X.shape[1] <= _FEW_COLUMNS:
        return None
    noise = data.known_noise
    noise = 1 / data.weight if noise is None and data.weight is not None else noise
    return AdditiveFit(data.X, data.y, noise, numbers.first(order))


def _additive(
    data: Dataset, selection: Selection, additive: AdditiveFit, settings: Settings
) -> tuple[Baseline, Floats] | None:
    """An additive trend and its values at the rows, if that alone surely beats the model."""
    choice, numbers = selection.choice, selection.problem.numbers
    ordered, count, columns = choice.ordered, len(choice.ordered.order), data.X.shape[1]
    predictor = trial(choice.candidate, ordered.rows, choice.data, settings)

    def squares(count: int) -> tuple[Ints, Floats]:
        sample = LeaveOneOut.at(choice.data, ordered.tuning[-count:])
        error = sample.hold_out(predictor, settings.dispatcher).error
        return sample.rows, (error * selection.problem.output.width) ** 2

    if additive.least_error**2 > 1.5 * squares(_COMPARED_ROWS[0])[1].mean():
        return None
    additive.smooth()
    (baseline, fitted), (rows, own) = additive.baseline(), squares(_COMPARED_ROWS[1])
    left = data.y - fitted
    change = own - numbers.means(left - left.mean(), count)[rows] ** 2
    # By Schwarz's penalty on a smoothing parameter for each column, and by a standard error.
    penalty = -np.expm1(-columns * np.log(count) / count) * own.sum()
    return (baseline, fitted) if change.sum() > max(penalty, np.hypot.reduce(change)) else None
