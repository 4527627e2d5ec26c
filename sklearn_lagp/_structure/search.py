"""Forward selection of kernel terms, warps, rotations, lines and cycles, under a BIC penalty."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from .._gp.data import TrainingData
from .._gp.kernel import Kernel
from .._inputs.factorial import factors, least_theta
from .._inputs.units import InputUnits
from .._learning import categories
from .._learning.fisher import Fit, tune
from .._learning.kernel_search import best_smoothness, first_that_pays, with_second_scale
from .._learning.layout import Layout
from .._learning.ordering import OrderedRows
from .._learning.parameter_space import ParameterSpace
from .._learning.settings import Settings
from .._types import Floats
from .baseline import Regression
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
FEWEST_ROWS = 20  # with fewer, the penalty does not guard against chance


@dataclass(frozen=True, eq=False)
class Structure:
    """What the search selected: the coordinates, the tuned kernel, and any baseline."""

    units: InputUnits
    fit: Fit  # in those units
    layout: Layout
    regressors: Regressors
    baseline: Regression | None = None
    angle_errors: Floats = field(default_factory=lambda: np.empty(0))  # as in `Estimates`
    period_errors: Floats = field(default_factory=lambda: np.empty(0))


class FirstFit(NamedTuple):
    fit: Fit
    ordered: OrderedRows  # without the rows whose inputs are wild
    layout: Layout
    regressors: Regressors


@dataclass(frozen=True, eq=False)
class StructureSearch:
    """Selects whatever structure the settings leave open, on the distinct rows."""

    X: Floats  # in the user's units
    ordered: OrderedRows  # in `units`
    units: InputUnits
    y_width: float
    settings: Settings

    def first(self, starts: list[Kernel], space: ParameterSpace) -> FirstFit:
        """One kernel, with any terms for categories that pay."""
        X, settings, categorical = self.X, self.settings, self.settings.categorical
        standard, layout = InputUnits.standard(X), layout_of(self.ordered, settings)
        Z, tame = standard.apply(X), ~standard.are_wild(X)
        Z[:, categorical] = 0
        Z = self.ordered.rows.X if np.array_equal(Z, self.ordered.rows.X) else Z  # to save memory
        ordered = replace(self.ordered, voids=layout.has_voids and not settings.all_fixed)
        ordered = ordered.among(tame) if tame.mean() > 0.5 else ordered
        regressors = Regressors(standard, Z, np.arange(X.shape[1] * settings.linear))
        fit = tune(replace(ordered.likelihood(), features=regressors.table), starts, space)
        if ordered.groups is not None:
            fit = tune(fit.likelihood.among_groups(fit.kernel, ordered.groups), starts, space)
        if settings.formula is None and 0 < len(categorical) < X.shape[1]:
            fit = first_that_pays(fit, [categories.with_categories(fit.kernel, categorical)])
        return FirstFit(fit, ordered, layout, regressors)

    def run(self, first: FirstFit) -> Structure:
        X, settings, categorical = self.X, self.settings, self.settings.categorical
        (fit, ordered, layout, regressors), space = first, first.fit.space
        sample, enough = ordered.order[::-1][:_ROWS], len(ordered.order) >= FEWEST_ROWS
        Z = regressors.Z
        seeks_terms = settings.seeks_terms and enough
        place = categories.station_columns(X) if seeks_terms and settings.is_numeric else None
        smooth = fit = best_smoothness(fit) if settings.any_smoothness else fit

        units = self.units
        if settings.seeks_warps and enough:
            warps, fit = find_warps(X, fit, categorical, categorical if place is None else place)
            units = InputUnits.standard(X, warps, categorical) if warps else units
        if settings.seeks_baseline and enough:
            y, region = ordered.rows.y[sample], _region(Z, sample[0]) if len(X) > _ROWS else None
            regressors, fit = regressors.with_cycles(fit, find_cycles(Z[sample], y, region))
            y = (
                y
                if (table := regressors.table) is None
                else ols_residuals(table[sample], y - y.mean())
            )
            regressors, fit = regressors.with_lines(fit, straight_columns(Z[sample], y))
        may_turn = settings.seeks_warps and enough and place is None
        angles = np.empty(0)
        if may_turn and len(factors(X)) <= _MOST_FACTORS and (turned := find_rotation(fit)):
            units, fit = replace(units, rotation=turned[0]), turned[1]
            angles = angle_errors(fit, turned[0].columns)

        rows = fit.likelihood.rows
        if units is not self.units:
            layout = layout_of(replace(self.ordered, rows=rows), settings)
            fit = replace(fit, space=replace(space, least_theta=least_theta(rows.X)))
        if settings.is_numeric and settings.learn_scales:
            layout = layout.with_clearest_voids(
                fit.kernel.theta, ordered.order, np.random.default_rng(1)
            )
        if place is not None:
            fit = first_that_pays(fit, [categories.with_station_effects(fit.kernel, place)])
            fit = first_that_pays(fit, [categories.space_by_time(fit.kernel, place)])
            smooth = fit = best_smoothness(fit) if fit is not smooth else fit
        if seeks_terms and layout.has_voids:  # elsewhere a trend serves as the second scale
            fit = with_second_scale(fit)
            regressors, fit = (regressors, fit) if settings.linear else regressors.pruned(fit)
        if settings.any_smoothness and fit is not smooth:
            fit = best_smoothness(fit)

        periods, baseline = regressors.period_errors(fit), None
        if settings.formula is not None:
            periods = circle_errors(fit, settings.formula, units, X)
        if regressors.table is not None:
            baseline = regressors.baseline(fit, replace(ordered, rows=rows), self.y_width)
        return Structure(units, fit, layout, regressors, baseline, angles, periods)


def layout_of(ordered: OrderedRows, settings: Settings) -> Layout:
    """Rows on a circle, or of one category, would seem a line. So those columns do not count."""
    Z = ordered.rows.X
    if not settings.is_numeric:
        Z = Z[:, : settings.columns].copy()
        Z[:, settings.categorical] = 0
    data, rng = TrainingData.of_points(Z), np.random.default_rng(0)
    if settings.all_fixed:
        return Layout(data, ordered.groups)
    return Layout.of(data, ordered.groups, ordered.order, rng)


def _region(Z: Floats, centre: int) -> Floats:
    """The rows around one of them. A sample would hide a grid."""
    distance = np.concatenate(
        [np.abs(part - Z[centre]).max(axis=1) for part in np.array_split(Z, len(Z) // _ROWS)]
    )
    return np.unique(Z[np.argpartition(distance, _REGION_ROWS)[:_REGION_ROWS]], axis=0)
