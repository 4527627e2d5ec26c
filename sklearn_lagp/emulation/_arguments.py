"""Reads the points, models and seeds that the tools are given."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np
from scipy.stats import qmc
from sklearn.utils.validation import check_array, check_is_fitted

from .._estimator import views
from .._estimator.regressor import BaseLocalGP
from .._inputs.cells import CATEGORY, NUMBER, as_frame
from .._inputs.checks import check_count, draw_seed
from .._inputs.validation import refuse_masked
from .._inputs.warn import warn
from .._types import Floats, Ints

Levels = dict[int, Any]  # the labels of each categorical column, in the order of their codes
MOST_RUNS = 1000  # in a batch: with their trial points and the references, they fit a covariance


def spread(columns: int, count: int, rng: np.random.Generator) -> Floats:
    """Points that fill the unit cube evenly."""
    sobol = qmc.Sobol(columns, seed=rng)
    return np.asarray(sobol.random_base2(int(np.ceil(np.log2(count))))[:count])


def generator(random_state: Any) -> np.random.Generator:
    return np.random.default_rng(draw_seed(random_state))


def check_batch(count: Any) -> None:
    if check_count("count", count) > MOST_RUNS:
        raise ValueError(f"count={count:,} is above the limit of {MOST_RUNS:,}. Ask in rounds.")


def warn_if_fewer(left: int, count: int) -> None:
    if left < count:
        warn(f"Only {left} of the {count} runs asked for are left. All others have been taken.")


def distinct(X: Floats) -> Ints:
    """The rows that repeat no earlier one."""
    return np.sort(np.unique(X, axis=0, return_index=True)[1])


def names_of(model: Any) -> list[str] | None:
    return list(model.feature_names_in_) if hasattr(model, "feature_names_in_") else None


def in_order(name: str, values: Any, names: list[Any] | None) -> tuple[Any, list[Any] | None]:
    """A dictionary's values in the order of any `names`, and its keys; else `values` and None."""
    if hasattr(values, "loc") and names and set(values.index) == set(names):
        return values.loc[names], None
    if not isinstance(values, Mapping):
        return values, None
    if names is None and any(isinstance(key, Integral) for key in values):
        names = list(range(len(values)))
    if names is not None and set(values) != set(names):
        raise ValueError(f"{name} must name just the inputs {names}; got {list(values)}.")
    return [values[each] for each in names or values], list(names or values)


def levels_of(model: Any, columns: Any = slice(None)) -> Levels:
    """Numbered by their places among these columns."""
    return {k: x.levels for k, x in enumerate(np.array(model._columns)[columns]) if x.levels}


def coded(name: str, column: Any, labels: Any, levels: tuple[Any, ...] | None) -> Any:
    """The numbers that a model takes for these labels. With no `levels`, they must be numbers."""
    if not levels and all(isinstance(each, np.bool_ | Real) for each in labels):
        return np.array(labels)
    codes = {level: code for code, level in enumerate(levels or ())}
    for label in (each for each in labels if not isinstance(each, Hashable) or each not in codes):
        known = f"one of {list(levels)}" if levels else "a number"
        raise ValueError(f"{name} has {label!r} for the input {column!r}. Give {known}.")
    return np.array([codes[each] for each in labels], dtype=np.int64)


def real_numbers(values: Any) -> Floats:
    """With NaN for what is no result: a root of a negative number, or a masked or null value."""
    if hasattr(values, "iloc"):
        values = values.to_numpy(dtype=complex, na_value=np.nan)
    numbers = np.ma.asarray(values)
    if np.iscomplexobj(numbers):
        numbers = np.ma.masked_where(numbers.imag != 0, numbers.real)
    return np.array(np.ma.filled(numbers.astype(np.float64), np.nan))


def check_points(name: str, X: Any, width: int, names: Any, levels: Levels) -> Floats:
    """A copy, (points, width). A frame's columns are taken by name, if there are `names`."""
    refuse_masked(**{name: X})
    X = as_frame(X)
    is_one_column = width == 1 and hasattr(X, "iloc") and X.ndim == 1
    if names and (hasattr(X, "columns") or hasattr(X, "keys")) and not is_one_column:
        keys = list(X.columns if hasattr(X, "columns") else X.keys())
        if missing := [each for each in names if each not in keys]:
            raise ValueError(f"{name} lacks the model's columns {missing}. Add them.")
        X = X[names] if hasattr(X, "shape") else np.array([X[each] for each in names], object).T
    X = np.array(X, dtype=object, ndmin=1) if levels or np.isscalar(X) else X
    if np.ndim(X) == 1 and (width == 1 or len(X) in (0, width)):
        X = np.reshape(X, (len(X) // max(width, 1), width))
    for k in levels if np.shape(X)[1:] == (width,) else ():
        X[:, k] = coded(name, names[k] if names else k, X[:, k], levels[k])
    X = check_array(X, dtype=float, ensure_min_samples=0, ensure_min_features=0, input_name=name)
    if X.shape[1] != width:
        cure = "Give just those, in order."
        raise ValueError(f"{name} has {X.shape[1]} columns, but the model has {width}. {cure}")
    return np.array(X, order="C")


def check_emulator(model: Any, task: str) -> None:
    if not isinstance(model, BaseLocalGP):
        raise TypeError(
            f"{task} needs a LocalApproxGPRegressor or a RayLocalGPRegressor, not "
            f"{type(model).__name__}. They scale their own inputs, so no pipeline is needed."
        )
    check_is_fitted(model)
    if any(column.kind not in (NUMBER, CATEGORY) for column in model._columns):
        raise ValueError(f"{task} takes no dates or durations. Fit a model with them as numbers.")


def one_output(model: BaseLocalGP, target: int | None, task: str) -> BaseLocalGP:
    """It takes plain arrays, and its results have no axis for outputs."""
    check_emulator(model, task)
    count = views.output_count(model)
    k = 0 if target is None and count == 1 else target
    if not (isinstance(k, Integral) and 0 <= int(k) < count):
        raise ValueError(f"Give a target from 0 to {count - 1} for the output, not {target!r}.")
    return views.of_output(model, int(k))
