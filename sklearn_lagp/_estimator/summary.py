"""The text of `summary()`."""

from collections.abc import Sequence

import numpy as np

from .._model.results import Request
from .._trends import ExactTrend
from .._types import Floats
from .target import Target


class Summary(str):
    """Text that shows as itself at a prompt."""

    def __repr__(self) -> str:
        return str(self)


def mean_name(target: Target) -> str:
    model = target.model
    return model.trend.name or ("constant" if model.data.constant_mean else "zero")


def _relevance(target: Target) -> Floats:
    """Each column's share of the squared slope of the mean, over a sample of the rows."""
    model = target.model
    X = model.data.X[:: -(-len(model.data.X) // 200)]
    spread = np.subtract(
        *np.quantile(model.data.X[:: -(-len(model.data.X) // 20_000)], [0.99, 0.01], axis=0)
    )
    slopes = model.fit_points(Request(variance=False, gradient=True), X).gradient * spread
    squares: Floats = (slopes**2).mean(axis=0)
    return squares / max(squares.sum(), 1e-300)


def describe(target: Target, names: Sequence[str]) -> str:
    model, held = target.model, target.diagnostics
    rows = len(model.rows.y)
    total = rows if target.distinct_row is None else len(target.distinct_row)
    exact = " (an exact GP on all rows)" if isinstance(model.trend, ExactTrend) else ""
    lines = [
        f"{total:,} rows ({rows:,} distinct), designs of {min(model.n, rows)}",
        f"kernel {model.data.kernel}, theta {model.theta:.3g}, nugget {target.nugget:.3g}, "
        f"mean {mean_name(target)}{exact}",
        "held-out RMSE and coverage: not measured (see calibrate, or use predict_loo)"
        if held is None
        else f"held-out RMSE {held.rmse:.3g}, coverage of 95% intervals {held.coverage:.1%} "
        f"({held.rows:,} rows)",
    ]
    width = max(len("input"), *map(len, names))
    lines.append(f"{'input':<{width}}  relevance      scale")
    relevance, scales = _relevance(target), target.inputs.scales
    for k in np.argsort(-relevance, kind="stable"):
        lines.append(f"{names[k]:<{width}}  {relevance[k]:9.1%}  {scales[k]:9.3g}")
    return "\n".join(lines)
