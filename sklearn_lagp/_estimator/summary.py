"""The text of `summary()`."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._parallel import Dispatcher
from .._patches.plans import design_size
from .._trends import ExactTrend
from .._types import Floats
from .diagnostics import Diagnostics
from .rows import MISSING
from .structure_text import structure_lines
from .target import Target

_NO_SKILL = 0.95  # an RMSE above this share of y's std explains under a tenth of its variance
_PREDICTIONS, _SITES = 3000, (50, 500)  # for the relevance: in all, and for each column


class Summary(str):
    """Text that shows as itself at a prompt."""

    def __repr__(self) -> str:
        return str(self)


def mean_name(target: Target) -> str:
    model, baseline = target.model, target.baseline
    if baseline is not None and baseline.name is not None:
        return baseline.name
    return model.trend.name or ("constant" if model.data.constant_mean else "zero")


def _relevance(target: Target, dispatcher: Dispatcher) -> Floats:
    """Each column's share of the squared change in the mean when it is taken from another row."""
    rows, rng = target.own_rows.X, np.random.default_rng(0)
    count = np.clip(_PREDICTIONS // len(target.inputs.width), *_SITES)
    sites, others = (target.inputs.restore(rows[rng.choice(len(rows), count)]) for _ in range(2))
    own = np.eye(sites.shape[1] + 1, sites.shape[1], -1, dtype=bool)[:, None]
    mixed = np.where(own, others, sites).reshape(-1, sites.shape[1])
    means = np.reshape(np.asarray(target.predict(mixed, ["mean"], dispatcher).mean), (-1, count))
    squares: Floats = (((means[1:] - means[0]) / target.output.width) ** 2).mean(axis=1)
    return squares / max(squares.sum(), 1e-300)


def _held_out(held: Diagnostics | None, rows: int) -> list[str]:
    if held is None:
        return ["held-out RMSE and coverage: not measured (see calibrate, or use predict_loo)"]

    def line(where: str, rmse: float, coverage: float, rows: int) -> str:
        covered = f"coverage of 95% intervals {coverage:.1%}"
        return f"held-out RMSE {rmse:.3g}, {covered} ({rows:,} rows) {where}"

    how = "by cross-validation" if held.checks is None and held.y_std else "among the rows"
    lines, worst = [line(how, held.rmse, held.coverage, held.rows)], held.rmse
    if held.checks is not None and held.y_std and (away := held.checks.away).any():
        # Divided first, so that the squares of a huge y stay finite.
        rmse = held.y_std * float(np.sqrt(np.mean((held.checks.error[away] / held.y_std) ** 2)))
        coverage, worst = float(held.checks.covered[away].mean()), max(worst, rmse)
        lines.append(line("away from them", rmse, coverage, int(away.sum())))
    if held.y_std:
        verdict = ""
        if worst > _NO_SKILL * held.y_std:
            where = "" if held.rmse > _NO_SKILL * held.y_std else "away from the rows "
            verdict = f": {where}the model does little or no better than y's mean"
        lines.append(f"y's std {held.y_std:.3g}{verdict}")
    if added := rows - (held.fitted_rows or rows):
        lines.append(f"these figures and the covariance date from before {added:,} rows were added")
    return lines


def _log_scores(target: Target) -> list[str]:
    return [
        f"held-out log loss {own:.3g}, against {flat:.3g} without X ({rows:,} rows) {where}"
        for where, rows, own, flat in (() if target.response is None else target.response.scores)
    ]


def _method(target: Target) -> str:
    model, rows = target.model, len(target.model.rows.y)
    size = design_size(model.n, rows)
    if model.trend_alone:
        alone = "an exact GP on all rows" if isinstance(model.trend, ExactTrend) else "a global GP"
        return alone + f", through patches of {size} rows" * target.has_patches
    local = f"local GPs on designs of {min(model.n, rows)} rows"
    if target.has_patches:
        local = f"local GPs on patches of {size} rows"
    return local if model.trend.name is None else f"a global GP, and {local} for what it leaves"


def describe(
    target: Target,
    names: Sequence[str],
    held: Diagnostics | None,
    dispatcher: Dispatcher,
    notes: Sequence[str] = (),
) -> str:
    """`held` holds the errors to quote."""
    rows, missing = len(target.own_rows.y), int(target.flagged(MISSING).sum())
    total, width = target.numbers.total(rows), max(len("input"), *map(len, names))
    lines = [
        f"{total - missing:,} rows ({rows:,} distinct)"
        + f", and {missing:,} without a value" * bool(missing),
        *notes,
        f"predicts by {_method(target)}",
        *(_log_scores(target) or _held_out(held, total)),
        *structure_lines(target, names),
        f"{'input':<{width}}  relevance",
    ]
    relevance = _relevance(target, dispatcher)
    ranked = np.argsort(-relevance, kind="stable")
    return "\n".join([*lines, *(f"{names[k]:<{width}}  {relevance[k]:9.1%}" for k in ranked)])
