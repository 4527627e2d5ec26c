"""Chooses the next runs of a simulator."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import _safe_indexing

from .._estimator import views
from .._estimator.regressor import BaseLocalGP
from .._inputs.cells import as_frame
from .._inputs.validation import check_sites
from .._parallel import one_blas_thread
from .._types import Floats, Ints
from ._arguments import (
    MOST_RUNS,
    check_batch,
    check_emulator,
    check_points,
    distinct,
    generator,
    levels_of,
    names_of,
    warn_if_fewer,
)
from ._imspe import IMSPE, nearest
from ._space import Categorical, RandomInputs, Space
from ._surrogate import NOISE

_REFERENCES = 700  # the fewest points that the error is summed over
_TRIALS, _MOST_TRIALS = 8, 1200  # moves tried in a round: for each run, and in all
_RADII = (0.5, 0.25, 0.1)  # of those moves in each round, in distances between references
_NEAR_RUNS = 30  # the others say little about where a run should be
_DENSE = 4  # rows to a reference
# The power of the chance of success by which a gain counts. The error is greatest just where runs
# begin to fail, so the chance alone would leave many there.
_SUCCESS_POWER = 4


def suggest_runs(
    model: BaseLocalGP,
    count: int,
    bounds: Any = None,
    random_state: Any = 0,
    *,
    failed: ArrayLike | None = None,
    candidates: ArrayLike | None = None,
    threshold: ArrayLike | None = None,
    distributions: Any = None,
) -> Any:
    """The runs that would most lower the model's squared error, averaged over a box of inputs.

    Each is chosen given the others, so they lie apart. The model's variance is scaled by how its
    held-out errors compare with it nearby, so runs gather where the function is hard to predict.

    Parameters
    ----------
    model : fitted LocalApproxGPRegressor or RayLocalGPRegressor
        The emulator. With several outputs, each one's error is relative to its own variance. With
        `n_components`, errors are in y's units.
    count : int
        How many runs, up to 1,000.
    bounds : array-like of shape (columns, 2) or dict, optional
        Each input's low and high, or its `Real`, `Integer` or `Categorical`. Equal ends fix it. The
        default is every label, and the range of the rows and of any failed runs and candidates.
    random_state : int, generator or None, default=0
        Seeds the points that are searched.
    failed : array-like of shape (runs, columns), optional
        The inputs of runs that gave no result. A classifier learns from them where to keep away.
    candidates : array-like of shape (candidates, columns), optional
        The only inputs that may be chosen, each at most once.
    threshold : float or array-like of shape (targets,), optional
        A level of y. Only the error near its contour counts, as for a `failure_probability`.
    distributions : list or dict, optional
        As in `sensitivity`. The error then counts by their density within the bounds.

    Returns
    -------
    ndarray or DataFrame of shape (count, columns)
        The inputs to run, the most useful first; fewer, with a warning, if no more are new. They
        are a frame under `bounds` by name or by kind, with categories, or if `candidates` is one.

    Examples
    --------
    >>> from sklearn_lagp import LocalApproxGPRegressor, emulation
    >>> X = [[x / 10] for x in (0, 1, 2, 3, 7, 8, 9, 10)]
    >>> model = LocalApproxGPRegressor().fit(X, [abs(x - 0.6) ** 1.5 for (x,) in X])
    >>> emulation.suggest_runs(model, 1).round(1)
    array([[0.5]])
    """
    check_emulator(model, "suggest_runs")
    check_batch(count)
    rows, rng = views.training_inputs(model), generator(random_state)
    lost, choices = _points(model, "failed", failed), _points(model, "candidates", candidates)
    if candidates is not None and len(distinct(choices)) < count:
        raise ValueError(f"count={count:,} is more than the distinct candidates. Give more.")
    if candidates is None and model._geometry:
        raise ValueError("A model of a GeoDataFrame needs candidates, as a GeoDataFrame of points.")
    known, labels = np.vstack([rows, lost, choices]), levels_of(model)
    ends = zip(known.min(axis=0), known.max(axis=0), strict=True)
    spans = [Categorical(labels[k]) if k in labels else x for k, x in enumerate(ends)]
    space = Space.of(spans if bounds is None else bounds, len(spans), names_of(model), labels)
    levels, made = _levels(model, threshold), rows if model._history is None else model._history.X
    made = made[~np.isnan(made).any(axis=1)]  # no run repeats one whose inputs are not all known
    inputs = None if distributions is None else RandomInputs.of(model, distributions)
    if len(choices) and (np.max(model.nugget_) > NOISE or model._targets[0].was_given_noise):
        made = made[:0]  # a candidate may be worth a replicate
    with one_blas_thread():
        imspe = IMSPE(model, made, lost, space, max(_REFERENCES, 2 * count), levels, inputs, rng)
        if candidates is not None:
            return _safe_indexing(as_frame(candidates), _among(imspe, choices, count, rng))
        if space.size < np.inf:
            choices = space.points(_DENSE * MOST_RUNS, len(made) + len(lost), rng)
            return space.table(choices[_among(imspe, choices, count, rng)])
        runs = imspe.references[_greedy(imspe, count)]
        # References cannot judge a move among rows that lie much closer than they do.
        for radius in _RADII if len(rows) < _DENSE * len(imspe.references) else ():
            runs = _refined(imspe, runs, radius, rng)
    return space.table(space.inputs(runs))


def _points(model: BaseLocalGP, name: str, X: Any) -> Floats:
    if X is not None and model._geometry:
        return check_sites(model, X)
    X = [] if X is None else X
    return check_points(name, X, model.n_features_in_, names_of(model), levels_of(model))


def _levels(model: BaseLocalGP, threshold: Any) -> Floats | None:
    if threshold is None:
        return None
    if hasattr(model, "components_"):
        raise ValueError("threshold clashes with n_components. Fit a model of the one output.")
    levels, count = np.asarray(threshold), views.output_count(model)
    is_numeric = levels.dtype.kind in "iuf" and np.isfinite(levels).all()
    if not is_numeric or levels.shape not in ((), (count,)):
        raise ValueError(f"threshold must be a number, or one for each output; got {threshold!r}.")
    return np.broadcast_to(levels, count).astype(np.float64)


def _among(imspe: IMSPE, candidates: Floats, count: int, rng: np.random.Generator) -> Ints:
    """Of very many new ones, it looks at those nearest to the references, and at a sample."""
    kept = np.intersect1d(distinct(candidates), np.flatnonzero(imspe.is_new(candidates)))
    warn_if_fewer(len(kept), count)
    if len(kept) > 2 * MOST_RUNS:
        scaled = imspe.detail.scaled
        near = nearest(scaled(candidates[kept]), scaled(imspe.space.inputs(imspe.references)))
        kept = np.union1d(kept[near], rng.permutation(kept)[:MOST_RUNS])
    return kept[_greedy(imspe, min(count, len(kept)), candidates[kept])] if len(kept) else kept


def _greedy(imspe: IMSPE, count: int, candidates: Floats | None = None) -> Ints:
    """The best of the candidates, or else of the references, one after another."""
    X = imspe.space.inputs(imspe.references) if candidates is None else candidates
    errors, own = imspe.errors_at(X[:0] if candidates is None else X), slice(-len(X), None)
    success_weight = np.where(imspe.is_new(X), imspe.success(X) ** _SUCCESS_POWER, np.nan)
    chosen = np.zeros(count, dtype=np.int64)
    for i in range(count):
        gains = np.zeros(len(X))
        for each in errors:
            variance = np.maximum(each.covariance.diagonal(), 0) + each.noise
            cross = each.covariance[: len(each.weight), own]
            gains += np.einsum("r,rc,rc->c", each.weight, cross, cross) / variance[own]
        gains[chosen[:i]] = np.nan
        chosen[i] = np.nanargmax(gains * success_weight)
        best = chosen[i] - len(X)  # counted from the end
        for each in errors:
            column = each.covariance[best]
            column = column / np.sqrt(max(column[best], 0) + each.noise[best])
            each.covariance -= np.outer(column, column)
    return chosen


def _refined(imspe: IMSPE, runs: Floats, radius: float, rng: np.random.Generator) -> Floats:
    """Moves each run in turn to the best of a few points around it, given the other runs."""
    (count, columns), first = runs.shape, len(imspe.references)
    trials = int(np.clip(_MOST_TRIALS // count, 1, _TRIALS))
    distances = np.linalg.norm(runs[:, None] - imspe.references, axis=2)
    spacing = np.sort(distances, axis=1)[:, min(columns + 3, first - 1)] / np.sqrt(columns)
    steps = rng.normal(size=(count, trials + 1, columns)) * (2 * radius * spacing[:, None, None])
    steps[:, 0] = 0
    points = (runs[:, None] + steps).clip(0, 1).reshape(-1, columns)
    X, options = imspe.space.inputs(points), first + np.arange(len(points)).reshape(count, -1)
    errors = imspe.errors_at(X)
    success_weight = imspe.success(X).reshape(count, -1) ** _SUCCESS_POWER
    chosen, new = options[:, 0].copy(), imspe.is_new(X).reshape(count, -1)
    for i in range(count):
        others, gains = np.delete(chosen, i), np.zeros(trials + 1)
        for each in errors:
            variance = each.covariance[others, others] + each.noise[others]
            likeness = each.covariance[chosen[i], others] ** 2 / variance
            gains += each.gains(options[i], others[np.argsort(-likeness)[:_NEAR_RUNS]])
        taken = (X[options[i] - first, None] == X[others - first]).all(axis=2).any(axis=1)
        chosen[i] = options[i, np.where(taken | ~new[i], -1, gains * success_weight[i]).argmax()]
    return np.asarray(points[chosen - first])
