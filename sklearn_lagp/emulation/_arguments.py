"""Reads the bounds, points, models and seeds that the tools are given."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from scipy.optimize import Bounds
from scipy.stats import qmc
from sklearn.utils.validation import check_array, check_is_fitted

from .._estimator.regressor import BaseLocalGP
from .._inputs.cells import NUMBER, as_frame
from .._inputs.checks import check_count, draw_seed, floats_or_nan
from .._inputs.validation import refuse_masked
from .._saving import saved_as
from .._types import Floats

_LARGEST = 1e300  # the difference of two bounds must not overflow
MOST_RUNS = 1000  # in a batch: with their trial points and the references, they fit a covariance


@saved_as("box")
@dataclass(frozen=True, eq=False)
class Box:
    """Searches run in the unit cube, which this maps to the user's inputs."""

    low: Floats
    high: Floats
    names: list[str] | None = None  # if the bounds were given by name

    @classmethod
    def of(cls, bounds: Any, count: int | None = None, names: list[Any] | None = None) -> Box:
        """From a low and high for each of `count` inputs, maybe by name; or SciPy's `Bounds`."""
        bounds, names = in_order("bounds", bounds, names)
        if isinstance(bounds, Bounds):
            bounds = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub))
        ends = np.atleast_2d(floats_or_nan(bounds))
        if ends.shape != (count or max(len(ends), 1), 2):
            each = "each input" if count is None else f"each of the {count} inputs"
            raise ValueError(f"bounds must hold a (low, high) pair for {each}; got {bounds!r}.")
        if not (np.all(np.abs(ends) < _LARGEST) and np.all(ends[:, 0] <= ends[:, 1])):
            raise ValueError(
                f"bounds must be finite and under {_LARGEST:g} in size, with each low below its "
                f"high; got {bounds!r}."
            )
        if not np.any(ends[:, 0] < ends[:, 1]):
            raise ValueError("bounds hold a single point. Give at least one input a range.")
        return cls(ends[:, 0], ends[:, 1], names)

    @property
    def free(self) -> int:
        """The number of inputs that have a range, which are the cube's axes."""
        return int(np.sum(self.low < self.high))

    def inputs(self, U: Floats) -> Floats:
        X, free = np.tile(self.low, (len(U), 1)), self.low < self.high
        X[:, free] += U * (self.high - self.low)[free]
        return np.minimum(X, self.high)

    def places(self, X: Floats) -> Floats:
        """The reverse of `inputs`."""
        free = self.low < self.high
        return np.asarray((X - self.low)[:, free] / (self.high - self.low)[free])


def spread(columns: int, count: int, rng: np.random.Generator) -> Floats:
    """Points that fill the unit cube evenly."""
    sobol = qmc.Sobol(columns, seed=rng)
    return np.asarray(sobol.random_base2(int(np.ceil(np.log2(count))))[:count])


def generator(random_state: Any) -> np.random.Generator:
    return np.random.default_rng(draw_seed(random_state))


def check_batch(count: Any) -> None:
    if check_count("count", count) > MOST_RUNS:
        raise ValueError(f"count={count:,} is above the limit of {MOST_RUNS:,}. Ask in rounds.")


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


def as_table(X: Floats, names: list[str] | None) -> Any:
    """A pandas frame, if there are names."""
    if names is None:
        return X
    import pandas as pd

    return pd.DataFrame(X, columns=names)


def real_numbers(values: Any) -> Floats:
    """With NaN for what is no result: a root of a negative number, or a masked or null value."""
    if hasattr(values, "iloc"):
        values = values.to_numpy(dtype=complex, na_value=np.nan)
    numbers = np.ma.asarray(values)
    if np.iscomplexobj(numbers):
        numbers = np.ma.masked_where(numbers.imag != 0, numbers.real)
    return np.array(np.ma.filled(numbers.astype(np.float64), np.nan))


def check_points(name: str, X: Any, width: int, names: list[str] | None) -> Floats:
    """A copy, (points, width). A frame's columns are taken by name, if there are `names`."""
    refuse_masked(**{name: X})
    X = as_frame(X)
    is_one_column = width == 1 and hasattr(X, "iloc") and X.ndim == 1
    if names and (hasattr(X, "columns") or hasattr(X, "keys")) and not is_one_column:
        keys = list(X.columns if hasattr(X, "columns") else X.keys())
        if missing := [each for each in names if each not in keys]:
            raise ValueError(f"{name} lacks the model's columns {missing}. Add them.")
        X = X[names] if hasattr(X, "columns") else np.array([X[each] for each in names]).T
    X = [X] if np.isscalar(X) else X
    if np.ndim(X) == 1 and (width == 1 or len(X) in (0, width)):
        X = np.reshape(X, (len(X) // max(width, 1), width))
    X = check_array(X, dtype=float, ensure_min_samples=0, ensure_min_features=0, input_name=name)
    if X.shape[1] != width:
        raise ValueError(
            f"{name} has {X.shape[1]} columns, but the model has {width} for it. Give just "
            "those, in order."
        )
    return np.array(X, order="C")


def check_emulator(model: Any, task: str) -> None:
    if not isinstance(model, BaseLocalGP):
        raise TypeError(
            f"{task} needs a LocalApproxGPRegressor or a RayLocalGPRegressor, not "
            f"{type(model).__name__}. They scale their own inputs, so no pipeline is needed."
        )
    check_is_fitted(model)
    if any(column.kind != NUMBER for column in model._columns):
        raise ValueError(
            f"{task} needs a model whose columns are all numbers. Convert dates, and fit a model "
            "for each category."
        )
