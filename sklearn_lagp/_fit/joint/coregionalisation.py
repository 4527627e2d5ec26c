"""Learns a linear model of coregionalisation: terms that each have a covariance between outputs.

It starts from the kernel of the most measured output, and adds terms while they pay their penalty.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._gp.data import Sites
from ..._gp.kernel import NUGGET_BOUNDS, Kernel
from ..._gp.terms import Coregion, Factor, Term
from ..._predictors.pointwise import ExactPredictor
from ..._trends import ExactTrend, SparseTrend
from ..._trends.sparse import inducing_points
from ..._types import Floats, Ints
from ..assemble import Candidate
from ..kernel.fisher import Fit, evaluate, tune
from ..kernel.parameter_space import TIED_PARAMETER_COST, Parameter, ParameterSpace
from ..kernel.search import DEFAULT_SMOOTHNESS, THETA_SPACING, best_smoothness
from ..kernel.vecchia import VecchiaLikelihood
from ..selection.candidates import TREND_ROWS, exact_gp, far_rows_help, inducing_count, is_noisy
from ..settings import LARGEST_EXACT_GP, Settings
from .likelihood import Stacked

_MOST_ADDED = 3  # terms: each costs a matrix at every site
_SAMPLE = 500  # rows of each output that give its first slopes
_LEAST_OWN = 0.05  # the share of an output's variance that starts as its own
_SPARE_ROWS = 4  # beyond an output's slopes, that it takes to show a smaller share
_VARIANCES = (1e-13, 1e6)  # of an output's own part of a term, in y's
_STEEPEST = 50.0  # slope
_STRAIGHT = 100.0  # times a term's theta and its variance give the same slopes, and hardly a bend
_GLOBAL_ROWS = 500  # that tune a kernel whose designs would have to be large
_PROBES, _TOO_COARSE = 100, 10.0  # rows; and what a trend may miss there, over what designs do
_RESIDUAL_ROWS = 800  # that are scored in tuning what a trend leaves


@dataclass(frozen=True, eq=False)
class JointParameterSpace(ParameterSpace):
    """The free hyperparameters of a linear model of coregionalisation.

    The variances are all in the tables, the coregionalisation matrices. The term for the outputs'
    constant means is never learned.
    """

    known_noise: bool = True  # so that nothing else scales the covariance
    tables: bool = True  # if not, each is only multiplied by a number
    #: Outputs with hardly more rows than a level and slopes. Those can fit them exactly, which is
    #: no sign that they have nothing of their own.
    scarce: tuple[int, ...] = ()

    def parameters(self, kernel: Kernel) -> list[Parameter]:
        values, free = kernel.values(), self.lengths(kernel)
        a, b = np.tril_indices(kernel.outputs)
        bounds = np.where((a == b)[:, None], _VARIANCES, np.exp([-_STEEPEST, _STEEPEST]))
        bounds[(a == b) & np.isin(a, self.scarce), 0] = _LEAST_OWN
        for places in kernel.coregion_places():
            if self.tables:
                free += map(Parameter.within, places, values[places], *bounds.T)
            else:
                own = places[a == b]
                free.append(Parameter.within(own, values[own].max(), *_VARIANCES))
        noises = range(len(values))[-kernel.outputs :] if self.nugget else range(0)
        for place, sill in zip(noises, kernel.sills, strict=False):
            low = NUGGET_BOUNDS[0] * sill
            free.append(Parameter.within(place, values[place], low, NUGGET_BOUNDS[1]))
        return free

    def directions(self, kernel: Kernel, parameters: list[Parameter]) -> Floats:
        """Each output's noise is learned as a share of its sill, since its lower bound is one.

        Otherwise, without noise, a step would raise that bound unawares, fail, and end the search.
        """
        directions = super().directions(kernel, parameters)
        if self.nugget:
            a, b = np.tril_indices(kernel.outputs)
            by_sill = np.zeros((kernel.outputs, len(directions)))
            for places in kernel.coregion_places():
                by_sill[:, places[a == b]] = np.diag(1 / kernel.sills)
            directions[-kernel.outputs :] += kernel.chain(by_sill) @ directions
        return directions

    def size(self, kernel: Kernel) -> float:
        """The prior holds the slopes in, as it ties the lengths."""
        slopes = len(kernel.coregion_places()) * kernel.outputs * (kernel.outputs - 1) / 2
        return super().size(kernel) - (1 - TIED_PARAMETER_COST) * slopes

    def above_rounding(self, kernel: Kernel) -> Kernel:
        return kernel.with_nuggets(np.maximum(kernel.nuggets, NUGGET_BOUNDS[0] * kernel.sills))


def _first_table(stacked: Stacked, kernels: Sequence[Kernel]) -> Coregion:
    """For outputs of unit variance: by regression of each on the nearest rows of those before."""
    count, rows = len(kernels), stacked.rows
    inverse, own = np.eye(count), np.ones(count)
    for k, order in list(enumerate(stacked.orders))[1:]:
        sample = order[-_SAMPLE:]
        sites = Sites.at(rows.X[sample], np.append(kernels[0].theta[:-1], 1))
        table, y = rows.y[stacked.data.of_other_outputs(sites, range(-k, 0), 1)], rows.y[sample]
        slopes = np.linalg.solve(table.T @ table + np.eye(k) * (1 + 0.01 * len(y)), y @ table)
        inverse[k, :k], own[k] = -slopes, max(float(np.var(y - table @ slopes)), _LEAST_OWN)
    return Coregion.of(np.tril(np.linalg.inv(inverse)), own, rows.X.shape[1])


def _times(factors: Sequence[Factor], table: Coregion, by: Floats | float) -> Term:
    variances = np.clip(table.variances * by, *_VARIANCES)
    return Term(1.0, (*factors, Coregion.of(table.slopes, variances, len(table.ratio))))


def _terms_of(kernel: Kernel, table: Coregion, by: Floats | float = 1.0) -> list[Term]:
    """Those of one output's kernel, each with its variance times the table."""
    return [_times(t.factors, table, by * kernel.variance * t.share) for t in kernel.terms]


def _proposals(fit: Fit, table: Coregion, kernels: Sequence[Kernel]) -> list[list[Kernel]]:
    """Groups of starts, each with more terms.

    They add another output's own terms; a longer term; a shorter one; or a straight or long one for
    a single output, which may vary along columns that the others ignore.
    """
    kernel, count = fit.kernel, len(kernels)

    def with_terms(terms: list[Term]) -> Kernel:
        return kernel.with_terms([*kernel.terms, *terms])

    shares = np.where(np.eye(count), 0.5, 1e-3)
    own = [with_terms(_terms_of(other, table, shares[k])) for k, other in enumerate(kernels)]
    smooth = [factor for factor, _ in kernel.smooth_factors()]
    if not smooth:
        return [own[1:]]
    ranked = sorted(smooth, key=lambda factor: factor.ratio.sum())
    longer = Factor(ranked[0].kernel, ranked[0].ratio / THETA_SPACING)
    shorter = [Factor(DEFAULT_SMOOTHNESS, ranked[-1].ratio * THETA_SPACING**k) for k in (1, 2)]
    isotropic = Factor(longer.kernel, np.where(longer.ratio > 0, longer.ratio.mean(), 0))
    line = Factor(longer.kernel, isotropic.ratio / _STRAIGHT)
    single = np.maximum(np.eye(count)[1:], 1e-6)
    alone = [(isotropic, by) for by in single] + [(line, by * _STRAIGHT) for by in single]
    later = np.where(np.arange(count) > 0, 1.0, 1e-3)  # as a discrepancy between fidelities is
    fine = np.minimum(np.maximum(kernel.nuggets, 1e-3), 0.1)
    return [
        own[1:],
        [with_terms([_times([longer], table, by)]) for by in (0.1, 1.0, later)],
        [with_terms([_times([factor], table, fine)]) for factor in shorter],
        [with_terms([_times([factor], table, by)]) for factor, by in alone],
    ]


def _without_a_spare_term(fit: Fit) -> Fit:
    """The last term takes the place of an earlier one that no longer pays its penalty."""
    *earlier, last = fit.kernel.terms
    for spare in (term for term in earlier if term.factors[1:]):  # not that of the outputs' means
        others = fit.kernel.with_terms([last if t is spare else t for t in earlier])
        beat = fit.loss + (fit.size - fit.space.size(others)) * fit.likelihood.penalty
        if (trial := tune(fit.likelihood, [others], fit.space, beat)).loss < beat:
            return trial
    return fit


def coregionalised(stacked: Stacked, kernels: Sequence[Kernel], settings: Settings) -> Fit:
    """`kernels` holds each output's own, in the units of the stacked rows."""
    count, table = len(kernels), _first_table(stacked, kernels)
    open_theta = settings.learn_scales or settings.method.inference.first_theta(None) is None
    space = JointParameterSpace(
        theta=open_theta and not settings.all_fixed,
        separable=settings.learn_scales,
        nugget=settings.nugget is None,
        has_prior=settings.learn_scales,
        scarce=tuple(k for k, order in enumerate(stacked.orders) if len(order) < k + _SPARE_ROWS),
    )
    levels = Term(1.0, (Coregion.of(np.eye(count), np.ones(count), len(table.ratio)),))
    terms = _terms_of(kernels[0], table) + [levels] * (settings.mean != "zero")
    nuggets = np.maximum([each.nugget * each.variance for each in kernels], NUGGET_BOUNDS[0])
    start = Kernel(tuple(terms), 1.0, blended=True).with_nuggets(nuggets)
    fit = tune(stacked.likelihood(), [start], space)
    many = len(stacked.order) > LARGEST_EXACT_GP and settings.mean in ("auto", "subset")
    if (groups := stacked.rows.groups) is not None:
        fit = tune(fit.likelihood.among_groups(fit.kernel, groups), [start], space)
    elif many and far_rows_help(fit) and not is_noisy(fit):
        # A few dozen rows cannot resolve one output well enough to show how another differs.
        fit = tune(stacked.exact(_GLOBAL_ROWS), [fit.kernel], space)
        fit = best_smoothness(fit) if settings.any_smoothness else fit
    for _ in range(_MOST_ADDED if space.theta else 0):
        trials = []
        for starts in _proposals(fit, table, kernels):
            # Designs of its own for each start would take most of the time.
            start = min(starts, key=lambda each: evaluate(fit.likelihood, each, space, False).loss)
            beat = fit.loss_to_beat(space.size(start) - fit.size)
            trials.append(tune(fit.likelihood, [start], space, beat, patience=4))
        best = min(trials, key=lambda each: each.loss - fit.loss_to_beat(each.size - fit.size))
        if best.loss >= fit.loss_to_beat(best.size - fit.size):
            break
        fit = best_smoothness(best, first=-1) if settings.any_smoothness else best
        fit = _without_a_spare_term(fit)
    return fit


def _with_doubt(fit: Fit, outputs: Ints) -> Fit:
    """Each table is averaged over its slopes' errors, which so add to these outputs' own parts."""
    if not len(outputs):
        return fit
    kernel, errors = fit.kernel, fit.estimates().errors
    values, step = kernel.values(), np.zeros(len(errors))
    a, b = np.tril_indices(kernel.outputs)
    for places in kernel.coregion_places():
        own = places[a == b]
        added = (errors[places] ** 2).sum(axis=1) * values[own][b] * (a != b) * np.isin(a, outputs)
        step[own] = np.log1p(np.bincount(a, added) / values[own])
    return replace(fit, kernel=kernel.moved(step))


def _may_gain(fit: Fit, stacked: Stacked, count: int) -> bool:
    """Whether far rows help, and a trend of that rank comes near the designs' accuracy."""
    if not isinstance(fit.likelihood, VecchiaLikelihood):
        return True
    if not far_rows_help(fit):
        return False
    kernel, X = fit.kernel, stacked.rows.X
    inducing, whiten = inducing_points(kernel, X[stacked.order[: 3 * count]], count)
    sites = X[fit.likelihood.scored[-_PROBES:]]
    missed = kernel.diagonal(sites) - ((kernel.correlation(sites, inducing) @ whiten.T) ** 2).sum(1)
    left = fit.likelihood.latent_variances(kernel)[0][-_PROBES:]
    return bool(missed.mean() < _TOO_COARSE * left.mean())


def joint_candidates(
    fit: Fit, stacked: Stacked, untested: Ints, settings: Settings
) -> dict[Candidate, Fit]:
    """Local GPs, and an exact GP or the same under a trend. Each with the fit behind it.

    No calibration can show the errors of the `untested` outputs' slopes: they have too few rows, or
    none beyond a limit.
    """
    rows, tuned, fit = stacked.rows, fit, _with_doubt(fit, untested)
    plain = {} if settings.mean == "subset" else {Candidate(fit.kernel): fit}
    if settings.mean in ("auto", "subset") and len(rows.y) <= LARGEST_EXACT_GP:
        exact = _with_doubt(exact_gp(tuned, stacked, settings)[1], untested)  # blind to groups
        whole = ExactTrend.condition(exact.kernel, rows)
        candidate = Candidate(exact.kernel, whole, whole.residuals(rows), ExactPredictor)
        return ({} if rows.groups is None else plain) | {candidate: exact}
    rank, count = inducing_count(2 * settings.method.n, len(rows.y)), TREND_ROWS[1]
    if plain and not (settings.mean == "auto" and _may_gain(fit, stacked, rank)):
        return plain
    trend = SparseTrend.condition(fit.kernel, rows, stacked.order[:count], rank, absolute=True)
    residuals = trend.residuals(rows)
    # The trend passes close to the rows of a scarce output, which so cannot show the tables.
    assert isinstance(fit.space, JointParameterSpace)
    space = replace(fit.space, tables=False, nugget=False)
    left = stacked.among(rows.with_y(residuals)).likelihood(_RESIDUAL_ROWS, True)
    varying = fit.kernel.with_terms([term for term in fit.kernel.terms if term.factors[1:]])
    return plain | {Candidate(tune(left, [varying], space).kernel, trend, residuals): fit}
