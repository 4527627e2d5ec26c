"""Fits a `Target` to values and derivatives: an exact GP, or a sparse one and local GPs."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._data.dataset import Dataset
from ..._data.units import InputUnits, Rotation, Warp
from ..._gp.data import Sites, TrainingData
from ..._gp.derivatives import Observations
from ..._inputs.warn import warn
from ..._model.target import Target
from ..._predictors.base import Method
from ..._predictors.derivatives import DerivativePredictor
from ..._predictors.pointwise import ExactPredictor
from ..._trends import ExactTrend, SparseTrend
from ..._types import Floats, Ints
from ...inference import GlobalTheta
from ...search import NearestNeighborSearch
from ..assemble import complete
from ..problem import Problem
from ..settings import Settings
from ..validation.held_out import CALIBRATION_ROWS, LeaveOneOut, Validation
from .likelihood import tuned

# All count observations: in an exact GP, and in a sparse one; in each of 2 blocks of spread rows
# and of 12 of near ones, for the likelihood; and among a site's candidates.
_EXACT, _INDUCING, _FITTED, _BROAD, _NEAR, _POOL = 1500, 500, 20_000, 600, 200, 250


def _warp(k: int, x: Floats, slopes: Floats) -> Warp | None:
    """Any logarithm of a column under which its slopes are likelier to be from one Gaussian."""
    gaps, known = np.ptp(x) * np.geomspace(3 / len(x), 4, 10), ~np.isnan(slopes)
    if len(np.unique(slopes[known])) < 3:
        return None
    tried = [Warp(k, at, gap / 2, False) for gap in gaps for at in (x.min() - gap, x.max() + gap)]
    rates: list[Any] = [1 / np.ptp(x), *(warp.slope(x[known]) for warp in tried)]
    losses = [np.log((slopes[known] / rate).std() + 1e-300) + np.log(rate).mean() for rate in rates]
    return tried[np.argmin(losses[1:])] if min(losses) < losses[0] - 2 / known.sum() else None


def _best_units(rows: Dataset, G: Floats, order: Ints, settings: Settings) -> Any:
    """The gradients suggest warps, and then their principal axes. The likelihood judges each."""

    def trial(inputs: InputUnits) -> Any:
        rates = replace(inputs, rotation=None).pull_back(rows.X, np.ones(rows.X.shape))
        each = Observations(replace(rows, X=inputs.apply(rows.X), gradient=G / rates))
        first, axes = each.first(2 * _BROAD, order), np.eye(len(inputs.width))
        axes = inputs.rotation.apply(axes) if inputs.rotation else axes
        fit = tuned(each, np.array_split(first, 1 + (len(first) > _BROAD)), axes, settings)
        jacobian = np.log(np.insert(rates, 0, 1, axis=1)[each.row[first], each.kind[first]]).sum()
        angles = np.arange(len(inputs.rotation.columns) if inputs.rotation else 0).sum()
        penalty = (len(inputs.warps) + angles) * fit.likelihood.penalty
        return fit.loss + jacobian + penalty, fit, inputs, each, np.full(angles, np.nan)

    warps = tuple(filter(None, map(_warp, range(settings.columns * settings.warp), rows.X.T, G.T)))
    trials = [trial(InputUnits.standard(rows.X, own)) for own in dict.fromkeys([(), warps])]
    _, _, inputs, each, _ = min(trials, key=lambda own: own[0])
    if len(columns := np.flatnonzero(np.isfinite(G).sum(axis=0) > settings.columns)) > 1:
        C = np.nan_to_num((slopes := each.rows.gradient[:, columns]) - np.nanmean(slopes, axis=0))
        trials += [trial(replace(inputs, rotation=Rotation(columns, np.linalg.eigh(C.T @ C)[1])))]
    return min(trials, key=lambda own: own[0])[1:]


def _predictor(each: Any, kernel: Any, order: Ints, settings: Settings) -> tuple[Any, Floats]:
    """And the lengths that divide its columns. Local GPs get a kernel for what the trend leaves."""
    rows, n, per_row = each.rows, settings.method.n, -(-len(each) // len(order))
    if exact := len(each) <= _EXACT:
        trend: Any = ExactTrend.condition(kernel, each.take(slice(None)))
    else:
        trend = SparseTrend.condition(kernel, each, each.first(_FITTED, order), _INDUCING)
    mean, _, slopes = trend.evaluate(rows.X, variance=False, gradient=True)
    left = replace(rows, y=rows.y - mean, gradient=rows.gradient - slopes @ kernel.directions.T)
    if not exact:
        sites = Sites.at(rows.X[order[:: -(-len(order) // 12)]], 1 / kernel.terms[0].ratio)
        near = TrainingData.of_points(rows.X).visible(sites, _NEAR)
        blocks = [each.first(_NEAR, own) for own in near]
        kernel = tuned(Observations(left), blocks, kernel.directions, settings).kernel
    lengths = kernel.terms[0].ratio ** -0.5
    axes = kernel.directions / lengths
    local, broad = (replace(k.rescaled(lengths), directions=axes) for k in (kernel, trend.kernel))
    trend = trend.at(broad, trend.inducing / np.append(lengths, 1))
    rows, pool = replace(left, X=rows.X / lengths, y=rows.y), max(_POOL // per_row, n // 3 + 1)
    data = TrainingData.of(rows).with_y(left.y).under(local.of_output(0), 1.0)
    method = Method(min(n, pool), 1, NearestNeighborSearch(), GlobalTheta())
    parts, size = (rows, data, trend, method, 1.0, local.nugget), max(n, 2 * per_row)
    own = ExactPredictor(*parts) if exact else DerivativePredictor(*parts, local=local, size=size)
    return own, lengths


def with_gradient(plain: Target, data: Dataset, why: Ints, X: Floats, settings: Settings) -> Target:
    """`data` holds the kept rows of `X`. The `plain` model, of the values, stands if far better."""
    problem, rng = Problem.of(data, settings), np.random.default_rng(settings.seed)
    numbers, order, G = problem.numbers, problem.ordered.order, data.filled("gradient")
    sums = np.apply_along_axis(numbers.means, 1, [np.nan_to_num(G), ~np.isnan(G)], len(order))
    G = sums[0] / np.where(sums[1] * np.ptp(data.X, axis=0), sums[1], np.nan) / problem.output.width
    order = order[np.argsort(np.isnan(G[order]).all(axis=1), kind="stable")]
    rows = problem.ordered.rows.at(data.X[numbers.first(np.arange(len(G)))])
    fit, inputs, each, angle_errors = _best_units(rows, G, order, settings)
    output = replace(problem.output, centre=float(problem.output.restore(fit.coefficients)[0]))
    each = Observations(each.rows.with_y(each.rows.y - fit.coefficients))
    predictor, lengths = _predictor(each, fit.kernel, order, settings)
    target = Target(predictor, inputs.with_lengths(lengths), output, numbers.around(why, X))
    target.observation, target.sets_aside_outliers = plain.observation, plain.sets_aside_outliers
    target.estimates = fit.estimates().of_output(0, np.empty(0), angle_errors)
    sample = LeaveOneOut.draw(predictor.data, CALIBRATION_ROWS, rng)
    validation = Validation(None, sample, None, rng, None, fit.size)  # type: ignore[arg-type]
    complete(target, validation if problem.learnable else None, data, settings)
    own, other = target.diagnostics, plain.diagnostics
    if own and other and own.rmse > 2 * other.rmse + 1e-6 * target.output.width:
        warn("gradient was left out, as y alone predicts far better. Is it right? Does y jump?")
        return plain
    return target
