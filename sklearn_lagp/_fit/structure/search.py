"""Forward selection of kernel terms, warps, rotations, lines and cycles, under a BIC penalty."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._baselines.base import Regression
from ..._data.dataset import Dataset
from ..._data.factorial import factors, least_theta
from ..._data.units import InputUnits
from ..._gp.terms import SAME, Factor, Term
from ..._types import Floats
from ..kernel.fisher import tune
from ..kernel.search import (
    best_smoothness,
    first_that_pays,
    isotropic_unless_it_pays,
    with_level,
    with_second_scale,
)
from ..kernel.vecchia import VecchiaLikelihood
from ..problem import Problem
from ..settings import Settings
from ..validation.layout import layout_of
from .categories import space_by_time, station_columns, with_categories, with_station_effects
from .cycles import find_cycles, ols_residuals
from .lines_and_cycles import Regressors, straight_columns
from .periods import circle_errors
from .rotating import angle_errors, find_rotation
from .warping import find_warps

_ROWS = 10_000  # on which the cheap signs of structure are sought
_REGION_ROWS = 2000  # few of so many lie at the region's edge, on a line or in a plane
#: For a rotation. Held-out lines test one across a grid of boreholes. With more coarse columns,
#: nothing tests what it does between their levels.
_MOST_FACTORS = 2
_MARK_VARIANCE = 0.1  # of y's, before it is tuned
FEWEST_FOR_STRUCTURE = 20  # with fewer, the penalty does not guard against chance


class StructureSearch:
    """Selects whatever structure the settings leave open, on the distinct rows.

    It starts with one kernel, and any terms for categories that pay. `run` does the rest.
    """

    def __init__(self, data: Dataset, problem: Problem, settings: Settings) -> None:
        self.problem, self.settings, self.units = problem, settings, problem.inputs
        rows, first = problem.ordered.rows, problem.numbers.first_row
        categorical = settings.categorical
        self.X = X = np.asarray(data.X if first is None else data.X[first], np.float64)
        standard, self.layout = InputUnits.standard(X), layout_of(problem.ordered, settings)
        Z, tame = standard.apply(X), ~standard.are_wild(X)
        Z[:, categorical] = 0
        Z = rows.X if np.array_equal(Z, rows.X) else Z  # to save memory
        self.regressors = Regressors(standard, Z, np.arange(X.shape[1] * settings.linear))
        self.baseline: Regression | None = None
        self.angle_errors = self.period_errors = np.empty(0)  # as in `Estimates`

        ordered = problem.ordered.with_gaps(self.layout.has_gaps and not settings.all_fixed)
        drops = 0.5 < tame.mean() < 1
        self.ordered = ordered.among(rows, tame[ordered.order]) if drops else ordered
        starts, space = problem.starts(settings), problem.space
        if settings.linear and space.separable:  # a slope fits two values; short ranges stick
            longer = np.where(((X.min(axis=0) == X) | (X.max(axis=0) == X)).all(axis=0), 0.03, 1)
            starts = [start.rescaled(longer) for start in starts]
        fit = tune(self.ordered.likelihood().with_features(self.regressors.table), starts, space)
        if rows.groups is not None:
            fit = tune(fit.likelihood.among_groups(fit.kernel, rows.groups), starts, space)
        given = categorical[: len(categorical) - len(settings.marks)]
        if settings.formula is None and len(given) and len(categorical) < X.shape[1]:
            fit = first_that_pays(fit, [with_categories(fit.kernel, given)])
        if settings.marks and not settings.formula:  # no penalty: the noise may yet shrink
            ratios, share = np.eye(X.shape[1])[settings.marks], _MARK_VARIANCE / fit.kernel.variance
            terms = [*fit.kernel.terms, *(Term(share, (Factor(SAME, each),)) for each in ratios)]
            fit = tune(fit.likelihood, [fit.kernel.with_terms(terms)], fit.space)
        self.fit = fit

    def run(self) -> StructureSearch:
        X, order = self.X, self.ordered.order
        settings, categorical = self.settings, self.settings.categorical
        fit, units, layout, regressors = self.fit, self.units, self.layout, self.regressors
        sample, enough, Z = order[::-1][:_ROWS], len(order) >= FEWEST_FOR_STRUCTURE, regressors.Z
        seeks_terms, seeks_warps = settings.seeks_terms and enough, settings.seeks_warps and enough
        place = station_columns(X) if seeks_terms and settings.is_numeric else None
        smooth = fit = best_smoothness(fit) if settings.any_smoothness else fit

        if seeks_warps:
            warps, fit = find_warps(X, fit, categorical, categorical if place is None else place)
            units = InputUnits.standard(X, warps, categorical) if warps else units
        if settings.seeks_baseline and enough:
            y = fit.likelihood.rows.y[sample]
            region = _region(Z, sample[0]) if len(X) > _ROWS else None
            regressors, fit = regressors.with_cycles(fit, find_cycles(Z[sample], y, region))
            if (table := regressors.table) is not None:
                y = ols_residuals(table[sample], y - y.mean())
            regressors, fit = regressors.with_lines(fit, straight_columns(Z[sample], y))
        may_turn = seeks_warps and place is None and len(factors(X)) <= _MOST_FACTORS
        if may_turn and (turned := find_rotation(fit)):
            units, fit = replace(units, rotation=turned[0]), turned[1]
            self.angle_errors = angle_errors(fit, turned[0].columns)

        if units is not self.units:
            layout = layout_of(self.problem.ordered.among(fit.likelihood.rows), settings)
            least = least_theta(fit.likelihood.rows.X)
            fit = replace(fit, space=replace(fit.space, least_theta=least))
        if settings.is_numeric and settings.learn_scales:
            layout = layout.with_clearest_gaps(fit.kernel.theta, order, np.random.default_rng(1))
        # Along lines, a row's nearest rows hardly show the scales across, so a tie proves nothing.
        blind = layout.has_gaps and isinstance(fit.likelihood, VecchiaLikelihood)
        if settings.open_scaling and enough and units.rotation is None and not blind:
            fit = isotropic_unless_it_pays(fit)
        if place is not None:
            fit = first_that_pays(fit, [with_station_effects(fit.kernel, place)])
            fit = first_that_pays(fit, [space_by_time(fit.kernel, place)])
            smooth = fit = best_smoothness(fit) if fit is not smooth else fit
        if seeks_terms and layout.has_gaps:  # elsewhere a trend serves as the second scale
            fit = with_level(with_second_scale(fit))
            regressors, fit = (regressors, fit) if settings.linear else regressors.pruned(fit)
        if settings.any_smoothness and fit is not smooth:
            fit = best_smoothness(fit)

        self.fit, self.units, self.layout, self.regressors = fit, units, layout, regressors
        self.period_errors = regressors.period_errors(fit)
        if settings.formula is not None:
            self.period_errors = circle_errors(fit, settings.formula, units, X)
        if regressors.table is not None:
            self.fit_baseline()
        return self

    def fit_baseline(self) -> Regression:
        self.baseline = self.regressors.baseline(self.fit, self.ordered, self.problem.output.width)
        return self.baseline


def _region(Z: Floats, centre: int) -> Floats:
    """The rows around one of them. A sample would hide a grid."""
    parts = np.array_split(Z, len(Z) // _ROWS)
    distance = np.concatenate([np.abs(part - Z[centre]).max(axis=1) for part in parts])
    return np.unique(Z[np.argpartition(distance, _REGION_ROWS)[:_REGION_ROWS]], axis=0)
