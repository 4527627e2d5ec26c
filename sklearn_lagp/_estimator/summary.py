"""The text of `summary()`."""

from collections.abc import Sequence

import numpy as np

from .._inputs.warps import warped
from .._parallel import Dispatcher
from .._patches.plans import design_size
from .._trends import ExactTrend
from .._types import Floats
from .diagnostics import Diagnostics
from .structure_text import structure_lines
from .target import Target

_NO_SKILL = 0.95  # an RMSE above this share of y's std explains under a tenth of its variance


class Summary(str):
    """Text that shows as itself at a prompt."""

    def __repr__(self) -> str:
        return str(self)


def mean_name(target: Target) -> str:
    model, baseline = target.model, target.baseline
    if baseline is not None and baseline.name is not None:
        return baseline.name
    return model.trend.name or ("constant" if model.data.constant_mean else "zero")


def _relevance(target: Target) -> Floats:
    """Each column's share of the squared slope of the mean, over a sample of the rows."""
    X = target.inputs.restore(target.model.data.X[:: -(-len(target.model.data.X) // 20_000)])
    sites = X[:: -(-len(X) // 200)]
    slopes = np.asarray(target.predict(sites, ["gradient"], Dispatcher(1)).gradient)
    for warp in target.inputs.warps:  # a warped column is measured on its warped scale
        slopes[:, warp.column] /= warp.slope(sites[:, warp.column])
    slopes *= np.subtract(*np.quantile(warped(X, target.inputs.warps), [0.99, 0.01], axis=0))
    guards = target.model.guards
    for each in () if guards is None else guards.novelties:
        # Categories have no slope. This one, over an even range, would vary y as much as they do.
        slopes[:, each.column] = np.sqrt(12 * each.variance) * target.output.width
    squares: Floats = ((slopes / (np.abs(slopes).max() or 1)) ** 2).mean(axis=0)
    return squares / max(squares.sum(), 1e-300)


def _held_out(held: Diagnostics | None) -> list[str]:
    if held is None:
        return ["held-out RMSE and coverage: not measured (see calibrate, or use predict_loo)"]

    def line(where: str, rmse: float, coverage: float, rows: int) -> str:
        return f"{where} RMSE {rmse:.3g}, coverage of 95% intervals {coverage:.1%} ({rows:,} rows)"

    lines = [line("held-out", held.rmse, held.coverage, held.rows) + " among the rows"]
    if held.checks is None or not held.y_std:
        return lines
    away, worst = held.checks.away, held.rmse
    if away.any():
        # Divided first, so that the squares of a huge y stay finite.
        rmse = held.y_std * float(np.sqrt(np.mean((held.checks.error[away] / held.y_std) ** 2)))
        coverage, worst = float(held.checks.covered[away].mean()), max(worst, rmse)
        lines.append(line("held-out", rmse, coverage, int(away.sum())) + " away from them")
    verdict = ""
    if worst > _NO_SKILL * held.y_std:
        where = "" if held.rmse > _NO_SKILL * held.y_std else "away from the rows "
        verdict = f": {where}the model does little or no better than y's mean"
    return [*lines, f"y's std {held.y_std:.3g}{verdict}"]


def describe(target: Target, names: Sequence[str]) -> str:
    model, held = target.model, target.diagnostics
    rows = len(model.rows.y)
    total = target.numbers.total(rows)
    trend = ""
    if isinstance(model.trend, ExactTrend):
        trend = " (an exact GP on all rows)"
    elif model.trend.name not in (None, mean_name(target)):
        trend = " (and a global GP)"
    designs = f"designs of {min(model.n, rows)}"
    if target.has_patches:
        designs = f"patches of {design_size(model.n, rows)}"
    lines = [
        f"{total:,} rows ({rows:,} distinct), {designs}",
        f"kernel {model.data.kernel}, theta {model.theta:.3g}, nugget {target.nugget:.3g}, "
        f"mean {mean_name(target)}{trend}",
        *_held_out(held),
        *structure_lines(target, names),
    ]
    width = max(len("input"), *map(len, names))
    lines.append(f"{'input':<{width}}  relevance      scale")
    relevance, scales = _relevance(target), target.inputs.scales
    for k in np.argsort(-relevance, kind="stable"):
        lines.append(f"{names[k]:<{width}}  {relevance[k]:9.1%}  {scales[k]:9.3g}")
    return "\n".join(lines)
