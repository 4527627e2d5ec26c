"""Random inputs of a simulator, and the one output whose response to them is studied."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from .._estimator import views
from .._estimator.regressor import BaseLocalGP
from .._inputs.warn import warn
from .._types import Floats
from ._arguments import check_emulator, in_order, names_of

SCRAMBLINGS = 8  # independent ones of Sobol's points, whose spread gives the error of a sum
TAIL = 1e-12  # the least probability whose quantile is taken
_OUTSIDE = 0.25  # a share of an input's distribution beyond the runs, which suggests wrong units


@dataclass(frozen=True, eq=False)
class RandomInputs:
    """Independent distributions of the inputs. The unit cube maps to them by their quantiles."""

    distributions: list[Any]
    names: list[str]

    @classmethod
    def of(cls, model: BaseLocalGP, distributions: Any) -> RandomInputs:
        count, names = model.n_features_in_, names_of(model)
        given, keys = in_order("distributions", distributions, names)
        if not isinstance(given, list | tuple) or len(given) != count:
            raise ValueError(
                f"distributions must hold one for each of the {count} inputs, in a list or by name."
            )
        labels = names or keys or range(count)
        inputs = cls(list(given), [f"x{k}" if isinstance(k, int) else str(k) for k in labels])
        ends = inputs.at(np.outer([_OUTSIDE, 1 - _OUTSIDE], np.ones(count)))
        low, high = views.input_ranges(model).T
        slack = 1e-9 * np.maximum(abs(low), abs(high))
        for k in np.flatnonzero((ends[0] < low - slack) | (ends[1] > high + slack)):
            warn(
                f"Over a quarter of the distribution of {inputs.names[k]} lies beyond the runs, "
                f"which span {low[k]:g} to {high[k]:g}. Check it, or add runs there. SciPy's "
                "uniform takes its low end and its width."
            )
        return inputs

    def at(self, U: Floats) -> Floats:
        X, U = np.empty(U.shape), U.clip(TAIL, 1 - TAIL)
        for k, (each, name) in enumerate(zip(self.distributions, self.names, strict=True)):
            quantile: Any = getattr(each, "ppf", None) or getattr(each, "icdf", None)
            try:
                X[:, k] = each if isinstance(each, Real) else quantile(U[:, k])
            except (TypeError, ValueError):
                X[:, k] = np.nan
            if not np.isfinite(X[:, k]).all():
                raise ValueError(
                    f"The distribution of {name} must be a number, or one of SciPy's with valid "
                    f"parameters, such as stats.norm(0, 1); got {each!r}."
                )
        return X

    def density(self, X: Floats) -> Floats:
        """Over its greatest among these points. Fixed and discrete inputs do not count."""
        logs, (medians,) = np.zeros(len(X)), self.at(np.full((1, X.shape[1]), 0.5))
        for each, x, median in zip(self.distributions, X.T, medians, strict=True):
            if (
                hasattr(each, "logpdf") and each.logpdf(median) < np.inf
            ):  # infinite if it is discrete
                logs += each.logpdf(x)
        logs = logs.clip(-1e300, 1e300)
        return np.asarray(np.exp(logs - logs.max()))


def one_output(model: BaseLocalGP, target: int | None, task: str) -> BaseLocalGP:
    """It takes plain arrays, and its results have no axis for outputs."""
    check_emulator(model, task)
    count = views.output_count(model)
    k = 0 if target is None and count == 1 else target
    if not (isinstance(k, Integral) and 0 <= int(k) < count):
        raise ValueError(
            f"The model has {count} outputs. Give a target from 0 to {count - 1}, not {target!r}."
        )
    return views.of_output(model, int(k))
