"""Selects one response's structure, kernel and trend: the part of a fit that is cached."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._inputs.factorial import coarse_columns
from .._learning import Learned
from .._learning.cache import cached
from .._learning.finalists import Finalist
from .._learning.fisher import evaluate
from .._learning.formula_space import FormulaSpace
from .._learning.holdouts import HoldOut, hold_out
from .._learning.ordering import EXACT_ROWS
from .._learning.selection import trial_model
from .._parallel import Dispatcher
from .._structure.additive import AdditiveFit
from .._structure.baseline import Baseline
from .._structure.extremes import find_extremes
from .._structure.lines_and_cycles import plain_slopes
from .._structure.search import FEWEST_ROWS, FirstFit, Structure, StructureSearch, layout_of
from .._trends import ExactTrend
from .._types import Flags, Floats, Ints
from ..search import ExhaustiveALCSearch, FisherSearch, NearestNeighborSearch
from .problem import Problem, ScaledProblem
from .progress import Report

#: On which an additive trend is compared with the model: at first, and then if it is near.
_COMPARED_ROWS = (100, 1000)
_ROUNDS = 3  # of looking for extreme rows: the largest hide the smaller
_FEW_COLUMNS = 5  # an exact GP in so few is about as accurate, and its intervals are better


@dataclass(frozen=True, eq=False)
class SelectedModel:
    """The chosen structure, kernel and trend, before local theta and calibration."""

    scaled: ScaledProblem  # what the baseline leaves
    learned: Learned
    baseline: Baseline | None = None
    fitted: Floats | None = None  # the baseline's values at the rows
    extreme: Flags | None = None  # the problem's rows that all the above is without


def select_model(problem: Problem, dispatcher: Dispatcher, report: Report) -> SelectedModel:
    settings, scaled = problem.settings, problem.scaled(problem.y)
    if not problem.has_much_to_learn(scaled):
        return unlearned(problem, scaled)

    def afresh() -> SelectedModel:
        rest, own, extreme = problem, scaled, np.zeros(len(problem.y), dtype=bool)
        search, first = start(rest, own)
        for _ in range(_ROUNDS * settings.sets_aside_outliers):
            rows = find_extremes(own.ordered.rows, own.ordered.order, first.fit.kernel)
            flags = np.isin(own.numbers.labels(len(own.ordered.order)), rows)
            if (
                not len(rows)
                or not (without := rest.without(flags).scaled(rest.y[~flags])).learnable
            ):
                break
            extreme[~extreme], rest, own = flags, rest.without(flags), without
            search, first = start(rest, own)
        structure = search.run(first)
        del first  # which may hold an index of all the rows
        found = finish(rest, own, structure, dispatcher, report)
        del structure
        if (additive := _additive(rest, found, dispatcher)) is not None:
            plain = replace(rest, settings=replace(settings, warp=False, seeks_baseline=False))
            left = plain.scaled(rest.y - additive[1], own)
            search, first = start(plain, left)
            found = finish(plain, left, search.run(first), dispatcher, report)
            found = replace(found, baseline=additive[0], fitted=additive[1])
        return replace(found, extreme=extreme)

    search, rows = settings.search.stand_in(), len(scaled.ordered.rows.y)
    if type(search) not in (ExhaustiveALCSearch, FisherSearch, NearestNeighborSearch):
        return afresh()  # what a user's search depends on is not known
    # The exact GP of a few rows does not depend on the size of designs either.
    alone = rows <= EXACT_ROWS and problem.groups is None and settings.suits_exact_gp(rows)
    theta = None if scaled.space.theta else settings.inference.first_theta(scaled.classic)
    told = vars(settings) | dict.fromkeys(
        ["stage", "patches", "calibrate", "regressor", "named_search"]
    )
    told |= {"inference": theta, "search": search, "n": 0 if alone else settings.n}
    return cached(vars(problem) | {"settings": told}, afresh)


def unlearned(problem: Problem, scaled: ScaledProblem) -> SelectedModel:
    """With nothing to tune."""
    settings = problem.settings
    baseline = plain_slopes(problem.X, problem.y) if settings.linear else None
    fitted = None if baseline is None else baseline.mean(problem.X)
    scaled = scaled if fitted is None else problem.scaled(problem.y - fitted, scaled)
    learned = Learned.fixed(scaled.ordered, Finalist(scaled.starts(settings)[0]))
    return SelectedModel(scaled, learned, baseline, fitted)


def start(problem: Problem, scaled: ScaledProblem) -> tuple[StructureSearch, FirstFit]:
    settings, rows = problem.settings, scaled.numbers.first_row
    X = np.asarray(problem.X if rows is None else problem.X[rows], np.float64)
    search = StructureSearch(X, scaled.ordered, scaled.inputs, scaled.output.width, settings)
    return search, search.first(scaled.starts(settings), scaled.space)


def finish(
    problem: Problem, first: ScaledProblem, found: Structure, dispatcher: Dispatcher, report: Report
) -> SelectedModel:
    """Chooses how to predict under the structure that was `found`."""
    settings, scaled, y = problem.settings, first, problem.y
    report("trend and finalists")
    fit, baseline, layout = found.fit, found.baseline, found.layout
    fitted = None if baseline is None else baseline.mean(problem.X)
    held = isinstance(fit.space, FormulaSpace) and fit.space.holds_a_variance(fit.kernel)
    if held or baseline is not None or found.units is not first.inputs:
        y = y if baseline is None or fitted is None else baseline.residuals(problem.X, y, fitted)
        scaled = problem.scaled(y, replace(first, inputs=found.units), held)
        rows, ratio = scaled.ordered.rows, first.output.width / scaled.output.width
        likelihood = replace(fit.likelihood, rows=rows, features=None)
        if len(rows.y) != len(first.ordered.rows.y):  # the new units merged rows, or parted them
            likelihood, layout = scaled.ordered.likelihood(), layout_of(scaled.ordered, settings)
        kernel = replace(fit.kernel, variance=fit.kernel.variance * ratio**2)
        moved = evaluate(likelihood.under(kernel), kernel, scaled.space)
        fit = replace(moved, converged=fit.converged)
    learned = Learned.of(fit, scaled.ordered, layout, settings, dispatcher)
    assert learned.estimates is not None
    estimates = replace(
        learned.estimates, angle_errors=found.angle_errors, period_errors=found.period_errors
    )
    return SelectedModel(scaled, replace(learned, estimates=estimates), baseline, fitted)


def _additive(
    problem: Problem, found: SelectedModel, dispatcher: Dispatcher
) -> tuple[Baseline, Floats] | None:
    """An additive trend and its values at the rows, if that alone surely beats the model."""
    settings, learned, scaled = problem.settings, found.learned, found.scaled
    # Rows held out alone say nothing of how it does in voids, or between a column's few levels.
    open_to = settings.seeks_baseline and settings.is_numeric and not learned.layout.has_voids
    open_to = open_to and all(len(each) < 3 for each in coarse_columns(problem.X).values())
    if isinstance(learned.choice.finalist.trend, ExactTrend) and settings.columns <= _FEW_COLUMNS:
        return None
    if not (open_to and len(learned.tuned) >= FEWEST_ROWS and AdditiveFit.suits(problem.X)):
        return None
    model = trial_model(learned.choice.finalist, learned.ordered, learned.data, settings)

    def squares(count: int) -> tuple[Ints, Floats]:
        sample = HoldOut.at(model.data, learned.ordered.tuning[-count:])
        return sample.rows, (hold_out(model, sample, dispatcher).error * scaled.output.width) ** 2

    noise = problem.noise
    if problem.weight is not None:
        noise = (1.0 if noise is None else noise) / problem.weight
    rows = scaled.training_rows(learned.ordered.order)
    additive = AdditiveFit(problem.X, problem.y, noise, rows)
    if additive.least_error**2 > 1.5 * squares(_COMPARED_ROWS[0])[1].mean():
        return None
    additive.smooth()
    (baseline, fitted), (rows, own) = additive.baseline(), squares(_COMPARED_ROWS[1])
    left = problem.y - fitted
    change = own - scaled.numbers.means(left - left.mean(), scaled.training_rows(rows)) ** 2
    # By Schwarz's penalty on a smoothing parameter for each column, and by a standard error.
    count = len(learned.tuned)
    penalty = -np.expm1(-problem.X.shape[1] * np.log(count) / count) * own.sum()
    return (baseline, fitted) if change.sum() > max(penalty, np.hypot.reduce(change)) else None
