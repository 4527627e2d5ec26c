"""Proposes straight lines and cycles, whose coefficients the likelihood profiles out."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ..._baselines.base import Cycle, Regression, features
from ..._data.units import WILD, InputUnits
from ..._parallel import thread_map
from ..._types import Floats, Ints
from ..kernel.fisher import Fit, evaluate, tune
from ..kernel.likelihood import Likelihood
from ..kernel.ordering import OrderedRows
from .cycles import ols_residuals

_LEAST_SHARE = 0.02  # of y's variance, that a column's slope must explain
_MOST_BEND = 0.03  # what its square, cube and products with the others may explain, against that
_ROWS = 10_000  # whose densities give the coefficients
_COARSEST = 4  # rows; all but the first two of them are scored
_RIDGE = np.arange(-2.0, 7.0, 2.0)  # steps toward a greater variance, in standard errors
_IGNORING = 1e-4  # a factor on a column's ratio under which the kernel next to ignores it


def straight_columns(Z: Floats, y: Floats) -> Ints:
    """Those whose own effect on y is sizeable, and close to a line."""
    tame, ones = Z.clip(-WILD, WILD), np.ones((len(Z), 1))
    table, straight = np.hstack([ones, tame]), []
    slopes = np.linalg.lstsq(table.T @ table, y @ table, 1e-10)[0]
    left, shares = y - table @ slopes, slopes[1:] ** 2 * tame.var(axis=0)
    # By generalised cross-validation: with few rows to spare, chance sets the slopes.
    predicts = left.var() < y.var() * max(1 - table.shape[1] / len(y), 0) ** 2
    sizeable = np.flatnonzero((shares > _LEAST_SHARE * y.var()) & predicts)
    for k in sizeable:
        bends = tame[:, k, None] * np.column_stack([tame[:, sizeable], tame[:, k] ** 2])
        bend = left.var() - ols_residuals(np.hstack([ones, tame[:, sizeable], bends]), left).var()
        bend -= left.var() * bends.shape[1] / len(y)  # so much is explained by chance
        if bend < _MOST_BEND * shares[k] and len(np.unique(Z[:, k])) > 2:
            straight.append(k)
    return np.array(straight, dtype=np.int64)


def plain_slopes(X: Floats, y: Floats) -> Regression:
    """By ordinary least squares, where the rows are too few for a likelihood."""
    units, columns = InputUnits.standard(X), np.flatnonzero(np.ptp(X, axis=0))
    Z = units.apply(X)[:, columns]
    slopes = np.linalg.lstsq(Z - Z.mean(axis=0), y - y.mean(), 1e-5)[0]
    box = np.array([Z.min(axis=0), Z.max(axis=0)])
    return Regression(units, columns, (), slopes, box, np.empty((len(columns), 0)))


def _pays(fit: Fit, part: slice, added: int) -> bool:
    """Whether some of the coefficients gain their penalty, by Wald's statistic."""
    white = np.linalg.lstsq(fit.coefficient_errors[part], fit.coefficients[part], None)[0]
    return bool(fit.loss - white @ white / 2 < fit.loss_to_beat(added))


def _errors_over_kernels(whole: Fit, tuned: Fit) -> Floats:
    """Its `coefficient_errors`, averaged over the posterior along the ridge of variance and range.

    Slopes take up part of a long range, which the likelihood hides unless they are integrated out.
    """
    root, kernel = tuned.estimates().errors, whole.kernel
    of_variance = root[-1 - len(kernel.terms) : -1].T @ [term.share for term in kernel.terms]
    ridge = (root @ of_variance / (np.linalg.norm(of_variance) or 1)).clip(-1, 1)
    parts, logs = [], []
    for start in (whole.space.within_bounds(kernel.moved(step * ridge)) for step in _RIDGE):
        fit = evaluate(whole.likelihood, start, whole.space, False)
        errors = fit.coefficient_errors * (fit.kernel.variance / start.variance) ** 0.5
        parts.append(np.vstack([errors.T, fit.coefficients - whole.coefficients]))
        logs.append(np.linalg.slogdet(errors)[1] - fit.loss)
    weighted = np.vstack(parts * np.sqrt(special.softmax(logs))[:, None, None])
    rows, learned = whole.likelihood.count, len(whole.coefficients) + len(root.T)
    flattery = rows / max(rows - learned, 1)  # the variance is estimated from what those leave
    return np.transpose(np.linalg.qr(weighted * flattery**0.5, mode="r"))


@dataclass(frozen=True, eq=False)
class Regressors:
    """A choice of lines and cycles, at the rows."""

    units: InputUnits
    Z: Floats  # the rows in those units
    columns: Ints
    cycles: tuple[Cycle, ...] = ()

    @property
    def table(self) -> Floats | None:
        table = features(self.Z.clip(-WILD, WILD), self.columns, self.cycles)
        return table if table.size else None

    def tuned(self, fit: Fit, beat: float = np.inf) -> Fit:
        """From the old kernel, and from one that ignores the straight columns.

        A column that matters to the kernel hides its own slope.
        """
        starts, straight = [fit.kernel], np.isin(np.arange(self.Z.shape[1]), self.columns)
        if straight.any() and fit.space.separable:
            starts.append(fit.kernel.rescaled(np.where(straight, _IGNORING**0.5, 1.0)))
        likelihood = fit.likelihood.with_features(self.table)
        fits = thread_map(lambda start: tune(likelihood, [start], fit.space, beat, 3), starts)
        return min(fits, key=lambda each: each.loss)

    def with_cycles(self, fit: Fit, cycles: list[Cycle]) -> tuple[Regressors, Fit]:
        """With the strongest that pay. A period counts twice, as it is the best of very many.

        They are tried together, since a kernel that follows one cycle can follow them all.
        """
        for count in range(len(cycles), 0, -1):
            more = replace(self, cycles=tuple(cycles[:count]))
            sizes = [2 * len(cycle.harmonics) for cycle in more.cycles]
            beat = fit.loss_to_beat(sum(sizes) + 2 * count)
            trial = more.tuned(fit, beat)
            if trial.loss < beat and _pays(trial, slice(-sizes[-1], None), sizes[-1] + 2):
                return more, trial
        return self, fit

    def with_lines(self, fit: Fit, columns: Ints) -> tuple[Regressors, Fit]:
        """With those whose slopes pay.

        The loss alone would not show it, since a kernel of great variance can pass for a line.
        """
        while len(columns):
            more = replace(self, columns=columns)
            if (trial := more.tuned(fit, fit.loss)).loss >= fit.loss:
                break
            if len(sure := more._sure_columns(trial)) == len(columns):
                return more, trial
            columns = sure
        return self, fit

    def _sure_columns(self, fit: Fit) -> Ints:
        """Each pays for its slope, and for the variance and the range that move with that."""
        return self.columns[[_pays(fit, slice(k, k + 1), 3) for k in range(len(self.columns))]]

    def pruned(self, fit: Fit) -> tuple[Regressors, Fit]:
        """Without the lines that no longer pay under this kernel."""
        fewer = replace(self, columns=self._sure_columns(fit))
        return (self, fit) if len(fewer.columns) == len(self.columns) else (fewer, fewer.tuned(fit))

    def period_errors(self, fit: Fit) -> Floats:
        errors = []
        for cycle in self.cycles:

            def stretched(by: float, cycle: Cycle = cycle) -> Likelihood:
                new = cycle.with_period(cycle.period * np.exp(by))
                cycles = tuple(new if each is cycle else each for each in self.cycles)
                return fit.likelihood.with_features(replace(self, cycles=cycles).table)

            turns = np.ptp(self.Z[:, cycle.column].clip(-WILD, WILD)) / cycle.period
            errors.append(fit.standard_error(stretched, 0.02 / turns / cycle.harmonics.max()))
        return np.array(errors)

    def baseline(self, fit: Fit, ordered: OrderedRows, y_width: float) -> Regression:
        """By generalised least squares under the fit's kernel, on more rows than tuned that."""
        if not (varies := np.ptp(self.Z, axis=0)[self.columns] > 0).all():  # categories do not
            return replace(self, columns=self.columns[varies]).baseline(fit, ordered, y_width)

        def fitted(rows: OrderedRows, count: int | None = None) -> Fit:
            # Under a long range, the few rows that span the data say most about a slope.
            likelihood = rows.likelihood(count, coarsest=_COARSEST).with_features(self.table)
            return evaluate(likelihood.under(fit.kernel), fit.kernel, fit.space, False)

        ordered = ordered.among(fit.likelihood.rows)
        whole, lines = fitted(replace(ordered, reserves=False), _ROWS), len(self.columns)
        errors = (_errors_over_kernels(whole, fit) if lines else whole.coefficient_errors)[:lines]
        if lines and len(ordered.order) > 8 * len(whole.coefficients):
            # As far as parts of the data disagree about the slopes, they may not carry on.
            along = self.Z[ordered.order][:, self.columns] @ whole.coefficients[:lines]
            halves = np.array_split(np.argsort(along, kind="stable"), 2)
            low, high = (fitted(ordered.among(ordered.rows, np.sort(h))) for h in halves)
            errors = np.column_stack([errors, (high.coefficients - low.coefficients)[:lines]])
        box = np.array([self.Z.min(axis=0), self.Z.max(axis=0)])[:, self.columns].clip(-WILD, WILD)
        coefficients, errors = whole.coefficients * y_width, errors * y_width
        return Regression(self.units, self.columns, self.cycles, coefficients, box, errors)
