"""Boxes of inputs, and calling a fitted model on points in them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import Bounds
from scipy.stats import qmc
from sklearn.utils.validation import check_is_fitted

from .._estimator.base import BaseLocalGP
from .._inputs.cells import NUMBER
from .._types import Floats

_LARGEST = 1e300  # the difference of two bounds must not overflow


@dataclass(frozen=True, eq=False)
class Box:
    """Searches run in the unit cube, which this maps to the user's inputs."""

    low: Floats
    high: Floats

    @classmethod
    def of(cls, bounds: Any, count: int | None = None) -> Box:
        """From a (low, high) pair for each of `count` inputs, or SciPy's `Bounds`."""
        if isinstance(bounds, Bounds):
            bounds = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub))
        try:
            ends = np.atleast_2d(np.array(bounds, dtype=np.float64))
        except (TypeError, ValueError):
            ends = np.empty((0, 0))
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
        return cls(*ends.T)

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

    def spread(self, count: int, rng: np.random.Generator) -> Floats:
        """Points that fill the cube evenly."""
        sobol = qmc.Sobol(self.free, seed=rng)
        return np.asarray(sobol.random_base2(int(np.ceil(np.log2(count))))[:count])


def check_emulator(model: Any, task: str) -> None:
    if not isinstance(model, BaseLocalGP):
        raise TypeError(
            f"{task} needs a LocalApproxGPRegressor or a RayLocalGPRegressor, not "
            f"{type(model).__name__}. They scale their own inputs, so no pipeline is needed."
        )
    check_is_fitted(model)
    if any(column.kind != NUMBER for column in getattr(model, "_columns", ())):
        raise ValueError(
            f"{task} needs a model whose columns are all numbers. Convert dates, and fit a model "
            "for each category."
        )
