"""The function along one column, averaged over the rows: by one GP of them all, not local ones."""

from __future__ import annotations

from datetime import timezone
from importlib import import_module, util
from typing import Any

import numpy as np
from scipy import interpolate, linalg, special

from .._baselines.base import Regression
from .._data.dataset import Dataset
from .._fit.settings import Settings
from .._gp.dense import cholesky
from .._gp.kernel import Kernel
from .._inputs.cells import CATEGORY, DURATION, NUMBER, ZONED
from .._inputs.checks import floats_or_nan
from .._inputs.frames import UNSEEN, Column, encode
from .._model.classes import ClassTarget
from .._model.target import Target
from .._trends.sparse import inducing_points
from .._types import Floats

GRID, _BENDS = 60, 12  # values along a column, and cosines
_ROWS, _INDUCING, _BLOCK, _ENTRIES = 50_000, 1000, 250, 15_000_000  # the last: in a matrix
_TINY, _FLAT = 1e-11, 1e-3  # a share that keeps a matrix factorable; a precision with no say
_LOGS = (-3, 28), (-7, 28)  # of the bends' variance over the least visible; the same about a slope
Z = float(special.ndtri(0.975))


def spread(values: Any, most: float) -> Any:
    return values[np.linspace(0, len(values) - 1, min(int(most), len(values)), dtype=np.int64)]


def grid_of(x: Floats, column: Column) -> Floats:
    """Its categories by label; its values if few; or halfway between even steps and quantiles."""
    x = np.unique(x.round(9 - int(np.log10(np.ptp(x) or 1).clip(-200, 200))))  # as they were given
    if keys := [(isinstance(each, str), each) for each in column.levels]:
        return np.array(sorted(x, key=lambda code: keys[int(code)]))
    along = np.linspace(0, 1, len(x)) + (x - x[0]) / (np.ptp(x) or 1)
    return x if len(x) <= GRID else np.interp(np.linspace(0, 2, GRID), along, x)


def as_given(x: Floats, column: Column) -> Any:
    """The reverse of `as_numbers`. Dates that had a zone are in UTC."""
    if column.kind in (NUMBER, CATEGORY):
        return np.array(column.levels, object)[x.astype(np.int64)] if column.levels else x
    digits = max(8 - int(np.log10(np.abs(seconds := x * 86_400).max() or 1)), 0)
    times = np.rint(seconds.round(digits) * 1e6).astype("m8[us]")
    times = times if column.kind == DURATION else times + np.datetime64(column.origin, "s")
    in_utc = np.vectorize(lambda time: time.replace(tzinfo=timezone.utc))
    return in_utc(times.astype(object)) if column.kind == ZONED else times


def as_numbers(values: Any, column: Column, name: str) -> Floats:
    x = floats_or_nan(values)
    if column.kind != NUMBER and np.ndim(values) == 1:  # so fit had a frame
        frames = import_module("pandas" if util.find_spec("pandas") else "polars")
        x = encode(frames.DataFrame({name: list(values)}), (column,), False)[0][:, 0]
    if x.ndim != 1 or not (len(x) and np.isfinite(x).all()) or (column.levels and UNSEEN in x):
        known = f"among {list(column.levels[:GRID])}" if column.levels else "with none missing"
        raise ValueError(f"values must list {column.kind} of {name!r}, {known}; got {values!r}.")
    return x


def _condition(kernel: Kernel, rows: Dataset, free: Floats, y: Floats, logs: Any) -> Any:
    """Inducing rows carry the long range, and blocks of near rows share what they miss (PITC)."""
    pool, noise = spread(rows.X, min(_INDUCING, _ENTRIES // len(rows.X))), kernel.noise(rows)
    inducing, whiten = inducing_points(kernel, pool, len(pool))
    size, whiten = len(whiten), whiten * kernel.variance**0.5
    table = np.c_[kernel.correlation(rows.X, inducing) @ whiten.T, free, y]
    for part in (slice(first, first + _BLOCK) for first in range(0, len(table), _BLOCK)):
        K = kernel.correlation(X := rows.X[part], X) + np.diag(noise[part] + _TINY * kernel.sill)
        K = kernel.variance * K - table[part, :size] @ table[part, :size].T
        table[part] = linalg.solve_triangular(cholesky(K), table[part], lower=True)
    gram, (table, y) = table.T @ table, np.hsplit(table, [end := size + len(free.T)])
    prior = np.where(np.arange(len(gram)) < size, 1, _FLAT) + _TINY * gram.diagonal()
    if len(logs):  # then the last free features are bends, whose log variance is among those
        root = cholesky(gram + np.diag(prior))[end - _BENDS :, end - _BENDS : end]
        _, sizes, axes = linalg.svd(root[:_BENDS])
        gains = 1 + np.exp(logs)[:, None, None] * (sizes / sizes[0]) ** 2
        losses = (np.log(gains) + (root[_BENDS:] @ axes.T) ** 2 / gains).sum(axis=(1, 2)) / 2
        prior[end - _BENDS :] += sizes[0] ** 2 / np.exp(special.softmax(-losses) @ logs)
    factor = cholesky(gram + np.diag(prior))[:end, :end], True
    errors = y - table @ (fit := linalg.cho_solve(factor, gram[:end, end:]))

    def variance(sums: Floats) -> Any:
        """Of sums of the coefficients: the posterior's, or any greater sandwich estimate."""
        solved, groups = linalg.cho_solve(factor, sums.T).T, rows.filled("groups")
        groups = np.where(groups < 0, groups.max() + 1 + np.arange(len(y)), groups)
        by = [[np.sum(np.bincount(groups, a * e) ** 2) for e in errors.T] for a in solved @ table.T]
        return np.maximum((solved * sums).sum(axis=1, keepdims=True), by)

    return inducing, whiten, fit, variance


def effect_of(target: Target, k: int, values: Floats, settings: Settings, centred: bool) -> Any:
    """(2, values, classes or 1): the effect, centred or from `values[0]`, and half its band."""
    order, kernel = target.predictor.data.index.order, target.kernel.rescaled(target.inputs.lengths)
    rows, unit = target.predictor.rows.take(used := spread(order, _ROWS)), target.output.width
    X, count = target.distinct_inputs(settings.categorical)[used], rows.filled("count")
    least = rows.y.var() / 10 - kernel.variance * kernel.noise(rows).mean()  # hidden if y is exact
    kernel = kernel.with_variance(max(kernel.variance, least / kernel.sill))
    labels, curved = k in settings.categorical, not isinstance(target.baseline, Regression | None)
    grid = np.arange(max(*values, X[:, k].max(), 1) + 1) if labels else grid_of(X[:, k], Column())
    if not 1 < len(grid) <= _INDUCING:
        raise ValueError(f"Column {k} is constant, or has over {_INDUCING:,} labels. Pick another.")
    points, knots = np.union1d(grid, values), np.pad(grid, 1, "edge")
    hats = interpolate.BSpline.design_matrix(np.r_[X[:, k], points].clip(*grid[[0, -1]]), knots, 1)
    places, shares = np.searchsorted(points, values), 1.0 * (points == values[0]) * (not centred)
    shares[np.searchsorted(points, grid)] += count @ hats[: len(X)] / count.sum() * centred

    # A kernel that has all but dropped the column is too sure. So add offsets, or a line and bends.
    angles, turns = np.linspace(0, np.pi, len(grid))[:, None], 1 + np.arange(_BENDS)
    free = np.c_[(grid - grid[0]) / np.ptp(grid), np.cos(angles * turns) / turns]
    free *= curved or any(term.ratio[k] for term in kernel.terms)
    free = hats @ (np.eye(len(grid)) if labels else free)
    logs = np.arange(*_LOGS[k in getattr(target.baseline, "straight_columns", ())])
    table, y, shrunk = np.c_[target.regressors(X), free[: len(X)]], rows.y, not (labels or curved)
    if isinstance(target, ClassTarget):
        y = target.mixtures[target.mixture[used]] / (std := (target.rates - target.rates**2) ** 0.5)
    inducing, whiten, fit, variance = _condition(kernel, rows, table, y, logs if shrunk else [])

    # Each slice's mean and features, and what the inducing rows miss of its step from the centre.
    # B and C are two draws of the centre. A sum with alternating signs shows what sampling adds.
    X, weight = (spread(a, (_ENTRIES / (len(points) + GRID * labels)) ** 0.5) for a in (X, count))
    weight, own, unseen = weight / weight.sum(), np.arange(len(X.T)) == k, 1 - len(X) / len(order)
    drawn = np.random.default_rng(0).choice(points, (2, len(X), 1), p=shares)
    slices, sums = np.where(own, points[:, None, None], X), weight * np.vander([1, -1], len(X))
    (B, C), between = map(target.inputs.apply, np.where(own, drawn, X)), kernel.correlation
    origins, within, parts = [sums @ between(A, inducing) for A in (B, C)], between(B, C), []
    offsets, size = [each for each in (target.baseline, target.bumps) if each], len(whiten)
    for sites, more in zip(slices, free[len(used) :], strict=True):
        K = between(A := target.inputs.apply(sites), inducing)
        total = np.r_[whiten @ (weight @ K), weight @ target.regressors(sites), more]
        curve = K @ (whiten.T @ fit[:size]) + sum(by.mean(sites)[:, None] for by in offsets) / unit
        root = np.hstack([[], *(weight @ each.error_root(sites) / unit for each in offsets)])
        step = kernel.variance * sums @ (between(A, A) - between(A, C) - between(B, A) + within)
        missed = (step * sums).sum(axis=1) - np.prod((sums @ K - origins) @ whiten.T, 0).sum(axis=1)
        parts.append((curve + total[size:] @ fit[size:], total, root, missed))
    curves, *rest, left = map(np.array, zip(*parts, strict=True))
    if isinstance(target, ClassTarget):  # the GP of the indicators corrects it, to first order
        chances = target.chances(np.vstack([*slices]), settings.dispatcher).clip(_TINY, 1 - _TINY)
        unit = std / np.mean(chances * (1 - chances), axis=0)
        curves += (special.logit(chances) / unit - chances / std).reshape(curves.shape)
    curves, totals, roots = (a[places] - np.tensordot(shares, a, 1) for a in (curves, *rest))
    squares = (roots**2).sum(axis=1) + (left[places] @ [1, -unseen]).clip(0)
    sampled = unseen * weight**2 @ (curves - (mean := weight @ curves)[:, None]) ** 2
    return np.array([mean, Z * np.sqrt(variance(totals) + squares[:, None] + sampled)]) * unit
