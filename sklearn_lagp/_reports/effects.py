"""The function along one column, averaged over the rows: by one GP of them all, not local ones."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import interpolate, special

from .._baselines.base import Regression
from .._fit.settings import Settings
from .._gp.kernel import Kernel
from .._inputs.frames import Column
from .._model.classes import ClassTarget
from .._model.target import Target
from .._types import Flags, Floats
from .block_gp import BENDS, ENTRIES, INDUCING, BlockGP
from .column_values import GRID, grid_of, spread

Z = float(special.ndtri(0.975))
_ROWS = 50_000
_RAREST = 1e-11  # chance of a class
#: The range of `BlockGP`'s log variances; and the same for a column that has a slope.
_LOG_VARIANCES = (-3.0, 28.0), (-7.0, 28.0)


def recorded(target: Target, X: Floats, k: int) -> Flags:
    """Which of these rows, with their flags and marks, had a value in column `k`."""
    if (own := target.imputer) is None:
        return np.ones(len(X), dtype=bool)
    labelled = (X[:, k] >= 0) | (k not in own.categorical)
    return np.asarray(labelled & ~X[:, own.marks[own.marked == k]].any(axis=1))


def effect_of(target: Target, k: int, values: Floats, settings: Settings, centred: bool) -> Any:
    """(2, values, classes or 1): the effect, centred or from `values[0]`, and half its band."""
    order, unit = target.predictor.data.index.order, target.output.width
    rows = target.predictor.rows.take(used := spread(order, _ROWS))
    X = target.distinct_inputs(settings.categorical)[used]
    kernel = target.kernel.rescaled(target.inputs.lengths)
    known, labels = recorded(target, X, k), k in settings.categorical
    x, count = X[known, k], rows.filled("count")[known]
    grid = np.arange(max(*values, *x, 1) + 1) if labels else grid_of(x, Column())
    if not 1 < len(grid) <= INDUCING:
        raise ValueError(f"Column {k} is constant, or has over {INDUCING:,} labels. Pick another.")

    # The centre is a weighted sum over the points, between which the effect is interpolated.
    points, knots = np.union1d(grid, values), np.pad(grid, 1, "edge")
    hats = interpolate.BSpline.design_matrix(np.r_[X[:, k], points].clip(*grid[[0, -1]]), knots, 1)
    centre = 1.0 * (points == values[0]) * (not centred)
    centre[np.searchsorted(points, grid)] += count @ hats[: len(X)][known] / count.sum() * centred

    # A kernel that has all but dropped the column is too sure. So add offsets, or a line and bends.
    curved = not isinstance(target.baseline, Regression | None)
    angles, turns = np.linspace(0, np.pi, len(grid))[:, None], 1 + np.arange(BENDS)
    shapes = np.c_[(grid - grid[0]) / np.ptp(grid), np.cos(angles * turns) / turns]
    shapes *= curved or any(term.ratio[k] for term in kernel.terms)
    at_rows, at_points = np.split(hats @ (np.eye(len(grid)) if labels else shapes), [len(X)])
    at_rows[~known] *= not labels
    straight = k in getattr(target.baseline, "straight_columns", ())
    logs, y = np.arange(*_LOG_VARIANCES[straight])[: 0 if labels or curved else None], rows.y
    if isinstance(target, ClassTarget):
        std = (target.rates - target.rates**2) ** 0.5
        y = target.mixtures[target.mixture[used]] / std
    gp = BlockGP(kernel, rows, np.c_[target.regressors(X), at_rows], y, logs)

    # A slice is a sample of the rows, with the column set to one of the points.
    size = (ENTRIES / (len(points) + GRID * labels)) ** 0.5
    X, weight = spread(X[known], size), spread(count, size) / spread(count, size).sum()
    own, unseen = np.arange(X.shape[1]) == k, 1 - len(X) / len(order) / known.mean()
    slices = np.where(own, points[:, None, None], X)
    drawn = np.random.default_rng(0).choice(points, (2, len(X), 1), p=centre)
    centres = [target.inputs.apply(each) for each in np.where(own, drawn, X)]
    *parts, missed = _of_slices(target, gp, kernel, slices, at_points, weight, centres)
    if isinstance(target, ClassTarget):  # the GP of the indicators corrects it, to first order
        chances = target.chances(np.vstack([*slices]), settings.dispatcher)
        chances = chances.clip(_RAREST, 1 - _RAREST)
        unit = std / np.mean(chances * (1 - chances), axis=0)
        parts[0] += (special.logit(chances) / unit - chances / std).reshape(parts[0].shape)

    places = np.searchsorted(points, values)
    curves, sums, roots = (each[places] - np.tensordot(centre, each, 1) for each in parts)
    mean, squares = (
        weight @ curves,
        (roots**2).sum(axis=1) + (missed[places] @ [1, -unseen]).clip(0),
    )
    of_sampling = unseen * weight**2 @ (curves - mean[:, None]) ** 2
    return np.array([mean, Z * np.sqrt(gp.variance(sums) + squares[:, None] + of_sampling)]) * unit


def _of_slices(
    target: Target,
    gp: BlockGP,
    kernel: Kernel,
    slices: Floats,
    shapes: Floats,
    weight: Floats,
    centres: list[Floats],
) -> list[Floats]:
    """For each: the function at its sites; their average as a sum of the GP's coefficients; a root
    of the offsets' errors; and the variance that the inducing rows miss of its centred value.

    `centres` holds two draws of the centre. That variance is of the average, and then of a
    sum with alternating signs, which shows what the sampling of rows adds.
    """
    (B, C), between, unit = centres, kernel.correlation, target.output.width
    signed, within = weight * np.vander([1, -1], len(weight)), between(B, C)
    origins = [signed @ between(each, gp.inducing) for each in centres]
    offsets = [each for each in (target.baseline, target.bumps) if each]
    (of_inducing, of_regressors), parts = np.split(gp.coefficients, [len(gp.whiten)]), []
    for sites, own in zip(slices, shapes, strict=True):
        K = between(A := target.inputs.apply(sites), gp.inducing)
        regressors = np.r_[weight @ target.regressors(sites), own]
        curve = K @ (gp.whiten.T @ of_inducing) + regressors @ of_regressors
        curve += sum(each.mean(sites)[:, None] for each in offsets) / unit
        root = np.hstack([[], *(weight @ each.error_root(sites) / unit for each in offsets)])
        step = kernel.variance * signed @ (between(A, A) - between(A, C) - between(B, A) + within)
        carried = np.prod((signed @ K - origins) @ gp.whiten.T, axis=0)
        missed = (step * signed).sum(axis=1) - carried.sum(axis=1)
        parts.append((curve, np.r_[gp.whiten @ (weight @ K), regressors], root, missed))
    return list(map(np.array, zip(*parts, strict=True)))
