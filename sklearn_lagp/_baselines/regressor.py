"""A user's scikit-learn regressor as the baseline, with cross-fitted residuals."""

from __future__ import annotations

import inspect
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn import config_context
from sklearn.base import clone
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from .._data.dataset import Dataset, merge
from .._data.units import column_spread
from .._inputs.warn import warn
from .._parallel import one_blas_thread
from .._saving import saved_as
from .._types import Floats
from .base import Baseline

_FOLDS = 5
_TRIED_ROWS, _BANDS = 4000, 4  # on which extrapolation is tested; the distances at which it is
_STEP = 1e-5  # of a column's width, for central differences


@saved_as("regressor")
@dataclass(frozen=True, eq=False)
class UserBaseline(Baseline):
    model: Any
    frame_columns: list[str] | None  # if it was given a pandas frame with these names
    steps: Floats  # of each column, for the gradient
    std: float = 0.0  # of its predictions from one sample of rows to another
    box: Floats | None = None  # (2, columns): the least and greatest of the rows
    curves: Sequence[Floats] = ()  # for each column: distances from that, and the error's std there

    @property
    def name(self) -> str:
        return "regressor"

    def _as_given(self, X: Floats) -> Any:
        copy = np.array(X, dtype=np.float64)  # a regressor may change its input
        if self.frame_columns is None:
            return copy
        import pandas as pd

        return pd.DataFrame(copy, columns=self.frame_columns)

    def refitted(self, data: Dataset) -> UserBaseline:
        """It gets the sample weights if it takes any."""
        name = None if data.weight is None else _weight_parameter(self.model)
        options = {} if name is None else {name: np.array(data.weight)}
        with config_context(enable_metadata_routing=False if options else None):
            model = clone(self.model).fit(self._as_given(data.X), data.y.copy(), **options)
        return replace(self, model=model)

    def mean(self, X: Floats) -> Floats:
        with one_blas_thread():
            values = np.asarray(self.model.predict(self._as_given(X)), dtype=np.float64)
        if values.size != len(X) or not np.abs(values).max() < 1e150:
            raise ValueError(
                f"mean={type(self.model).__name__} must predict one finite number for each row, "
                "but did not. Check it alone on these rows, or use another mean."
            )
        return values.ravel()

    def gradient(self, X: Floats) -> Floats:
        slopes = [self.mean(X + step) - self.mean(X - step) for step in np.diag(self.steps)]
        return np.asarray(np.column_stack(slopes) / (2 * self.steps))

    def error_root(self, X: Floats) -> Floats:
        if self.box is None:
            return super().error_root(X)
        pairs = zip(np.abs(X - X.clip(*self.box)).T, self.curves, strict=True)
        return np.column_stack([np.interp(distance, *curve) for distance, curve in pairs])

    def std_in_residuals(self, X: Floats) -> float:
        return self.std

    def describe(self, names: Sequence[str]) -> list[str]:
        return [f"a trend from {type(self.model).__name__}, with cross-fitted residuals"]


def _weight_parameter(model: Any) -> str | None:
    """The name under which its `fit` takes sample weights, for itself or for what it wraps."""
    if isinstance(model, Pipeline):
        step, last = model.steps[-1]
        name = _weight_parameter(last)
        return name and f"{step}__{name}"
    if has_fit_parameter(model, "sample_weight"):
        return "sample_weight"
    inner = getattr(model, "regressor", getattr(model, "estimator", None))
    passes_on = inspect.getfullargspec(inspect.unwrap(model.fit)).varkw is not None
    return _weight_parameter(inner) if passes_on and inner is not None else None


def cross_fit(
    regressor: Any, frame_columns: list[str] | None, data: Dataset, seed: int
) -> tuple[UserBaseline, Floats]:
    """Fitted to all the rows; and its value at each row, from a fit to the other folds.

    A group, or else a row and its replicates, stay in one fold.
    """
    X, y, weight, groups = data.X, data.y, data.weight, data.groups
    rng, model = np.random.default_rng(seed), clone(regressor)
    if weight is not None and np.ptp(weight) > 0 and _weight_parameter(model) is None:
        warn(
            f"mean={type(model).__name__} takes no sample_weight, so only the GPs on its residuals "
            "get the weights. Use a regressor that takes them."
        )
    unset = [name for name, value in model.get_params().items() if value is None]
    unseeded = [name for name in unset if name.rpartition("__")[2] == "random_state"]
    model.set_params(**dict.fromkeys(unseeded, seed))
    steps = _STEP * np.minimum(column_spread(X)[1], np.abs(X).max(axis=0) + 1)
    whole = UserBaseline(model, frame_columns, steps).refitted(data)
    labels = merge(Dataset(np.ascontiguousarray(X), y))[1] if groups is None else groups
    labels = np.arange(len(y)) if labels is None else np.unique(labels, return_inverse=True)[1]
    if labels.max() == 0:
        return whole, whole.mean(X)
    fold = (rng.permutation(labels.max() + 1) % _FOLDS)[labels]
    values = np.empty(len(y))
    for each in np.unique(fold):
        values[fold == each] = whole.refitted(data.take(fold != each)).mean(X[fold == each])
    # As far as it follows a row's own y, it follows noise. For a linear smoother this covariance
    # is the variance of its predictions.
    variance = max(float(np.mean((whole.mean(X) - values) * (y - values))), 0.0)
    some = rng.permutation(len(y))[:_TRIED_ROWS]
    curves = [_error_curve(whole, data.take(some), values[some], k) for k in range(X.shape[1])]
    box = np.array([X.min(axis=0), X.max(axis=0)])
    return replace(whole, std=variance**0.5, box=box, curves=curves), values


def _error_curve(whole: UserBaseline, data: Dataset, values: Floats, k: int) -> Floats:
    """By a fit to the middle half of column `k`, against the cross-fitted `values`."""
    count = len(levels := np.unique(x := data.X[:, k]))
    step = x - x.clip(levels[(count + 2) // 4], levels[(3 * count - 1) // 4])
    order, knots = np.argsort(np.abs(step))[np.sum(step == 0) :], [(0.0, 0.0)]
    with suppress(ValueError):  # such as an encoder's, which refuses new values in any case
        fitted = whole.refitted(data.take(step == 0)).mean(data.X)
        excess = (data.y - fitted) ** 2 - (data.y - values) ** 2
        for band in filter(len, np.array_split(order, _BANDS)):
            ends = filter(len, (excess[band[side * step[band] > 0]] for side in (-1, 1)))
            variance = max(*(each.mean() for each in ends), knots[-1][1] ** 2)
            knots.append((np.abs(step[band]).mean(), variance**0.5))
    distance, std = np.transpose(knots)
    # Where the error accelerates, it will go on as fast as it grew at the end.
    std = np.maximum(std, std[-1] - np.interp(distance[-1] - distance, distance, std))
    if 0 < std[-1] < (most := np.ptp(data.y)):  # it goes on in proportion, up to the range of y
        distance, std = np.append(distance, distance[-1] / std[-1] * most), np.append(std, most)
    return np.array([distance, std])
